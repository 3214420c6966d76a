"""A hand-off ships exactly what was judged."""

import hashlib
import json
import re
from pathlib import Path

import pytest

import doubleae_trigger as dae
from doubleae_trigger.commands import _handoff
from tests.separable import edit_registers, stored_registers, write_flavours
from tests.support import archive_files, check, edit_design

pytestmark = pytest.mark.xdist_group("gates")


def refusal(project, **options):
    with pytest.raises(dae.CheckFailed) as raised:
        dae.handoff(project, "out", **options)
    assert not Path("out").exists()
    return str(raised.value)


def test_thresholds_of_zero_fail_closure_and_rate(separable):
    edit_registers(separable, threshold1=0, threshold2=0)
    message = refusal(separable)
    assert re.search(r"closure failed .*control region 0 is empty", message)
    assert "rate failed (the registers accept 100,000 Hz" in message


@pytest.mark.parametrize(("name", "region"), [("threshold1", 1), ("threshold2", 2)])
def test_a_threshold_that_nothing_passes_fails_closure(separable, name, region):
    edit_registers(separable, **{name: 100_000})
    assert re.search(f"closure failed .*control region {region} is empty", refusal(separable))


def test_an_empty_control_region_of_one_category_fails_closure(by_flavour):
    dae.calibrate(by_flavour, background=write_flavours("run.npy", seed=1))
    edit_registers(by_flavour, further_thresholds=[[100_000, stored_registers(by_flavour)["further_thresholds"][0][1]]])
    closure = check(dae.report(by_flavour), "closure")
    assert closure["status"] == "fail"
    assert "control region 1 of the category 'muon' is empty" in closure["detail"]


@pytest.mark.parametrize(("factor", "status"), [(1.45, "pass"), (1.55, "fail")])
def test_without_a_budget_the_rate_may_be_half_again_what_was_planned(separable, factor, status):
    calibrated = dae.calibrate(separable)
    prescales = calibrated["registers"]["prescales"]
    of_region0_hz = 1e5 * calibrated["calibration"]["region_events"][0] / calibrated["calibration"]["events"]
    wanted_hz = of_region0_hz * 100 / prescales[0] + (factor - 1) * calibrated["rate_hz"]
    edit_registers(separable, prescales=[round(100 * of_region0_hz / wanted_hz), *prescales[1:]])
    assert check(dae.report(separable), "rate")["status"] == status


def test_a_prescale_that_is_replaced_throughout_the_file_blocks_the_handoff(separable):
    path = separable / "registers.json"
    path.write_text(path.read_text().replace(f"[{stored_registers(separable)['prescales'][0]}, ", "[100, "))
    assert "rate failed" in refusal(separable)


def test_a_stated_budget_takes_the_place_of_the_plan(separable):
    rate_hz = dae.calibrate(separable)["rate_hz"]
    edit_design(separable, "budget", rate_hz=0.99 * rate_hz)
    assert "which is budget.rate_hz" in refusal(separable)
    assert check(dae.calibrate(separable), "rate")["status"] == "fail"
    edit_registers(separable, prescales=[100] * 4)
    edit_design(separable, "budget", rate_hz=1e5)
    assert dae.handoff(separable, "out")["rate_hz"] == pytest.approx(1e5)


EDITS = {"efficiency": 0.02, "precision_ratio": 2.0, "lepton_pt_gev": 30.0, "input_rate_hz": 5e4}


@pytest.mark.parametrize(("key", "value"), [*EDITS.items(), ("efficiency", 0.0501), ("rate_shares", (1.0,))])
def test_an_edit_of_trigger_blocks_the_handoff_until_the_next_calibration(separable, key, value):
    edit_design(separable, "trigger", **{key: value})
    assert f"calibration has not run (trigger.{key} is" in refusal(separable)
    assert dae.report(separable)["verdict"] == "pass"
    dae.calibrate(separable)
    assert "calibration" not in [each["name"] for each in dae.report(separable)["checks"]]


@pytest.mark.parametrize("key", EDITS)
def test_registers_that_do_not_state_their_settings_are_held_to_their_counts(separable, key):
    document = json.loads((separable / "registers.json").read_text())
    document.pop("trigger", None)
    (separable / "registers.json").write_text(json.dumps(document))
    assert "calibration" not in [each["name"] for each in dae.report(separable)["checks"]]
    edit_design(separable, "trigger", **{key: EDITS[key]})
    assert f"do not follow from trigger.{key}" in refusal(separable)


def test_a_handoff_measures_the_size_and_refuses_a_core_over_its_budget(separable):
    edit_design(separable, "budget", lut=10)
    assert re.search(r"budget failed \(lut is \d+ by yosys, above 10", refusal(separable))


def test_the_modelled_size_fails_a_part_that_only_vivado_can_map(small, without_plots):
    edit_design(small, "firmware", part="xcvc1902-vsva2197-2MP-e-S")
    edit_design(small, "budget", lut=10)
    budget = check(dae.synth(small, vendor=False), "budget")
    assert re.fullmatch(r"lut is \d+ by model, above 10, in our RTL", budget["detail"])


def test_a_gate_whose_events_were_never_counted_blocks_the_handoff(separable):
    (separable / "evidence.json").unlink()
    Path("train.npy").unlink()
    dae.hls(separable)
    assert re.search(r"closure has not run .*train\.npy, which .* is gone", refusal(separable))


def test_a_tool_that_broke_off_is_run_again_and_one_that_has_a_result_is_not(separable, monkeypatch):
    def crash(*_):
        raise dae.CheckFailed("Yosys was killed")

    with monkeypatch.context() as patch:
        patch.setattr("doubleae_trigger.review.measuring._rtl._map_and_time", crash)
        assert "Yosys was killed" in refusal(separable)
    first = dae.handoff(separable, "out")
    monkeypatch.setattr("doubleae_trigger.review.measuring._rtl._map_and_time", crash)
    monkeypatch.setattr("doubleae_trigger.review.measuring._rtl._simulate", crash)
    assert dae.handoff(separable, "out") == first


@pytest.mark.slow
def test_a_handoff_runs_verilator_and_yosys_on_the_generated_files_alone(built, without_plots):
    for stray in ("rtl/doubleae_core_try.v", "rtl/a b[exit].v", "hls/src/mine.h", "hls/scripts/mine.tcl"):
        (built / "build" / stray).parent.mkdir(exist_ok=True)
        (built / "build" / stray).write_text("module doubleae_core; this is no Verilog")
    result = dae.handoff(built, built / "out")
    assert [check(result, gate)["status"] for gate in ("csim", "rtl-sim", "timing", "budget")] == ["pass"] * 4
    assert check(result, "rtl-sim")["events"] == check(result, "csim")["events"]
    assert [name for name, content in archive_files(result).items() if b"this is no Verilog" in content] == []


def test_a_stray_file_changes_nothing_in_the_archive(separable):
    first = dae.handoff(separable, "out")
    for stray in ("rtl/doubleae_core_try.v", "rtl/a b[exit].v", "hls/src/mine.h", "hls/tb/mine.cpp"):
        (separable / "build" / stray).write_text("module doubleae_core; endmodule")
    assert dae.handoff(separable, "out") == first


def test_edits_after_the_verdicts_do_not_reach_the_archive(separable, monkeypatch):
    first = dae.handoff(separable, "out")
    assemble = _handoff.assemble

    def edited_meanwhile(*arguments):
        edit_registers(separable, threshold1=0, threshold2=0)
        edit_design(separable, "trigger", efficiency=0.2)
        for name in ("core.json", "build/rtl/doubleae_core.v", "build/hls/src/doubleae_core.cpp", "build/report.json"):
            (separable / name).write_text("edited")
        return assemble(*arguments)

    monkeypatch.setattr(_handoff, "assemble", edited_meanwhile)
    assert dae.handoff(separable, "out") == first
    files = archive_files(first)
    assert (
        json.loads(files["manifest.json"])["hashes"]["design"]
        == hashlib.sha256(files["project/design.toml"]).hexdigest()
    )


def test_other_rate_shares_show_in_the_counts_of_registers_that_do_not_state_their_settings(by_flavour):
    path = by_flavour / "registers.json"
    path.write_text(json.dumps({key: value for key, value in json.loads(path.read_text()).items() if key != "trigger"}))
    assert "calibration" not in [each["name"] for each in dae.report(by_flavour)["checks"]]
    edit_design(by_flavour, "trigger", rate_shares=(2.0, 1.0))
    assert "trigger.rate_shares" in check(dae.report(by_flavour), "calibration")["detail"]
