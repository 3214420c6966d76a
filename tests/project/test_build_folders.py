"""Commands replace what they generated under build/, and keep all else that lies there."""

from pathlib import Path

import pytest

import doubleae_trigger as dae
from tests.firmware.tools import reports
from tests.support import check, edit_design

pytestmark = pytest.mark.xdist_group("gates")


def plant(path, text="hours of work"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def test_hls_keeps_a_vitis_run_and_moves_an_edited_source_aside(separable, caplog):
    folder = separable / "build/hls"
    report = plant(folder / "vitis/solution/timing.rpt", reports.timing())
    source = folder / "src/doubleae_core.cpp"
    generated = source.read_text()
    plant(source, f"{generated}// my remark\n")
    dae.calibrate(separable, efficiency=0.1)
    assert dae.hls(separable)["verdict"] == "pass"
    assert source.read_text() == generated
    assert [path.read_text() for path in folder.rglob("*.edited-*")] == [f"{generated}// my remark\n"]
    assert "doubleae_core.cpp is not as it was generated, so it is kept as doubleae_core.cpp.edited-1" in caplog.text
    assert check(dae.report(separable, vendor=report.parent), "timing")["status"] == "pass"


@pytest.mark.slow
def test_reports_that_outlive_their_sources_pass_nothing_and_old_generated_files_go(separable):
    folder = separable / "build/hls"
    report = plant(folder / "vivado/timing.rpt", reports.timing(top="other_core"))
    edit_design(separable, "firmware", name="other")
    dae.hls(separable)
    timing = check(dae.report(separable, vendor=report.parent), "timing")
    assert timing["status"] == "not-run"
    assert "of an earlier build" in timing["detail"]
    assert list(folder.rglob("doubleae_*")) == []


def test_each_edit_of_our_rtl_is_kept(separable):
    source = separable / "build/rtl/doubleae_core.v"
    for edit in ("first", "second"):
        dae.synth(separable, vendor=False)
        plant(source, edit)
    dae.synth(separable, vendor=False)
    assert [Path(f"{source}.edited-{number}").read_text() for number in (1, 2)] == ["first", "second"]
    assert "module doubleae_core" in source.read_text()


def test_a_calibration_removes_its_ladder_and_study_and_nothing_of_the_users(separable):
    dae.calibrate(separable, ladder=[20_000])
    dae.evaluate(separable)
    mine = [plant(separable / "build" / name / "mine.txt") for name in ("ladder", "evaluation", "agreement")]
    dae.calibrate(separable, efficiency=0.1)
    assert [list(path.parent.iterdir()) for path in mine] == [[path] for path in mine]
