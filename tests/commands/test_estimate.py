import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from tests.separable import edit_registers, write_events
from tests.support import read_h5, snapshot

pytestmark = pytest.mark.xdist_group("gates")


def readout(project, name="run.h5", events="good.npy", order=slice(None), **attributes):
    """A run as readout gives it: the accepted events' losses, and nothing else."""
    dae.score(project, events, "scores.h5")
    scores = read_h5("scores.h5")
    with h5py.File(name, "w") as file:
        for loss in ("loss1", "loss2"):
            file[loss] = scores[loss][scores["accept"] == 1][order]
        file.attrs.update({key: scores[f"@{key}"] for key in attributes})
    return name


def test_a_run_without_registers_is_not_given_those_of_a_later_calibration(separable):
    then = dae.estimate(separable, readout(separable))
    dae.calibrate(separable, efficiency=0.02)
    with pytest.raises(dae.InputError, match=r"run\.h5 lacks the attributes.*`registers=`"):
        dae.estimate(separable, "run.h5")
    now = dae.estimate(separable, "run.h5", registers=separable / "previous/registers-001.json")
    assert (then.pop("runs_with_assumed_registers"), now.pop("runs_with_assumed_registers"), now) == (1, 0, then)
    dae.init("copy", source=separable)
    with pytest.raises(dae.InputError, match="lacks the attributes"):
        dae.estimate("copy", "run.h5")
    shutil.copy(separable / "previous/registers-001.json", separable / "registers.json")
    with pytest.raises(dae.InputError, match="lacks the attributes"):
        dae.estimate(separable, "run.h5")


def test_nor_those_of_a_later_edit_unless_its_counters_confirm_them(separable):
    readout(separable, "bare.h5")
    readout(separable, "before.h5", counts=True)
    edit_registers(separable, prescales=[900, 300, 300, 100])
    with pytest.raises(dae.InputError, match="lacks the attributes"):
        dae.estimate(separable, "bare.h5")
    assert dae.estimate(separable, "before.h5")["working_points"] == ["point-001"]
    with pytest.raises(dae.InputError, match="under its own registers"):
        dae.estimate(separable, "before.h5", registers=separable / "registers.json")
    assert dae.estimate(separable, readout(separable, counts=True))["runs_with_counters"] == 1


def test_registers_of_another_core_are_refused(separable, small):
    with pytest.raises(dae.InputError, match="belongs to another core"):
        dae.estimate(separable, readout(separable), registers=small / "registers.json")


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), slice(300)])
def test_a_copy_of_a_run_or_of_a_part_of_it_is_refused(separable, order):
    with pytest.raises(dae.InputError, match=r"run\.h5 and copy\.h5 hold the same events"):
        dae.estimate(separable, [readout(separable), readout(separable, "copy.h5", order=order)])


def test_the_same_events_under_other_registers_are_refused_and_other_events_are_not(separable):
    dae.score(separable, "good.npy", "first.h5")
    dae.calibrate(separable, efficiency=0.02)
    dae.score(separable, "good.npy", "again.h5")
    with pytest.raises(dae.InputError, match="hold the same events"):
        dae.estimate(separable, ["first.h5", "again.h5"])
    for seed in range(10, 20):
        dae.score(separable, write_events("other.npy", seed), f"other{seed}.h5")
    assert dae.estimate(separable, ["first.h5", "other*.h5"])["runs"] == 11


def test_an_estimate_at_thresholds_that_have_failed_closure_says_so(separable, caplog):
    dae.score(separable, "good.npy", "run.h5")
    dae.estimate(separable, "run.h5")
    assert "closure has failed" not in caplog.text
    dae.evaluate(separable, background="bad.npy")
    dae.calibrate(separable, efficiency=0.02)
    dae.estimate(separable, "run.h5")
    assert "closure has failed" in caplog.text


COMMANDS = {
    "workspace": lambda output: dae.estimate("project", "input", workspace=output, signal="good.npy"),
    "score": lambda output: dae.score("project", ["good.npy", "input.npy"], output),
    "replay": lambda output: dae.replay("project", "input", output),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_no_output_replaces_an_input_or_a_file_that_the_project_needs(separable, command):
    dae.calibrate(separable, background="bad.npy")
    dae.score(separable, "good.npy", "input")
    shutil.copy("good.npy", "input.npy")
    own = "input.npy" if command == "score" else "input"
    Path("link").symlink_to(own)
    os.link(own, "hard")
    stored = (
        "design.toml",
        "model.h5",
        "core.json",
        "registers.json",
        "evidence.json",
        "working_points/point-001.json",
    )
    before = snapshot(Path())
    for output in (own, "link", "hard", "train.npy", "bad.npy", *(f"project/{name}" for name in stored)):
        with pytest.raises(dae.InputError, match="also an input"):
            COMMANDS[command](output)
    assert snapshot(Path()) == before


def test_patterns_do_not_replace_their_events(separable):
    with Path("vectors.hex").open("wb") as file:
        np.save(file, np.load("good.npy")[:10])
    with pytest.raises(dae.InputError, match="also an input"):
        dae.patterns(separable, "vectors.hex", ".")


def test_events_in_a_folder_that_the_command_replaces_are_refused(separable):
    events = shutil.copy("good.npy", separable / "build/hls")
    with pytest.raises(dae.InputError, match="move it out of build"):
        dae.hls(separable, events=events)
    assert Path(events).exists()
