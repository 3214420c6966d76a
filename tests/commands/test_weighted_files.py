"""A weighted file gives what its events give when they are repeated by their weights."""

import shutil

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.commands._train import open_training
from doubleae_trigger.project import open_project
from doubleae_trigger.studies import pseudo_experiments
from tests.separable import BY_FLAVOUR, make_separable, stored_registers, write_events, write_flavours
from tests.support import changed, check, edit_design, smaller_split, write_h5


def write_weighted(path, particles, weights, name="genWeight"):
    return write_h5(write_h5(path, particles), weights, name)


def weights_of_events(particles):
    """Hard events weigh more, so that ignoring the weights shows."""
    return 1 + 2 * (particles[:, 0, 0] > 75) + 2 * (particles[:, 9, 0] > 100)


def measured(result, path=()):
    """Every figure that has an uncertainty, by its place."""
    if isinstance(result, dict) and result.keys() >= {"sigma"}:
        return {path: (result.get("value", result.get("ratio")), result["sigma"])}
    parts = result.items() if isinstance(result, dict) else enumerate(result) if isinstance(result, list) else ()
    return {place: found for key, part in parts for place, found in measured(part, (*path, key)).items()}


def write_as(how, path, particles):
    weights = weights_of_events(particles)
    if how == "repeated":
        # Exact copies would be left out of the checks, so each gets other leptons' angles, which nothing here uses.
        copies = np.repeat(particles, weights, axis=0)
        copies[:, 1:9, 2] = np.random.default_rng(0).uniform(-3, 3, (len(copies), 8))
        return write_h5(path, copies)
    if how == "signed":  # a tenth are negative, and the others make up for them
        weights = weights * np.where(np.random.default_rng(0).random(len(weights)) < 0.1, -1.25, 1.25)
    return write_weighted(path, particles, weights * (2.0**-30 if how == "tiny" else 1))


@pytest.fixture(scope="module")
@smaller_split()
def results(tmp_path_factory):
    """Of `calibrate`, and of `evaluate` under the same registers, for each way to write the same events."""
    folder = tmp_path_factory.mktemp("weighted")
    design = changed(changed(BY_FLAVOUR, "trigger", efficiency=0.02), "variations", scale=0.0, resolution=0.0, dead=0.0)
    project = make_separable(folder / "p", design=design)
    sources = {
        "b.h5": np.load(write_flavours(folder / "e.npy", 5, n=24_000)),
        "s.h5": np.load(write_events(folder / "s.npy", 6, n=190, scale=2.0)),
    }
    found = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("doubleae_trigger.commands._evaluate.write_verdicts", lambda *_, **__: None)
        patch.setattr("doubleae_trigger.commands._evaluate.write_study_plots", lambda *_: [])
        patch.setattr("doubleae_trigger.studies._yardsticks.supervised_sic", lambda *_: None)
        patch.setattr(pseudo_experiments, "__defaults__", (100,))
        for how in ("repeated", "weighted", "tiny", "signed", "ignored"):
            own = shutil.copytree(project, folder / how)
            background, signal = (write_as(how, own / name, events) for name, events in sources.items())
            if how == "ignored":
                edit_design(own, "events", weight="none")
            evaluated = dae.evaluate(own, background=background, signal=signal)
            found[how] = dae.calibrate(own, background=background), evaluated
    return found


def pulls(results, how):
    """Against the repeated events. Their copies look independent, so the larger uncertainty is the true one."""
    ours, theirs = (measured(results[each][1]) for each in (how, "repeated"))
    # Points of a curve need not be the same ones.
    places = [p for p in ours.keys() & theirs.keys() if not {"total", "ladder", "closure"} & set(p[:3])]
    return np.array([abs(ours[p][0] - theirs[p][0]) / max(ours[p][1], theirs[p][1], 1e-9) for p in places])


@pytest.mark.xdist_group("weighted")
@pytest.mark.parametrize("how", ["weighted", "signed"])
def test_every_figure_is_that_of_the_repeated_events(results, how):
    ours, theirs = results[how][0], results["repeated"][0]
    assert ours["efficiency"] == pytest.approx(0.02, rel=0.1)  # losses tie
    assert ours["rate_hz"] / ours["efficiency"] == pytest.approx(theirs["rate_hz"] / theirs["efficiency"], rel=0.01)
    assert ours["rate_sigma_hz"] > 1.5 * theirs["rate_sigma_hz"]
    found = pulls(results, how)
    assert (len(found) > 500, (found > 3).mean() < 0.01, np.median(found) < 0.7) == (True, True, True)


@pytest.mark.xdist_group("weighted")
def test_ignoring_the_weights_would_show(results):
    assert (pulls(results, "ignored") > 3).mean() > 0.05


@pytest.mark.xdist_group("weighted")
def test_the_unit_of_the_weights_does_not_matter(results):
    (calibrated, evaluated), (tiny_calibrated, tiny) = results["weighted"], results["tiny"]
    for key in ("registers", "calibration", "rate_hz", "rate_sigma_hz"):
        assert tiny_calibrated[key] == calibrated[key]
    assert [(c["name"], c["status"], c["events"]) for c in tiny["checks"]] == [
        (c["name"], c["status"], c["events"]) for c in evaluated["checks"]
    ]
    # A significance is for as many events as the weights add up to.
    ours, theirs = ({p: v for p, v in measured(each).items() if "significance" not in p} for each in (tiny, evaluated))
    assert ours.keys() == theirs.keys()
    assert np.array(list(ours.values())) == pytest.approx(np.array(list(theirs.values())), abs=1e-6)


def test_the_closure_gate_counts_weights_and_their_uncertainty(separable):
    particles = np.load(write_events("e.npy", 3, n=40_000))
    corner = (particles[:, 0, 0] > 70) & (particles[:, 9, 0] > 70)
    uneven = np.random.default_rng(0).lognormal(0, 2.2, len(particles))
    for name, weights, status in (
        ("even", 7.0, "pass"),
        ("corner", 1 + 2 * corner, "fail"),
        ("uneven", uneven, "not-run"),
    ):
        path = write_weighted(f"{name}.h5", particles, weights * np.ones(len(particles)))
        assert check(dae.evaluate(separable, background=path, signal="good.npy"), "closure")["status"] == status


def test_other_weights_are_other_data_and_an_earlier_calibration_stays_without_them(separable, caplog):
    particles = np.load("good.npy")
    path = write_h5("e.h5", particles)
    plain = dae.calibrate(separable, background=path)
    write_h5(path, weights_of_events(particles), "weight")
    shutil.rmtree(separable / "build")
    assert check(dae.report(separable), "closure") == plain["checks"][0]
    assert "calibrated without the weights of" in caplog.text
    assert dae.calibrate(separable, background=path)["registers"] != plain["registers"]
    with h5py.File(path, "a") as file:
        file["weight"][0] = 9
    with pytest.raises(dae.InputError, match=r"e\.h5 has other weights"):
        dae.evaluate(separable)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.where(np.arange(12_000) == 7, np.nan, 1), "event 7: its weight is nan"),
        (np.where(np.arange(12_000) % 2, -1.0, 1), "its weights add up to 0"),
        (np.where(np.arange(12_000) % 997, 1e-9, 1), "too few events"),
    ],
)
def test_unusable_weights_are_refused_and_change_nothing(separable, weights, message):
    before = stored_registers(separable)
    with pytest.raises(dae.InputError, match=message):
        dae.calibrate(separable, background=write_weighted("e.h5", np.load("good.npy"), weights))
    assert stored_registers(separable) == before


def test_training_gets_events_in_proportion_to_their_weights(separable):
    particles = np.load("good.npy")
    weights = weights_of_events(particles)
    background = open_training(open_project(separable), write_weighted("e.h5", particles, weights))
    (words,) = background.selected_words("train")
    assert words[:, 0, 0].mean() / 2 == pytest.approx(np.average(particles[:, 0, 0], weights=weights), rel=0.02)
    assert len(words) == pytest.approx(0.6 * weights.sum() ** 2 / np.square(weights).sum(), rel=0.02)
