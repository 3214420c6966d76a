"""tests/released holds what a released version stored. Those files are never written again."""

import shutil

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import file_digest
from doubleae_trigger.commands._train import open_training
from doubleae_trigger.design import load_design
from doubleae_trigger.events import Summary
from doubleae_trigger.firmware import directed_segments, expected_vectors, write_vectors
from doubleae_trigger.model import freeze
from doubleae_trigger.project import Evidence, load_trained, open_project
from doubleae_trigger.review.gates import judge_project
from tests.support import (
    RELEASED_REFERENCE,
    ROOT,
    changed,
    check,
    edit_design,
    read_h5,
    read_words,
    sample_particles,
    sample_words,
    snapshot,
    write_h5,
)


def scored_events():
    """The events whose scores are in the projects of formats 1 and 2."""
    return np.load(ROOT / "tests" / "released" / "events_of_formats_1_and_2.npz")["events"]


def changed_columns(then, now):
    """Name what a released scores file holds and a new one does not, apart from its format version."""
    stored, new = read_h5(then), read_h5(now)
    assert new["@format"] == 2
    return [key for key, values in stored.items() if key != "@format" and not np.array_equal(values, new[key])]


@pytest.fixture(params=["format1", "format1_reference"])
def released(request, tmp_path):
    return shutil.copytree(ROOT / "tests" / "released" / request.param, tmp_path / request.param)


def test_a_released_project_gives_the_scores_that_it_gave_then(released, tmp_path):
    np.save(tmp_path / "e.npy", scored_events())
    dae.score(released, tmp_path / "e.npy", tmp_path / "s.h5")
    assert changed_columns(released / "scores.h5", tmp_path / "s.h5") == []
    trained, then = load_trained(open_project(released)), read_h5(released / "scores.h5")
    _, from_model = freeze(trained.load_model().quantized_twin, trained.core.preprocessing)
    assert np.array_equal(from_model.losses(read_words(tmp_path / "e.npy")), [then["loss1"], then["loss2"]])


def test_released_scores_give_their_estimate(released):
    predicted = {"format1": 120 * 142 / 3735, "format1_reference": 102 * 138 / 3757}[released.name]
    result = dae.estimate(released, released / "scores.h5")
    assert (result["observed"], result["predicted"]) == (3, pytest.approx(predicted))


def test_a_project_of_the_retired_sample_is_reviewed_and_stays_as_it_was(released, without_plots):
    before = snapshot(released)
    closure = check(dae.report(released), "closure")
    assert closure["status"] == "not-run"
    assert "calibrate with them as `background=`" in closure["detail"]
    assert all(path.read_bytes() == stored for path, stored in before.items())


def test_a_project_of_the_retired_sample_is_calibrated_on_the_users_events_alone(released, tmp_path):
    before = snapshot(released)
    with pytest.raises(dae.InputError, match=r"no longer ships.*`background=`"):
        dae.calibrate(released)
    assert snapshot(released) == before
    events = write_h5(tmp_path / "e.h5", sample_particles(60_000))
    result = dae.calibrate(released, background=events)
    assert result["sample"] == "e.h5"
    assert check(result, "closure")["events"] > 0


def test_a_project_of_the_retired_sample_is_corrected_with_a_reference_simulation_that_is_given(released, tmp_path):
    assert dae.estimate(released, released / "scores.h5")["corrected"] is None
    events = write_h5(tmp_path / "e.h5", sample_particles(60_000))
    assert dae.estimate(released, released / "scores.h5", reference=events)["corrected"]["predicted"] > 0


def test_a_project_of_the_retired_sample_trains_again_on_todays(released):
    assert open_training(open_project(released), ()).label == "our own Pythia simulation, not ADC2021"


def test_a_released_design_that_leaves_keys_out_keeps_the_defaults_that_it_had(tmp_path):
    (tmp_path / "design.toml").write_text("format = 1")
    assert load_design(tmp_path / "design.toml") == load_design(RELEASED_REFERENCE / "design.toml")


@pytest.mark.parametrize("name", ["format1_reference", "format2_reference", "format2_cms_l1"])
@pytest.mark.slow
def test_a_released_design_still_trains(name):
    from doubleae_trigger.training import train_model

    design = load_design(ROOT / "tests" / "released" / name / "design.toml")
    design = changed(design, "training", batch=1200, float_steps=30, quantized_steps=10, sample="lepton")
    words = sample_words(8000, design.words)
    if towers := design.words.find("towers"):
        words[:, towers.start, 0] = np.arange(len(words)) % 900
    assert train_model(design, words[:7000], words[7000:], None)[1].n_inputs == design.words.n_inputs


def test_summaries_added_to_a_released_design_make_its_core_stale(released):
    edit_design(released, "inputs", summaries=(Summary(),))
    with pytest.raises(dae.InputError, match=r"older than its design: inputs\.summaries"):
        dae.calibrate(released)


def test_categories_added_to_a_released_design_make_its_core_stale(released):
    with (released / "design.toml").open("a") as design:
        design.write("[categories]\nlepton_flavour = true\n")
    with pytest.raises(dae.InputError, match=r"older than its design: categories\.lepton_flavour"):
        dae.calibrate(released)


def test_the_released_reference_keeps_its_ports_and_vectors(tmp_path):
    trained = load_trained(open_project(RELEASED_REFERENCE))
    np.save(tmp_path / "e.npy", scored_events()[:2000])
    segments = list(directed_segments(trained.core, trained.ports, trained.registers, read_words(tmp_path / "e.npy")))
    write_vectors(tmp_path / "v.hex", trained.ports, expected_vectors(trained.core, trained.ports, segments))
    # What 0.2.0 writes for these events.
    assert file_digest(tmp_path / "v.hex") == "c38e0e77af1c98ce45e214a987844f5dcfeebcb644d17b3dcfe836c65e760445"


# Their firmware is generated otherwise today, so what it passed must run again. What it failed still stands.
FORMAT_2 = {
    "format2_reference": {"closure": "pass", "csim": "not-run", "rtl-sim": "not-run", "timing": "fail"},
    "format2_cms_l1": {"closure": "pass", "csim": "not-run", "rtl-sim": "not-run", "timing": "not-run"},
}


def copied(name, tmp_path):
    return shutil.copytree(ROOT / "tests" / "released" / name, tmp_path / name)


@pytest.mark.parametrize("name", FORMAT_2)
def test_a_project_of_format_2_gives_the_scores_that_it_gave_then(name, tmp_path):
    np.save(tmp_path / "e.npy", scored_events())
    project = copied(name, tmp_path)
    dae.score(project, tmp_path / "e.npy", tmp_path / "s.h5")
    assert changed_columns(project / "scores.h5", tmp_path / "s.h5") == []
    assert dae.load(project).history


def test_released_scores_and_latched_counts_give_their_estimate(tmp_path):
    project = copied("format2_reference", tmp_path)
    result = dae.estimate(project, project / "scores.h5", counts=project / "counts.csv")
    assert (result["observed"], result["predicted"]) == (5, pytest.approx(3.6627903151275216))
    assert dae.monitor(project, project / "counts.csv")["runs"][0]["total"]["observed"] == [5]


@pytest.mark.parametrize("name", FORMAT_2)
def test_released_evidence_keeps_its_verdicts_and_its_identifiers(name, tmp_path, whole_test_split):
    trained = load_trained(open_project(copied(name, tmp_path)))
    verdicts = judge_project(trained)
    found = {each.name: each.status for each in verdicts.findings.checks}
    assert {gate: found[gate] for gate in FORMAT_2[name]} == FORMAT_2[name]
    known = {"format2_reference": "6140ee4f", "format2_cms_l1": "a09765b8"}[name]
    Evidence(trained).withdraw([known], "a trial")
    assert [(each["id"], each["stage"]) for each in judge_project(trained).records] == [
        (each["id"], each["stage"]) for each in verdicts.records
    ]


# What 0.2.0 said of its two presets. `run` is the scores file whose latched counts are in counts.csv.
FORMAT_3 = {
    "format3_reference": {
        "events": "events.npz",
        "run": "scores.h5",
        "estimate": (19, 20.942769188723172, 19.86972693823076),
        "passed": ["float-agreement", "closure", "categories", "wild-events", "rtl-sim", "timing", "budget"],
        "records": ["beff030f", "2f266c6f", "349a08be", "68ce68a8", "d1d70528"],
    },
    "format3_cms_l1": {
        "events": "events.h5",
        "run": "accepted.h5",
        "estimate": (15, 15.43733052446743, 17.668925119839336),
        "passed": ["float-agreement", "closure", "wild-events", "rtl-sim", "timing", "budget", "alignment"],
        "records": ["587d68a1", "306e5298", "eea7d443", "61400650", "442ab2d7"],
    },
}


@pytest.mark.parametrize("name", FORMAT_3)
def test_a_project_of_format_3_gives_the_scores_that_it_gave_then(name, tmp_path):
    project = copied(name, tmp_path)
    dae.score(project, project / FORMAT_3[name]["events"], tmp_path / "s.h5", kinematics=True)
    assert changed_columns(project / "scores.h5", tmp_path / "s.h5") == []
    assert dae.load(project).history


@pytest.mark.parametrize("name", FORMAT_3)
def test_scores_and_counts_of_format_3_give_the_estimate_that_they_gave_then(name, tmp_path):
    project = copied(name, tmp_path)
    observed, predicted, corrected = FORMAT_3[name]["estimate"]
    result = dae.estimate(project, project / FORMAT_3[name]["run"], counts=project / "counts.csv")
    assert result["observed"] == observed
    assert result["predicted"] == pytest.approx(predicted)
    assert result["corrected"]["predicted"] == pytest.approx(corrected)
    assert dae.monitor(project, project / "counts.csv")["runs"][0]["total"]["observed"] == [observed]


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMAT_3)
def test_evidence_of_format_3_keeps_its_verdicts_and_its_identifiers(name, tmp_path):
    verdicts = judge_project(load_trained(open_project(copied(name, tmp_path))))
    statuses = {each.name: each.status for each in verdicts.findings.checks}
    assert [gate for gate in FORMAT_3[name]["passed"] if statuses[gate] != "pass"] == []
    assert statuses["csim"] == "not-run"  # The C++ has changed since, and the changelog says to run it again.
    assert not verdicts.findings.has_failure
    before, _, *after = FORMAT_3[name]["records"]  # The second is that of csim.
    assert [record["id"] for record in verdicts.records] == [before, *after]
