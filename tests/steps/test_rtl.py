import json
import re

import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware import _rtl
from doubleae_trigger.steps import _rtl as steps
from tests.support import SMALL_WITH_CATEGORIES, check, edit_design, figures, make_project

pytestmark = pytest.mark.xdist_group("firmware")


def test_cosim_measures_a_small_design_against_its_budget(built):
    report = dae.cosim(built, waveform=True, vendor=False)
    assert (check(report, "rtl-sim")["mismatches"], check(report, "rtl-sim")["events"]) == (
        0,
        check(report, "csim")["events"],
    )
    stages = int(re.search(r"appears (\d+) clocks later", (built / "build/rtl/doubleae_core.v").read_text())[1])
    assert figures(report, "rtl-sim") == {"latency_cycles": stages, "latency_ns": 5 * stages, "ii": 1}
    assert "result_out" in (built / "build/waveform.vcd").read_text()
    edit_design(built, "budget", latency_ns=5.0 * stages - 1)
    failed = check(dae.report(built), "budget")
    assert (failed["status"], failed["detail"].startswith(f"latency_ns is {5 * stages} by rtl-sim")) == ("fail", True)
    edit_design(built, "firmware", count_bits=20)
    stale = dae.report(built)
    assert (stale["figures"], check(stale, "rtl-sim")["status"]) == ([], "not-run")
    assert json.loads((built / "build/report.json").read_text())["figures"] == []


def test_a_slow_stage_and_too_many_luts_fail(small, monkeypatch):
    edit_design(small, "budget", lut=11)
    chain = {
        str(i): {
            "type": "LUT2",
            "connections": {"I0": [i], "O": [i + 1]},
            "port_directions": {"I0": "input", "O": "output"},
        }
        for i in range(2, 14)
    }
    monkeypatch.setattr(steps, "synthesize", lambda *_: {"cells": chain})
    report = dae.synth(small, vendor=False)
    assert (report["verdict"], check(report, "timing")["status"]) == ("fail", "fail")
    assert check(report, "budget")["detail"] == "lut is 12 by yosys, above 11"
    assert (figures(report, "model")["logic_depth"], figures(report, "yosys")["lut"]) == (12, 12)


FAULTS = {
    "a dropped pipeline register": (
        "networks",
        r"stage2_inp(\[\d+:0\]);",
        r"INTERNAL_logic1_outp\1;",
        r"event \d+, clock \d+: ",
    ),
    "a counter that ignores valid": ("core", r"\.hit\(selected && ", ".hit(", r"event \d+, clock \d+: (accept|count)"),
    "a count that survives the reset": ("region", r"if \(rst\) count <= 0;\s+else ", "", r"event 0, clock \d+: count"),
}


def plant(monkeypatch, module, pattern, replacement):
    write_rtl = _rtl.write_rtl

    def faulty(core, firmware, folder):
        pipeline = write_rtl(core, firmware, folder)
        path = folder / f"doubleae_{module}.v"
        text, count = re.subn(r"(?<== )" * (module == "networks") + pattern, replacement, path.read_text())
        assert count
        path.write_text(text)
        return pipeline

    monkeypatch.setattr(_rtl, "write_rtl", faulty)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_rtl_fault_fails_cosimulation(built, monkeypatch, fault):
    *edit, message = FAULTS[fault]
    plant(monkeypatch, *edit)
    report = dae.cosim(built, vendor=False)
    assert (report["verdict"], report["figures"]) == ("fail", [])
    assert re.search(message, check(report, "rtl-sim")["detail"])
    with pytest.raises(dae.CheckFailed, match="rtl-sim failed"):
        dae.handoff(built, built / "out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [(r" > 40;  // jet7", " >= 40;  //"), (r"found == 4 \?", "found == 7 ?"), (r"\] > event_in", "] >= event_in")],
)
def test_a_planted_fault_in_the_categories_fails_cosimulation(tmp_path, monkeypatch, pattern, replacement):
    plant(monkeypatch, "category", pattern, replacement)
    report = dae.cosim(make_project(tmp_path / "project", SMALL_WITH_CATEGORIES), vendor=False)
    assert (check(report, "csim")["status"], check(report, "rtl-sim")["status"]) == ("pass", "fail")
