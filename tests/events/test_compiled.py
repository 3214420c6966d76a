from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger import InputError
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat, arrange, digitise, plain_words, regroup
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from tests.support import OTHER_LAYOUT, sample_particles

FORMS = [WordFormat(), WordFormat(15, 0.03125, 12, 0.004363, 11, 1440), WordFormat(6, 2.0, 4, 0.5, 4, 16)]


def awkward_particles(form, dtype):
    """Unsorted, with gaps, ties, saturation, and values on and beside the half-way points."""
    rng, shape = np.random.default_rng(0), (3001, 19)
    half_counts = [rng.integers(0, 9, shape), rng.integers(-3, 4, shape), rng.integers(-1, 2, shape) * form.phi_bins]
    particles = np.stack(half_counts, axis=2) * np.array(form.layout[0].lsbs) / 2
    particles[:1000] = rng.uniform([0, -20, -np.pi], [3000, 20, np.pi], (1000, 19, 3))
    particles[1000:2000, :, :2] *= 1 + rng.integers(-40, 1, (1000, 19, 2)) * 2.0**-14
    particles[-1] = 3e38, -3e38, 0
    return particles.astype(dtype)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", ["<f4", ">f8"])
@pytest.mark.parametrize("sort", [True, False])
def test_the_compiled_pass_gives_numpys_words(form, dtype, sort):
    particles = awkward_particles(form, dtype)
    assert np.array_equal(plain_words(particles, form, sort=sort), arrange(digitise(particles, form), form, sort=sort))


@pytest.mark.parametrize("form", [OTHER_LAYOUT.words, GLOBAL_TRIGGER])
@pytest.mark.parametrize("sort", [True, False])
def test_it_gives_them_in_any_layout(form, sort):
    particles = np.resize(awkward_particles(FORMS[0], "<f8"), (1200, form.n_slots, 3))
    particles[::7, :, 0] *= 1e-3  # a muon's word shows even these
    expected = regroup(particles, form.classes, form, sort=sort)
    assert np.array_equal(plain_words(particles, form, sort=sort, close_gaps=True), expected)


@pytest.mark.parametrize("form", [WordFormat(), GLOBAL_TRIGGER])
def test_one_untidy_value_among_tidy_events_is_found_wherever_it_lies(form):
    rng, events = np.random.default_rng(0), 4  # the last two are rounded from a copy
    for filled in (False, True):
        tidy = np.zeros((events, form.n_slots, 3), np.float32)
        tidy[..., 0] = filled * np.arange(100, 100 - 2 * form.n_slots, -2)
        for place in np.ndindex(tidy.shape):
            particles = tidy.copy()
            particles[place] = rng.choice([0, particles[place] + 2, 120]) if place[2] == 0 else -1.0
            expected = regroup(particles, form.classes, form, sort=True)
            assert np.array_equal(plain_words(particles, form, sort=True), expected), place


@pytest.mark.parametrize("form", [WordFormat(), GLOBAL_TRIGGER])
def test_a_nan_is_found_wherever_it_lies_but_not_past_the_last_event(form):
    for n_events in range(5):
        held = np.full((n_events + 2, form.n_slots, 3), np.nan, np.float32)
        particles = held[:n_events]
        particles[:] = 0
        assert np.array_equal(plain_words(particles, form, sort=True), particles)
        for place in np.ndindex(particles.shape):
            particles[place] = np.nan
            assert plain_words(particles, form, sort=True) is None, place
            particles[place] = 0


def outcome(file):
    try:
        return load_words([file]).tolist()
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("field", "value", "refused"),
    [
        (0, np.nan, True),
        (1, -np.inf, True),
        (0, -1e-300, True),
        (2, 13.0, True),
        (3, 3.0, True),
        (0, 1e300, False),
        (2, 5.0, False),
    ],
)
def test_an_unusual_value_fares_alike_with_and_without_it(tmp_path, field, value, refused):
    particles = sample_particles(50)
    particles[49, 0, field] = value
    np.save(tmp_path / "e.npy", particles)
    (file,) = open_events(tmp_path / "e.npy", ReadOptions(pt_unit="GeV"), WordFormat())
    assert outcome(replace(file, compiled=True)) == outcome(file)
    assert isinstance(outcome(file), str) == refused
