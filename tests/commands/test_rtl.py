import json
import re
import shutil

import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware.rtl import _core_circuit, _summary_circuit, family_of
from doubleae_trigger.firmware.rtl import _project as _rtl
from doubleae_trigger.firmware.rtl._circuit import inverse
from doubleae_trigger.project import load_trained, open_project, update_rtl
from doubleae_trigger.review.measuring import _rtl as steps
from tests.support import (
    SMALL_WITH_CATEGORIES,
    check,
    edit_design,
    figures,
    first_is_quick,
    make_project,
    smaller_split,
)

pytestmark = pytest.mark.xdist_group("firmware")
_LUT = {"type": "LUT2", "port_directions": {"I0": "input", "O": "output"}}
CHAIN = {"cells": {str(i): {**_LUT, "connections": {"I0": [i], "O": [i + 1]}} for i in range(2, 14)}, "netnames": {}}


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


@pytest.mark.slow
def test_the_blocks_add_up_to_the_latency_and_to_yosyss_count(small):
    report = dae.synth(small, vendor=False)
    modelled, mapped = update_rtl(load_trained(open_project(small))), figures(report, "yosys")
    assert [block["name"] for block in modelled["blocks"]] == ["tables", "layers", "losses", "decision"]
    assert sum(block["latency_ns"] for block in modelled["blocks"]) == pytest.approx(5 * modelled["latency_cycles"])
    assert sum(mapped[f"lut_{block['name']}"] for block in modelled["blocks"]) == mapped["lut"]
    for block in modelled["blocks"]:
        assert block["latency_ns"] > 0
        assert mapped[f"lut_{block['name']}"] == pytest.approx(block["lut"], rel=0.5)


def test_a_slow_stage_and_too_many_luts_fail(small, monkeypatch):
    edit_design(small, "budget", lut=11)
    monkeypatch.setattr(steps, "synthesize", lambda *_: CHAIN)
    report = dae.synth(small, vendor=False)
    assert (report["verdict"], check(report, "timing")["status"]) == ("fail", "fail")
    assert check(report, "budget")["detail"] == "lut is 12 by yosys, above 11, in our RTL"
    assert (figures(report, "model")["logic_depth"], figures(report, "yosys")["lut"]) == (12, 12)


FAULTS = {
    "a dropped pipeline register": ("core", r"<= (met_pt_\d+)_d1;", r"<= \1;", r"event \d+, clock \d+: "),
    "a core that ignores valid": (
        "core",
        r"(wire \[0:0\] valid_\d+) = .*",
        r"\1 = 1;",
        r"event \d+, clock \d+: (accept|count|selected|valid)",
    ),
    "a count that survives the reset": ("count", r"if \(rst\) counted <= 0;\s+else ", "", r"event 0, clock \d+: count"),
}


def plant(monkeypatch, module, pattern, replacement):
    write_rtl = _rtl.write_rtl

    def faulty(core, firmware, folder):
        pipeline = write_rtl(core, firmware, folder)
        path = folder / f"doubleae_{module}.v"
        text, count = re.subn(pattern, replacement, path.read_text())
        assert count
        path.write_text(text)
        return pipeline

    monkeypatch.setattr(_rtl, "write_rtl", faulty)


@pytest.mark.parametrize("fault", first_is_quick(*FAULTS))
def test_a_planted_rtl_fault_fails_cosimulation(built, monkeypatch, without_plots, fault):
    *edit, message = FAULTS[fault]
    plant(monkeypatch, *edit)
    report = dae.cosim(built, vendor=False)
    assert (report["verdict"], report["figures"]) == ("fail", [])
    assert re.search(message, check(report, "rtl-sim")["detail"])
    with pytest.raises(dae.CheckFailed, match="rtl-sim failed"):
        dae.handoff(built, built / "out")


def one_count_off(monkeypatch):
    above = _summary_circuit.above
    monkeypatch.setattr(_summary_circuit, "above", lambda c, n, word, code: above(c, n, word, code - ("jet7" in n)))


def two_categories_swapped(monkeypatch):
    indexed = _core_circuit.select_word
    monkeypatch.setattr(
        _core_circuit, "select_word", lambda c, n, i, words: indexed(c, n, i, [*words[:4], *words[:3:-1]])
    )


def a_tie_goes_to_the_muon(monkeypatch):
    greater = _core_circuit.greater

    def faulty(circuit, name, first, second):
        return (
            inverse(greater(circuit, name, second, first)) if "muon" in name else greater(circuit, name, first, second)
        )

    monkeypatch.setattr(_core_circuit, "greater", faulty)


@pytest.fixture(scope="module")
@smaller_split()
def with_categories(tmp_path_factory):
    project = make_project(tmp_path_factory.mktemp("rtl") / "p", SMALL_WITH_CATEGORIES)
    assert dae.hls(project)["verdict"] == "pass"
    return project


@pytest.mark.parametrize("fault", [one_count_off, two_categories_swapped, a_tie_goes_to_the_muon])
@pytest.mark.slow
def test_a_planted_fault_in_the_categories_fails_cosimulation(
    with_categories, tmp_path, monkeypatch, without_plots, fault, smaller_test_split
):
    fault(monkeypatch)
    report = dae.cosim(shutil.copytree(with_categories, tmp_path / "project"), vendor=False)
    assert (check(report, "csim")["status"], check(report, "rtl-sim")["status"]) == ("pass", "fail")


@pytest.mark.parametrize(
    ("part", "slowest_ns"),
    [("xcvu9p-flga2104-2-e", 7.64), ("xcvu9p-flga2104-1-e", 9.17), ("xc7vx690tffg1927-2", 10.79)],
)
def test_the_part_selects_the_family_and_its_delays(small, monkeypatch, part, slowest_ns):
    edit_design(small, "firmware", part=part, clock_mhz=120.0)
    families = []
    monkeypatch.setattr(steps, "synthesize", lambda _, __, family, ___: families.append(family.yosys) or CHAIN)
    found = steps.map_rtl(load_trained(open_project(small)))
    assert families == ["xc7" if "xc7" in part else "xcup"]
    assert [f.value for f in found.figures if f.name == "stage_delay_ns" and "Yosys" in f.tool] == [slowest_ns]
    assert found.has_failure == (slowest_ns > 8.33)


def test_an_unknown_family_gets_no_verdict_and_no_figure(small, without_plots):
    assert (family_of("xcku115-flvb2104-2-e"), family_of("xc7a200t-fbg676-2")) == (None, None)
    part = "xcvc1902-vsva2197-2MP-e-S"
    edit_design(small, "firmware", part=part)
    report = dae.synth(small, vendor=False)
    assert (check(report, "timing")["status"], check(report, "budget")["status"]) == ("not-run", "not-run")
    assert (part in check(report, "timing")["detail"], report["figures"]) == (True, [])
