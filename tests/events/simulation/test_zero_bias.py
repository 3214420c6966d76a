import subprocess
import sys

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import ADC2021, GLOBAL_TRIGGER, arrange, features, global_trigger_words, recode_words
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.events.simulation import (
    OVERLAID_SIGNALS,
    POOL_NAMES,
    POOLS,
    SIMULATION_VERSION,
    Mixture,
    _level1,
    _pools,
)
from doubleae_trigger.events.simulation._collisions import PoolJob, run_pool_job
from doubleae_trigger.events.simulation._crossings import _tables_for_drawing
from doubleae_trigger.events.simulation._pools import load_pool, write_pool
from doubleae_trigger.project.datasets._stream import crossings
from tests.support import read_h5, read_words, shared


def drawn(n, pileup=60.0, form=GLOBAL_TRIGGER, seed=1, pool="train", signal=""):
    return load_words([crossings(Mixture(pool, (pileup, pileup), seed, signal), n, form)])


def filled(words, kind):
    return (words[:, GLOBAL_TRIGGER.find(kind).slots, 0] > 0).sum(axis=1).mean()


def test_the_pools_are_small_and_share_no_hard_collision():
    assert sum(path.stat().st_size for path in POOLS.iterdir()) < 15e6
    assert {path.stem for path in POOLS.iterdir()} == {*POOL_NAMES, *(f"signal_{name}" for name in OVERLAID_SIGNALS)}
    seen = []
    for pool in map(load_pool, POOL_NAMES):
        assert pool.weights.sum() == pytest.approx(79, rel=0.02)  # the inelastic cross section, in mb
        firsts = (np.cumsum(pool.sizes, dtype=int) - pool.sizes)[pool.sizes >= 4]
        seen.append({pool.candidates[first : first + 4].tobytes() for first in firsts})
    assert len(set.union(*seen)) == sum(map(len, seen)) > 100_000


def test_collisions_are_drawn_by_their_weights():
    pool, (*_, n_even, reached, guide) = load_pool("train"), _tables_for_drawing("train")
    bits = np.random.default_rng(0).integers(2**64, size=100_000, dtype=np.uint64)
    indices = np.array([_level1._draw_collision(each, n_even, reached, guide) for each in bits])
    for group in (pool.sizes == 0, pool.weights < pool.weights[0] / 2, pool.weights < pool.weights[0] / 200):
        share = pool.weights[group].sum() / pool.weights.sum()
        assert group[indices].mean() == pytest.approx(share, abs=4 * np.sqrt(share / len(bits)))


def test_a_pool_keeps_its_collisions_through_its_file(tmp_path, monkeypatch):
    pytest.importorskip("pythia8mc")
    pool = run_pool_job(PoolJob("hard", 60, 1))
    monkeypatch.setattr(_pools, "POOLS", tmp_path)
    write_pool(tmp_path / "new.h5", pool)
    stored = load_pool.__wrapped__("new")
    assert (np.array_equal(stored.candidates, pool.candidates), stored.sizes.sum() > 100) == (True, True)
    assert stored.weights == pytest.approx(pool.weights, rel=0.006)
    assert 1 < pool.weights.sum() < 4  # mb


def test_crossings_are_words_that_the_global_trigger_could_send():
    words, (low, high) = drawn(20_000, 200.0, signal="signal_zprime"), GLOBAL_TRIGGER.limits
    assert ((words >= low) & (words <= high)).all()
    assert (words[..., 2] < [c.phi_bins for c in GLOBAL_TRIGGER.by_slot]).all()
    assert np.array_equal(arrange(words.copy(), GLOBAL_TRIGGER, sort=True), words)
    assert (words[:, GLOBAL_TRIGGER.slots_of("electron")[0], 0] == 511).mean() > 0.3  # saturated, and not wrapped


def test_they_depend_on_the_seed_and_not_on_the_layout_or_the_range():
    words, file = drawn(20_000), crossings(Mixture("train", (60.0, 60.0), 1), 20_000, GLOBAL_TRIGGER)
    assert np.array_equal(np.concatenate([batch.words for batch in file.batches(8000, 17_000)]), words[8000:17_000])
    for form in (global_trigger_words(jet=2, tau=1), ADC2021):
        assert np.array_equal(drawn(20_000, form=form), recode_words(words, GLOBAL_TRIGGER, form))
    assert len(np.unique(np.concatenate([words, drawn(20_000, seed=2)]).reshape(40_000, -1), axis=0)) == 40_000


def test_other_crossings_come_with_another_version():
    """Evidence would take the records of the old crossings for those of the new. Raise the version with these sums."""
    block = Mixture("test", (60.0, 60.0), 1).block(0, GLOBAL_TRIGGER)
    sums = [int(block.particles[:, collection.slots, 0].sum()) for collection in GLOBAL_TRIGGER.layout]
    assert (SIMULATION_VERSION, sums) == (
        1,
        pytest.approx([364432, 465930, 23050, 1277653, 968891, 242006, 4764855], rel=1e-4),
    )


def test_activity_grows_with_pile_up_and_is_even_in_eta_and_phi():
    low, high = drawn(40_000, 30.0), drawn(40_000, 60.0)
    assert high[:, -1, 0].mean() / low[:, -1, 0].mean() == pytest.approx(2, rel=0.02)
    assert filled(high, "jet") / filled(low, "jet") == pytest.approx(2, rel=0.05)
    jets = high[:, GLOBAL_TRIGGER.slots_of("jet")[0]]
    _, eta, phi = jets[jets[:, 0] > 0].T
    assert (abs(np.sign(eta).mean()) < 0.02, abs(np.exp(2j * np.pi * phi / 144).mean()) < 0.02) == (True, True)


def test_they_resemble_real_crossings_of_low_pile_up():
    real, ours = read_words(shared("level1/zero_bias_like.txt.gz"), GLOBAL_TRIGGER), drawn(20_000, 35.0)
    for kind in ("electron", "muon", "tau", "jet"):
        assert 0.7 < filled(ours, kind) / filled(real, kind) < 1.4, kind
        leading = [np.quantile(words[:, GLOBAL_TRIGGER.slots_of(kind)[0], 0], 0.9) for words in (ours, real)]
        assert leading[0] == pytest.approx(leading[1], rel=0.2), kind


def test_generate_writes_them_with_their_pile_up_and_can_lay_a_signal_over_them(tmp_path, small):
    dae.generate("zero-bias", 9000, tmp_path / "z.h5", pileup=45, seed=3)
    dae.generate("zero-bias", 3000, tmp_path / "s.h5", pileup=45, signal="ttbar")
    words, signal = (read_words(tmp_path / name, GLOBAL_TRIGGER) for name in ("z.h5", "s.h5"))
    assert np.array_equal(words, drawn(9000, 45.0, seed=3, pool="test"))
    assert np.median(features(signal, GLOBAL_TRIGGER).ht) > 200 + np.median(features(words, GLOBAL_TRIGGER).ht)
    dae.score(small, tmp_path / "z.h5", tmp_path / "scores.h5")
    assert set(read_h5(tmp_path / "scores.h5")["pileup"]) == {45}


def test_generate_needs_no_pythia_for_them(tmp_path):
    code = "import sys, doubleae_trigger as d; sys.modules['pythia8mc'] = None; d.generate('zero-bias', 5, 'z.h5')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert len(read_words(tmp_path / "z.h5")) == 5


def test_a_word_outside_its_range_is_refused(tmp_path):
    dae.generate("zero-bias", 20, tmp_path / "z.h5")
    with h5py.File(tmp_path / "z.h5", "a") as file:
        file["words"][7, 1, 0] = 512
    with pytest.raises(dae.InputError, match=r"z\.h5.*event 7 has a word outside"):
        read_words(tmp_path / "z.h5")


@pytest.mark.parametrize(
    ("process", "options", "problem"),
    [
        ("zero-bias", {"pileup": 0}, "`pileup=` must be"),
        ("zero-bias", {"pileup": float("nan")}, "`pileup=` must be"),
        ("zero-bias", {"signal": "tttbar"}, "did you mean 'ttbar'"),
        ("zero-bias", {"pool": "../x"}, "no pool"),
        ("w", {"pileup": 60}, "go with the process zero-bias"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, process, options, problem):
    with pytest.raises(dae.InputError, match=problem):
        dae.generate(process, 10, tmp_path / "z.h5", **options)
    assert not list(tmp_path.iterdir())
