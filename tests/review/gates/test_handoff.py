"""What a hand-off must refuse, and what it must own up to."""

import json
from pathlib import Path

import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import Figure, Findings
from doubleae_trigger.cli._main import run
from tests.firmware.tools import reports
from tests.separable import edit_registers
from tests.support import archived, check, edit_design

pytestmark = pytest.mark.xdist_group("gates")


def earlier_failures(result):
    return json.loads(archived(result, "manifest.json")).get("earlier_failures", [])


def test_the_archive_lists_a_failure_at_other_thresholds(separable, capsys):
    dae.calibrate(separable, background="bad.npy")
    dae.calibrate(separable, background="train.npy")
    assert run(["handoff", str(separable), "-o", "out"]) == 0
    assert "closure failed earlier on bad.npy" in capsys.readouterr().out
    result = {"output": next(Path("out").iterdir())}
    (failure,) = earlier_failures(result)
    assert (failure["data"], check(failure, "closure")["status"]) == ("bad.npy", "fail")
    assert "other thresholds" in failure["lapsed_because"]
    for name in ("README.md", "report.html"):
        assert "on bad.npy" in archived(result, name), name


def test_the_archive_lists_a_rungs_failure_and_one_that_a_later_run_replaced(separable):
    dae.calibrate(separable, background="bad.npy", ladder=[20_000])
    dae.calibrate(separable, background="train.npy")
    Path("vendor").mkdir()
    for slack in (-0.267, 0.1):
        Path("vendor/timing.rpt").write_text(reports.timing(whs=slack))
        dae.report(separable, vendor="vendor")
    result = dae.handoff(separable, "out")
    assert [failure["stage"] for failure in earlier_failures(result)] == ["closure", "closure", "vendor-report"]
    assert check(result, "timing")["status"] == "pass"


@pytest.mark.parametrize(
    ("prescales", "message"),
    [
        ([500, 200, 200, 250], r"the signal region is prescaled by 2\.5"),
        ([500, 200, 200, 0], "the signal region is blocked"),
        ([500, 0, 200, 100], "control region 1 is blocked"),
    ],
)
def test_prescales_that_lose_signal_or_the_prediction_block_the_handoff(separable, prescales, message):
    edit_registers(separable, prescales=prescales)
    with pytest.raises(dae.CheckFailed, match=f"prescales failed .{message}"):
        dae.handoff(separable, "out")


def test_a_scheduled_latency_over_the_budget_blocks_the_handoff_without_any_simulation(separable):
    edit_design(separable, "budget", latency_ns=5.0)
    with pytest.raises(dae.CheckFailed, match=r"budget failed \(latency_ns is \d+ by model, above 5, in our RTL\)"):
        dae.handoff(separable, "out")


@pytest.mark.slow
def test_a_stage_that_cannot_meet_the_clock_blocks_the_handoff_without_any_synthesis(separable):
    edit_design(separable, "firmware", clock_mhz=500.0, part="xc7vx690tffg1927-2")
    edit_design(separable, "budget", latency_ns=1000.0)
    dae.hls(separable)
    with pytest.raises(dae.CheckFailed, match=r"timing failed \(by delay models.* of 2\.00 ns"):
        dae.handoff(separable, "out")


def test_a_latency_over_the_budget_is_listed_after_the_clock_has_changed(separable, monkeypatch):
    slow = Findings(figures=(Figure("latency_cycles", 9, "rtl-sim", "a stand-in, on our RTL"),))
    monkeypatch.setattr("doubleae_trigger.review.measuring._rtl._simulate", lambda *_: (slow, []))
    dae.cosim(separable, vendor=False)
    edit_design(separable, "firmware", clock_mhz=250.0)
    (failure,) = dae.report(separable)["earlier_failures"]
    assert check(failure, "budget")["detail"] == "latency_ns is 45 by rtl-sim, above 40, in our RTL"
