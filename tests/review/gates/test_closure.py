import shutil

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.project.datasets._sample import SAMPLE
from tests.separable import write_events
from tests.support import check, forget_origin, read_h5, sample_particles, write_h5

pytestmark = pytest.mark.xdist_group("gates")


def closure(result):
    return check(result, "closure")


def test_closure_is_judged_on_the_data_that_the_registers_were_calibrated_for(separable):
    dae.calibrate(separable, background="bad.npy")
    report = dae.report(separable)
    assert (closure(report)["status"], report["sample"]) == ("fail", "bad.npy")
    with pytest.raises(dae.CheckFailed, match="closure failed"):
        dae.handoff(separable, "out")
    dae.calibrate(separable, background="good.npy")
    assert closure(dae.handoff(separable, "out"))["status"] == "pass"


def test_every_second_event_of_a_new_file_calibrates_and_the_others_judge(separable):
    calibrated = dae.calibrate(separable, background="good.npy")
    dae.score(separable, "good.npy", "s.h5")
    region = read_h5("s.h5")["region"]
    assert list(calibrated["calibration"]["region_events"]) == np.bincount(region[::2]).tolist()
    for result in (calibrated, dae.evaluate(separable), dae.evaluate(separable, background="good.npy")):
        assert closure(result)["detail"].startswith(
            f"the signal region has {np.count_nonzero(region[1::2] == 3)} events"
        )
        assert closure(result)["events"] == 6000


@pytest.mark.slow
def test_a_pass_on_other_data_does_not_stand_in_for_the_calibrations_own(separable):
    dae.calibrate(separable, background=write_events("few.npy", seed=5, n=1600))
    assert dae.evaluate(separable, background="good.npy")["verdict"] == "pass"
    found = closure(dae.report(separable))
    assert (found["status"], "on few.npy" in found["detail"]) == ("not-run", True)


@pytest.mark.parametrize(("correlation", "state"), [(0.0, "not-run"), (0.9, "fail")])
def test_a_file_too_small_to_halve_calibrates_whole_and_cannot_pass(separable, correlation, state):
    result = dae.calibrate(separable, background=write_events("few.npy", seed=5, n=800, correlation=correlation))
    assert (result["calibration"]["events"], closure(result)["status"]) == (800, state)
    assert dae.report(separable)["held_out"] is False


def test_events_that_could_hide_a_large_miss_do_not_pass(separable):
    found = closure(dae.evaluate(separable, background=write_events("few.npy", seed=5, n=1000)))
    assert found["status"] == "not-run"
    assert "a pass takes 2.4 times as many" in found["detail"]  # 2.5² (1/50 + 2/174 + 1/602) over 0.3²


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["background_train", "background_validation", "background_calibration", "background_validation2"]
)
def test_shipped_events_that_the_reference_saw_are_not_called_held_out(
    reference, tmp_path, without_plots, capsys, name
):
    shuffled = np.random.default_rng(0).permutation(sample_particles(50_000, name))
    dae.calibrate(reference, efficiency=0.01)
    run(["evaluate", str(reference), "--background", str(write_h5(tmp_path / "e.h5", shuffled))])
    printed = capsys.readouterr().out
    assert "held-out" not in printed
    (line,) = (line for line in printed.splitlines() if line.startswith("closure"))
    assert (line.split()[1] != "pass", line.endswith("training or calibration saw these events")) == (True, True)


@pytest.mark.slow
def test_the_shipped_test_split_is_held_out_whole(reference, without_plots):
    result = dae.evaluate(reference, background=SAMPLE / "background_test.h5")
    assert (result["verdict"], result["held_out"], result["events"]["background"]) == ("pass", True, 1_000_000)


def test_only_the_unseen_events_of_a_mixed_file_count(separable):
    dae.calibrate(separable, background="good.npy")
    new = np.load(write_events("new.npy", seed=7, n=3000))
    trained, calibrated = np.load("train.npy")[:5000:10], np.load("good.npy")[:1000:2]
    np.save("mixed.npy", np.concatenate([trained, new, calibrated, new[:500]]))
    assert dae.evaluate(separable, background="mixed.npy")["events"]["background"] == 3000


@pytest.mark.slow
def test_without_the_training_file_no_event_is_known_to_be_held_out(separable):
    hidden = np.load(write_events("hidden.npy", seed=7, n=1400, correlation=0.5))
    np.save("merged.npy", np.concatenate([np.load("train.npy"), hidden]))
    failed = closure(dae.calibrate(separable, background="merged.npy"))
    shutil.move("train.npy", "moved.npy")
    assert closure(dae.report(separable))["detail"].startswith(failed["detail"])
    result = dae.evaluate(separable, background="merged.npy")
    assert (result["held_out"], result["verdict"], dae.report(separable)["verdict"]) == (False, "not-run", "fail")
    assert closure(dae.calibrate(separable, background="good.npy"))["status"] == "not-run"
    dae.evaluate(separable, background="moved.npy")
    assert closure(dae.report(separable))["status"] == "pass"


def test_a_copy_of_a_file_adds_no_events(separable):
    shutil.copy("good.npy", "copy.npy")
    assert dae.evaluate(separable, background=["good.npy", "copy.npy"])["events"]["background"] == 12_000


def test_released_registers_of_unknown_data_are_handed_off_only_after_a_calibration(separable):
    dae.calibrate(separable, background="good.npy")
    forget_origin(separable)
    with pytest.raises(dae.CheckFailed, match=r"closure has not run.*calibrate with them as `background=`"):
        dae.handoff(separable, "out")
    dae.calibrate(separable, background="good.npy")
    assert closure(dae.handoff(separable, "out"))["status"] == "pass"
