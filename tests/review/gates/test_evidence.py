import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import Check, Findings
from doubleae_trigger.cli._main import run
from doubleae_trigger.review.measuring import _csim, _rtl
from tests.firmware.tools import reports
from tests.separable import edit_registers, make_separable, stored_registers
from tests.support import archived, check, edit_design, first_is_quick, snapshot

pytestmark = pytest.mark.xdist_group("gates")


def vendor(name="vendor", **files):
    (folder := Path(name)).mkdir(exist_ok=True)
    for stem, text in files.items():
        (folder / f"{stem}.rpt").write_text(text)
    return folder


def blocked(project, message):
    with pytest.raises(dae.CheckFailed, match=message):
        dae.handoff(project, "out")
    assert not Path("out").exists()


def failing_record(report):
    (record,) = (record["id"] for record in report["evidence"] if record["status"] == "fail")
    return record


def test_a_vendor_failure_outlives_its_folder_the_build_and_a_recalibration(separable):
    assert dae.report(separable, vendor=vendor(timing=reports.timing(whs=-0.267)))["verdict"] == "fail"
    shutil.rmtree("vendor")
    blocked(separable, r"timing failed.*hold slack -0\.267")
    shutil.rmtree(separable / "build")
    dae.calibrate(separable, efficiency=0.1)
    assert check(dae.report(separable), "timing")["status"] == "fail"
    dae.init("copy", source=separable)
    assert check(dae.report("copy"), "timing")["status"] == "fail"


def test_a_vendor_failure_lapses_with_the_firmware_and_returns_with_it(separable):
    dae.report(separable, vendor=vendor(timing=reports.timing(whs=-0.267)))
    for clock_mhz, state in ((160.0, "not-run"), (200.0, "fail")):
        edit_design(separable, "firmware", clock_mhz=clock_mhz)
        assert check(dae.report(separable), "timing")["status"] == state


@pytest.mark.parametrize(
    ("newer", "state"),
    [
        ({"timing": reports.timing()}, "pass"),
        ({"top_cosim": reports.cosim()}, "fail"),
        ({"timing": reports.timing("NA", "NA")}, "fail"),
        ({"timing": reports.timing(state="Synthesized")}, "fail"),
        ({"timing": reports.timing(top="myproject")}, "fail"),
        ({"timing": reports.timing(part="xcvu9p-flga2104")}, "fail"),
        ({"timing": reports.timing(period_ns=25)}, "fail"),
    ],
)
def test_only_the_same_check_of_the_same_firmware_replaces_a_vendor_failure(separable, newer, state):
    dae.report(separable, vendor=vendor(timing=reports.timing(whs=-0.267)))
    assert check(dae.report(separable, vendor=vendor("newer", **newer)), "timing")["status"] == state


def test_reports_of_another_design_or_an_earlier_firmware_pass_nothing(separable):
    foreign = check(dae.report(separable, vendor=vendor("other", timing=reports.timing(top="myproject"))), "timing")
    assert (foreign["status"], "are of myproject, not doubleae_core" in foreign["detail"]) == ("not-run", True)
    folder = vendor(timing=reports.timing())
    assert check(dae.report(separable, vendor=folder), "timing")["status"] == "pass"
    edit_design(separable, "firmware", count_bits=20)
    assert check(dae.report(separable, vendor=folder), "timing")["status"] == "not-run"


def test_a_report_that_was_replaced_clears_nothing_and_passes_no_later_firmware(separable):
    first = vendor("first", timing=reports.timing())
    dae.report(separable, vendor=first)
    dae.report(separable, vendor=vendor("second", timing=reports.timing(wns=-0.3)))
    assert check(dae.report(separable, vendor=first), "timing")["status"] == "fail"
    edit_design(separable, "firmware", count_bits=20)
    assert check(dae.report(separable, vendor=first), "timing")["status"] == "not-run"


def test_reports_of_a_stale_build_pass_nothing_from_any_folder(separable):
    in_build = vendor(separable / "build/hls/vivado", timing=reports.timing())
    edit_design(separable, "firmware", count_bits=20)
    for folder in (in_build, shutil.copytree(in_build, "copy")):
        assert check(dae.report(separable, vendor=folder), "timing")["status"] == "not-run"


def test_reports_pass_once_the_design_names_their_part(separable):
    folder = vendor(timing=reports.timing(part="xcvu9p-flga2104"))
    assert check(dae.report(separable, vendor=folder), "timing")["status"] == "not-run"
    edit_design(separable, "firmware", part="xcvu9p-flga2104-2-e")
    assert check(dae.report(separable, vendor=folder), "timing")["status"] == "pass"


def test_a_tool_that_breaks_off_erases_no_earlier_failure(separable, monkeypatch):
    def crash(*_):
        raise dae.CheckFailed("Yosys was killed")

    monkeypatch.setattr(_rtl, "_map_and_time", lambda *_: (Findings((Check("timing", "fail", "too slow"),)), []))
    dae.synth(separable, vendor=False)
    monkeypatch.setattr(_rtl, "_map_and_time", crash)
    report = dae.synth(separable, vendor=False)
    assert [check(report, name)["status"] for name in ("timing", "budget")] == ["fail", "fail"]
    monkeypatch.setattr(_rtl, "_map_and_time", lambda *_: (Findings((Check("timing", "pass"),)), []))
    assert dae.synth(separable, vendor=False)["verdict"] == "pass"


def test_naming_a_moved_file_keeps_edited_registers_and_gives_their_rate(separable):
    dae.calibrate(separable, background="good.npy")
    shutil.move("good.npy", "moved.npy")
    edit_registers(separable, threshold1=(threshold := stored_registers(separable)["threshold1"] + 100))
    blocked(separable, r"closure is stale.*doubleae evaluate .* --background FILE")
    dae.evaluate(separable, background="moved.npy")
    assert dae.handoff(separable, "out")["rate_hz"] > 0
    assert stored_registers(separable)["threshold1"] == threshold


def test_a_count_over_budget_outlives_the_build(separable):
    dae.report(separable, vendor=vendor(utilization=reports.utilization(15_001)))
    shutil.rmtree(separable / "build")
    report = dae.report(separable)
    assert (check(report, "budget")["status"], len(failing_record(report))) == ("fail", 8)


@pytest.mark.slow
def test_a_failed_evaluation_stands_until_the_thresholds_change(separable):
    assert dae.evaluate(separable, background="bad.npy")["verdict"] == "fail"
    blocked(separable, r"closure failed.*on bad\.npy")
    assert dae.evaluate(separable, background="good.npy")["verdict"] == "pass"
    Path("bad.npy").unlink()
    edit_design(separable, "tolerances", min_sic_ratio=0.8)
    edit_registers(separable, prescales=[500, 200, 200, 100])
    blocked(separable, r"closure failed.*on bad\.npy")
    dae.calibrate(separable, efficiency=0.1)
    assert check(dae.handoff(separable, "out"), "closure")["status"] == "pass"


def test_moving_the_training_file_changes_no_verdict(separable):
    edit_design(separable, "tolerances", closure=0.0, closure_sigmas=0.0)
    assert check(dae.report(separable), "closure")["status"] == "fail"
    shutil.move("train.npy", "moved.npy")
    blocked(separable, "closure failed")
    edit_design(separable, "tolerances", closure=0.025, closure_sigmas=2.5)
    result = dae.handoff(separable, "out")
    assert [check(result, name)["status"] for name in ("closure", "float-agreement")] == ["pass", "pass"]


def test_a_calibrations_failure_stands_though_its_file_goes_at_once(separable):
    dae.calibrate(separable, background="bad.npy")
    Path("bad.npy").unlink()
    blocked(separable, "closure failed")
    edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] + 1)
    blocked(separable, "closure is stale")
    result = dae.handoff(
        separable, "out", override=["closure", "float-agreement", "wild-events", "rate"], reason="for a link test"
    )
    assert (result["rate_hz"], "not known" in archived(result, "registers/rates.md")) == (None, True)


@pytest.mark.slow
def test_a_mismatch_on_the_users_events_is_not_cleared_by_a_pass_without_them(separable, monkeypatch):
    run_bench = _csim.run_bench
    with monkeypatch.context() as patch:
        patch.setattr(_csim, "run_bench", lambda *a: replace(run_bench(*a), passed=False, first_problem="planted"))
        assert dae.hls(separable, events="good.npy")["verdict"] == "fail"
    assert check(dae.hls(separable), "csim")["status"] == "fail"
    blocked(separable, r"csim failed \(planted")
    assert dae.hls(separable, events="good.npy")["verdict"] == "pass"


def test_the_archive_states_the_rate_of_edited_thresholds(separable):
    before = dae.calibrate(separable)["rate_hz"]
    edit_registers(separable, threshold1=int(0.9 * stored_registers(separable)["threshold1"]))
    np.save("calibration.npy", np.load("train.npy")[8::10])
    counts = dae.score(separable, "calibration.npy", "s.h5")["counts"]
    rate_hz = 1e5 * sum(100 * np.array(counts) / stored_registers(separable)["prescales"]) / 2000
    result = dae.handoff(separable, "out")
    assert float(re.search(r"calibrated \| (\S+)", archived(result, "registers/rates.md"))[1]) == float(
        f"{rate_hz:.4g}"
    )
    assert rate_hz > 1.1 * before
    assert json.loads(archived(result, "manifest.json"))["rate_hz"] == pytest.approx(rate_hz)
    assert json.loads(archived(result, "project/registers.json"))["calibration"]["region_events"] == counts


def test_the_table_of_rates_is_of_the_calibrations_data_and_todays_input_rate(separable):
    calibrated = dae.calibrate(separable, background="good.npy", efficiency=0.01)
    edit_design(separable, "trigger", input_rate_hz=2e5)
    result = dae.handoff(separable, "out", override=["calibration", "rate"], reason="to see its rates")
    stated = json.loads(archived(result, "registers/register_map.json"))
    assert stated["rates"][0]["threshold1"] == calibrated["registers"]["threshold1"]
    assert stated["rate_hz"] == stated["rates"][0]["rate_hz"] == pytest.approx(2 * calibrated["rate_hz"])


def test_another_projects_model_is_refused(separable, tmp_path):
    shutil.copy(make_separable(tmp_path / "other/project", offset=0.5) / "model.h5", separable)
    for command in (dae.evaluate, lambda project: dae.init("copy", source=project)):
        with pytest.raises(dae.InputError, match=r"model\.h5 is not the model that core\.json was frozen from"):
            command(separable)
    assert check(dae.report(separable), "float-agreement")["status"] == "fail"


def test_no_report_outlives_the_registers_that_it_is_of(separable):
    dae.evaluate(separable)
    dae.calibrate(separable, background="bad.npy")
    assert not [*separable.glob("build/report.*"), *separable.glob("build/evaluation/*")]


@pytest.mark.slow
def test_a_withdrawn_record_blocks_nothing_and_shows_in_the_archive(separable, capsys):
    dae.evaluate(separable, background="bad.npy")
    record, reason = failing_record(dae.report(separable)), "a hot tower | <b>run 7</b>"
    assert run(["report", str(separable), "--withdraw", record, "--reason", reason]) == 0
    assert f"withdrawn: {reason}" in capsys.readouterr().out
    result = dae.handoff(separable, "out")
    (entry,) = json.loads(archived(result, "manifest.json"))["withdrawn"]
    assert (entry["id"], entry["status"], entry["data"], entry["withdrawn"]) == (record, "fail", "bad.npy", reason)
    assert r"was withdrawn:** a hot tower \| \<b>run 7" in archived(result, "README.md")
    assert "&lt;b&gt;run 7" in archived(result, "report.html")
    dae.evaluate(separable, background="bad.npy")
    assert dae.report(separable)["verdict"] == "fail"


def test_withdrawing_the_calibrations_own_failure_gives_no_pass(separable):
    dae.calibrate(separable, background="bad.npy")
    dae.report(separable, withdraw=failing_record(dae.report(separable)), reason="known")
    shutil.rmtree(separable / "build")
    found = check(dae.report(separable), "closure")
    assert (found["status"], "was withdrawn: known" in found["detail"]) == ("not-run", True)


def test_an_override_holds_for_one_gate_and_one_handoff_and_shows_in_the_archive(separable):
    dae.calibrate(separable, background="bad.npy")
    with pytest.raises(dae.CheckFailed, match="closure failed"):
        dae.handoff(separable, "out", override=["timing"], reason="another gate")
    result = dae.handoff(separable, "overridden", override=["closure"], reason="for a link test")
    manifest = json.loads(archived(result, "manifest.json"))
    assert [(entry["gate"], entry["reason"]) for entry in manifest["overrides"]] == [("closure", "for a link test")]
    assert check(manifest, "closure")["status"] == "fail"
    assert "closure gate blocked this hand-off" in archived(result, "README.md")
    blocked(separable, "closure failed")


def test_loosened_tolerances_show_in_the_archive(separable):
    edit_design(separable, "tolerances", closure=0.5, min_sic_ratio=0.95)
    result = dae.handoff(separable, "out")
    assert json.loads(archived(result, "manifest.json"))["loosened_tolerances"] == {"closure": 0.5}
    assert "`closure = 0.5`" in archived(result, "README.md")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["handoff", "-o", "out", "--override", "closure"], "needs a --reason"),
        (["handoff", "-o", "out", "--override", "clousre", "--reason", "x"], "did you mean 'closure'"),
        (["handoff", "-o", "out", "--override", "csim", "--reason", "x"], "cannot be overridden"),
        (["handoff", "-o", "out", "--reason", "x"], "goes with --override"),
        (["report", "--withdraw", "0123abcd", "--reason", "x"], "no standing record '0123abcd'"),
        (["report", "--withdraw", "0123abcd", "--reason", " "], "needs a --reason"),
    ],
)
def test_an_exception_must_be_asked_for_in_full(separable, capsys, arguments, message):
    before = snapshot(separable)
    assert run([arguments[0], str(separable), *arguments[1:]]) == 2
    assert (message in capsys.readouterr().err, snapshot(separable)) == (True, before)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace('"withdrawn": ""', '"withdrawn": "by hand"'), "not those that were written"),
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: text.replace('"format": 4', '"format": 99'), "format version 99"),
    ],
)
def test_edited_or_damaged_evidence_stops_every_command_that_would_add_to_it(separable, edit, message):
    (separable / "evidence.json").write_text(edit((separable / "evidence.json").read_text()))
    before = snapshot(separable)
    for command in (dae.report, dae.calibrate, dae.train, dae.hls, lambda project: dae.handoff(project, "out")):
        with pytest.raises(dae.InputError, match=rf"evidence\.json.*{message}"):
            command(separable)
    assert snapshot(separable) == before


@pytest.mark.parametrize("efficiency", first_is_quick(0.01, 0.05))
def test_the_reference_agrees_with_its_float_twin_at_looser_working_points(reference, without_plots, efficiency):
    dae.calibrate(reference, efficiency=efficiency)
    assert check(dae.report(reference), "float-agreement")["status"] == "pass"


@pytest.mark.slow
def test_the_signal_that_the_reference_loses_far_below_its_working_point_fails_the_gate(reference, without_plots):
    dae.calibrate(reference, efficiency=0.0002)
    found = check(dae.report(reference), "float-agreement")
    assert found["status"] == "fail"
    assert "tolerances.min_sic_ratio" in found["detail"]
