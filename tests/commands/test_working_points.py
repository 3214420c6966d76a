"""Working points are stored, `calibrate` changes only what it is asked to, and each run finds its own."""

import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from tests.latched import latched_rows, write_counts
from tests.separable import edit_registers, stored_registers, write_events
from tests.support import ROOT, archived, check, edit_design, read_h5, snapshot

pytestmark = pytest.mark.xdist_group("gates")
N = 40_000


def thresholds(result):
    return result["registers"]["threshold1"], result["registers"]["threshold2"]


def take_run(project, name, events):
    """Write a run's scores, its readout without registers, and its latched counts at the calibration's input rate."""
    dae.score(project, events, f"{name}.h5", kinematics=True)
    scores = read_h5(f"{name}.h5")
    with h5py.File(f"{name}_readout.h5", "w") as file:
        file.update({key: scores[key][scores["accept"] == 1] for key in ("loss1", "loss2")})
    counts = [np.bincount(regions, minlength=4)[None] for regions in np.split(scores["region"], 10)]
    rows = latched_rows(counts, accepted=scores["accept"].reshape(10, -1).sum(axis=1))
    write_counts(Path(f"{name}.csv"), [row | {"seconds": N / 10 / 100_000} for row in rows])


def looks_at(project, name):
    """Everything that is said of a run."""
    return (
        dae.estimate(project, f"{name}.h5"),
        dae.estimate(project, f"{name}.h5", selection="lepton_eta > 0"),
        dae.estimate(project, f"{name}_readout.h5", counts=f"{name}.csv"),
        dae.monitor(project, f"{name}.csv"),
    )


def test_a_week_of_calibrations_changes_no_earlier_run_and_the_runs_pool(separable):
    days = {
        "monday": ({"background": write_events("sim1.npy", 10, N, 0.06), "simulation": True}, 1.0),
        "wednesday": ({"background": write_events("sim2.npy", 11, N, 0.06, 1.4), "simulation": True}, 1.4),
        "friday": ({"efficiency": 0.05, "rate_hz": 20_000}, 1.4),
    }
    said, stored = {}, {}
    for seed, (day, (asked, scale)) in enumerate(days.items()):
        dae.calibrate(separable, name=day, **asked)
        stored |= {path: text for path, text in snapshot(separable / "working_points").items() if path not in stored}
        take_run(separable, day, write_events(f"{day}.npy", 20 + seed, N, 0.06, scale))
        said[day] = looks_at(separable, day)
    assert snapshot(separable / "working_points") == stored
    for day, then in said.items():
        assert looks_at(separable, day) == then
        whole, _, from_readout, monitored = then
        assert whole["working_points"] == from_readout["working_points"] == [day]
        assert (abs(whole["quoted"]["significance"]) < 2.5, whole["caveats"]) == (True, [])
        assert (monitored["verdict"], monitored["runs"][0]["stretches"][0]["working_point"]) == ("pass", day)
    pooled = dae.estimate(separable, [f"{day}.h5" for day in days])
    each = [dae.estimate(separable, f"{day}.h5", thresholds=pooled["thresholds"]) for day in days]
    assert (pooled["working_points"], pooled["observed"]) == (list(days), sum(one["observed"] for one in each))
    assert pooled["quoted"]["predicted"] == pytest.approx(sum(one["corrected"]["predicted"] for one in each), rel=0.002)
    assert abs(pooled["quoted"]["significance"]) < 2.5


def test_a_run_that_fits_both_of_two_working_points_with_its_prescales_passes(separable):
    for seed, name in enumerate(("monday", "tuesday")):
        dae.calibrate(separable, background=write_events(f"{name}.npy", seed, N), prescales=(20, 4, 4), name=name)
    take_run(separable, "run", write_events("run.npy", 20, N))
    (found,) = dae.monitor(separable, "run.csv")["runs"]
    assert (found["verdict"], found["stretches"][0]["working_point"]) == ("pass", "monday or tuesday")


def test_a_run_of_no_working_point_gets_no_correction_and_no_significance(separable):
    dae.calibrate(separable, background=write_events("sim.npy", 10, N), simulation=True)
    edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] + 40)
    dae.score(separable, write_events("e.npy", 11, N), "run.h5", kinematics=True)
    edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] - 40)
    result = dae.estimate(separable, "run.h5")
    assert (result["working_points"], result["corrected"], result["quoted"]["significance"]) == ([None], None, None)
    assert "no working point" in result["caveats"][0]
    assert abs(dae.estimate(separable, "run.h5", reference="sim.npy")["quoted"]["significance"]) < 2.5


def test_a_run_under_edited_thresholds_keeps_the_correction_of_their_calibration(separable):
    dae.calibrate(separable, background=write_events("sim.npy", 10, N), simulation=True, name="monday")
    edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] + 40)
    dae.score(separable, write_events("e.npy", 11, N), "run.h5", kinematics=True)
    then = dae.estimate(separable, "run.h5")
    assert then["working_points"] == ["monday, edited"]
    assert abs(then["corrected"]["significance"]) < 2.5
    dae.calibrate(separable, background="good.npy")
    now = dae.estimate(separable, "run.h5")
    assert (now["working_points"], now["quoted"]) == (then["working_points"], then["quoted"])


def test_a_run_under_edited_prescales_is_watched_with_those(separable):
    for efficiency in (0.01, 0.05):
        dae.calibrate(separable, background=write_events("sim.npy", 10, N), efficiency=efficiency)
    edit_registers(separable, prescales=[25_600, 2560, 2560, 256])
    take_run(separable, "run", write_events("run.npy", 20, N))
    (found,) = dae.monitor(separable, "run.csv")["runs"]
    assert (found["verdict"], found["stretches"][0]["working_point"].endswith(", edited")) == ("pass", True)


def test_the_files_and_the_target_are_kept_until_others_are_given(separable):
    dae.calibrate(separable, background="good.npy")
    by_rate = dae.calibrate(separable, rate_hz=30_000)
    assert by_rate["sample"] == "good.npy"
    moved = dae.calibrate(separable, background="train.npy")
    assert (moved["rate_hz"], thresholds(moved) != thresholds(by_rate)) == (pytest.approx(30_000, rel=0.1), True)
    assert dae.calibrate(separable)["working_point"] == moved["working_point"]
    edit_design(separable, "trigger", efficiency=0.1)
    assert dae.calibrate(separable)["efficiency"] == pytest.approx(0.1, rel=0.05)
    dae.calibrate(separable, background="good.npy")
    Path("good.npy").unlink()
    for command in (dae.calibrate, dae.train):
        with pytest.raises(dae.InputError, match=r"good\.npy, which the last calibration was made on, is gone"):
            command(separable)


@pytest.mark.slow
def test_train_keeps_the_last_calibrations_files_and_target(separable):
    before = dae.calibrate(separable, background="good.npy", simulation=True, efficiency=0.1, prescales=(4, 2, 2))
    edit_design(separable, "network", latent=2)
    result = dae.train(separable)
    assert (result["sample"], result["calibrated_with"]) == ("good.npy", "simulation")
    assert (result["efficiency"], result["registers"]["prescales"]) == (
        pytest.approx(0.1, rel=0.1),
        (400, 200, 200, 100),
    )
    for project in (separable, separable / "previous/model-001"):
        assert (project / f"working_points/{before['working_point']['name']}.json").exists()


def test_a_shifter_halves_the_rate_and_keeps_the_signal_region(separable, capsys):
    before = dae.calibrate(separable)
    assert run(["calibrate", "project", "--efficiency", "0.05", "--rate", str(before["rate_hz"] / 2)]) == 0
    table = capsys.readouterr().out.partition("on these events")[2]
    for row in ("thresholds", "prescales", "signal region", "accepted", "observed over predicted", "before: point-001"):
        assert row in table
    halved = dae.calibrate(separable)
    assert (thresholds(halved), halved["registers"]["prescales"][3]) == (thresholds(before), 100)
    assert halved["rate_hz"] == pytest.approx(before["rate_hz"] / 2, rel=0.01)
    given = dae.calibrate(separable, prescales=(1, 2.5, 3))
    assert (thresholds(given), given["registers"]["prescales"]) == (thresholds(before), (100, 250, 300, 100))
    assert (given["before"]["rate_hz"], given["after"]["rate_hz"]) == (halved["rate_hz"], given["rate_hz"])
    assert check(dae.report(separable), "rate")["status"] == "pass"
    edit_registers(separable, threshold1=thresholds(before)[0] + 40)
    assert thresholds(dae.calibrate(separable, prescales=(9, 3, 3)))[0] == thresholds(before)[0] + 40


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"prescales": (0.5, 2, 2)}, "each from 1"),
        ({"prescales": (2, 2)}, "regions 0, 1 and 2"),
        ({"prescales": (2, 2, 2), "rate_hz": 1e4}, "either decides the other"),
        ({"efficiency": 0.05, "rate_hz": 100}, "the signal region takes"),
        ({"name": "Point-001"}, "none is replaced"),
        ({"name": "../up"}, "a name has"),
    ],
)
def test_a_request_that_cannot_be_met_changes_nothing(separable, asked, message):
    before = snapshot(separable)
    with pytest.raises(dae.InputError, match=message):
        dae.calibrate(separable, **asked)
    assert snapshot(separable) == before


@pytest.mark.parametrize("has_events", [True, False])
def test_the_archive_names_its_working_point_and_has_columns_for_an_emergency(separable, has_events):
    own = dae.calibrate(separable, background=write_events("many.npy", 3, N), name="fill 9876")
    dae.report(separable)
    if not has_events:
        Path("many.npy").unlink()
    result = dae.handoff(separable, "out")
    assert result["working_point"] == "fill 9876"
    columns = json.loads(archived(result, "registers/register_map.json"))["emergency"].values()
    assert [column["rate_hz"] / own["rate_hz"] for column in columns] == pytest.approx([0.5, 0.2, 0.1], rel=0.01)
    assert [column["prescales"][3] == 100 for column in columns] == [True, True, has_events]
    if has_events:
        *_, command = re.findall(r"`doubleae calibrate PROJECT (.*?)`", archived(result, "registers/rates.md"))
        assert run(["calibrate", "project", *command.split()]) == 0
        assert stored_registers(separable).items() <= list(columns)[2].items()


@pytest.mark.parametrize("name", ["format1_reference", "format2_reference", "format3_reference"])
def test_a_released_projects_current_and_previous_registers_are_working_points(name, tmp_path):
    project = shutil.copytree(ROOT / "tests" / "released" / name, tmp_path / name)
    then = dae.estimate(project, project / "scores.h5")
    (project / "previous").mkdir()
    stored = json.loads(
        Path(shutil.copy(project / "registers.json", project / "previous/registers-001.json")).read_text()
    )
    for registers in (stored["registers"], stored.get("calibrated_on", stored)["registers"]):
        registers["threshold2"] += 7
    (project / "registers.json").write_text(json.dumps(stored))
    assert then["working_points"][0].startswith("earlier-")
    assert dae.estimate(project, project / "scores.h5") == then
    dae.init(tmp_path / "copy", source=project)
    assert len(list((tmp_path / "copy/working_points").iterdir())) == 2
    assert dae.estimate(tmp_path / "copy", project / "scores.h5")["working_points"] == then["working_points"]


def test_released_registers_of_an_unknown_target_are_not_moved_to_the_designs(tmp_path, smaller_test_split):
    project = shutil.copytree(ROOT / "tests" / "released" / "format3_reference", tmp_path / "project")
    edit_design(project, "trigger", efficiency=0.02)
    recalibrated = shutil.copytree(project, tmp_path / "recalibrated")
    assert dae.calibrate(project)["efficiency"] == pytest.approx(0.02, rel=0.01)  # Only an edit explains that.

    (recalibrated / "previous").mkdir()
    shutil.copy(recalibrated / "registers.json", recalibrated / "previous/registers-001.json")
    for command in (dae.calibrate, dae.train):
        with pytest.raises(dae.InputError, match="does not record its target") as refusal:
            command(recalibrated)
    advised = float(re.search(r"trigger.efficiency = (\S+)", str(refusal.value))[1])
    edit_design(recalibrated, "trigger", efficiency=advised)
    assert dae.calibrate(recalibrated)["efficiency"] == pytest.approx(0.005, rel=0.01)
