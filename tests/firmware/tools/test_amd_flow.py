"""Our Tcl under a real tclsh, and our driver. The tools are stand-ins, so nothing here says Vitis would pass."""

import os
import re
import shlex
import shutil
import tarfile
from pathlib import Path

import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import Findings
from doubleae_trigger.cli._main import run as run_command
from doubleae_trigger.review.measuring import _rtl
from tests.firmware.tools import reports
from tests.integration.boards import unpack
from tests.support import ROOT, check, edit_design, figures, run, tool

pytestmark = pytest.mark.xdist_group("firmware")


@pytest.fixture
def amd(tmp_path, monkeypatch):
    """A folder with stand-ins for Vitis HLS and Vivado, and the reports that they deliver."""
    (folder := tmp_path / "amd").mkdir()
    start = shlex.join([tool("tclsh"), str(Path(__file__).with_name("stand_in.tcl"))])
    for name in ("vitis_hls", "vitis-run", "vivado"):
        (folder / name).write_text(f'#!/bin/sh\nexec {start} {name} "$@"\n')
        (folder / name).chmod(0o755)
    delivered = {"csynth.xml": reports.csynth_xml(lut=99_999), "cosim.rpt": reports.cosim(), "ip.zip": "ip"}
    delivered |= {"sched.rpt": reports.schedule(), "core.vhd": "entity"}
    for name, text in (delivered | {"utilization.rpt": reports.utilization(), "timing.rpt": reports.timing()}).items():
        (folder / name).write_text(text)
    monkeypatch.setenv("STAND_IN", str(folder))
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(_rtl, "_simulate", lambda *_: (Findings(), []))  # Verilator and Yosys have their own tests
    monkeypatch.setattr(_rtl, "_map_and_time", lambda *_: (Findings(), []))
    return folder


def calls(amd):
    return (amd / "calls.txt").read_text()


@pytest.mark.parametrize("vitis", ["vitis_hls", "vitis-run"])
def test_the_whole_flow_runs_once_and_its_ip_is_handed_off(built, amd, monkeypatch, vitis):
    monkeypatch.setenv("DOUBLEAE_VITIS", vitis)
    dae.cosim(built)
    report = dae.synth(built)
    for name in ("vendor-synth", "vendor-cosim", "vendor-export", "timing", "vivado-rtl", "budget"):
        assert check(report, name)["status"] == "pass", check(report, name)
    assert (figures(report, "hls-estimate")["latency_ns"], figures(report, "vivado")["wns_ns"]) == (40, 0.4)
    assert f"{vitis} set_part xcvu13p-flga2577-2-e" in calls(amd)
    assert "vivado create_clock -period 5.0000" in calls(amd)
    assert check(report, "timing")["detail"].endswith("for the HLS core")
    assert calls(amd).count("set_property HD.CLK_SRC BUFGCTRL_X0Y3 ap_clk") == 2
    before = calls(amd)
    assert before.count("csynth_design") == 1
    dae.cosim(built)
    dae.synth(built)
    assert calls(amd) == before
    handed_off = dae.handoff(built, built / "out", override="rtl-sim", reason="Verilator is left out of this test")
    with tarfile.open(handed_off["output"]) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {"firmware/ip/export.zip", "firmware/hls/vhdl/doubleae_core.vhd"} <= names


def test_the_latency_is_that_of_synthesis_and_not_of_the_cosimulation(built, amd):
    report = dae.cosim(built)
    of_vitis = [each for each in report["figures"] if each["name"] == "latency_cycles"]
    assert [(each["source"], each["value"]) for each in of_vitis] == [("hls-estimate", 8)]
    assert figures(report, "rtl-sim") == {"ii": 1}


NO_LICENCE = "ERROR: [Common 17-345] A valid license was not found for feature 'Synthesis' and/or device 'xcvu13p'."


@pytest.mark.parametrize(
    ("command", "line", "advice"),
    [
        ("synth_design", NO_LICENCE, "vivado has no licence"),
        ("synth_design", "ERROR: [Coretcl 2-106] Specified part could not be found.", "vivado does not know this part"),
        ("set_part", "ERROR: [HLS 200-1023] Part 'xcvu13p' is not installed.", "vitis_hls does not know this part"),
    ],
)
def test_a_missing_licence_or_part_is_a_missing_tool(built, amd, monkeypatch, capsys, command, line, advice):
    monkeypatch.setenv("STOP_IN", command)
    monkeypatch.setenv("STOP_WITH", line)
    assert run_command(["synth", str(built)]) == 2
    said = capsys.readouterr().err
    assert (line in said, advice in said) == (True, True)
    report = dae.report(built)
    assert ([each for each in report["evidence"] if each["status"] == "fail"], report["earlier_failures"]) == ([], [])


def test_any_other_error_fails_the_design_in_the_tools_own_words(built, amd, monkeypatch):
    monkeypatch.setenv("STOP_IN", "place_design")
    monkeypatch.setenv("STOP_WITH", "ERROR: [Place 30-640] This design requires more LUTs than the device has.")
    failed = check(dae.synth(built), "vivado-rtl")
    assert failed["status"] == "fail"
    assert failed["detail"].startswith("implement_rtl.tcl failed: ERROR: [Place 30-640] This design requires")
    assert '#     puts "ERROR: $message"' in (built / "build/logs/vendor_implement_rtl.log").read_text()


def test_a_failed_cosimulation_and_negative_hold_slack_fail(built, amd, monkeypatch):
    (amd / "cosim.rpt").write_text(reports.cosim("Fail"))
    (amd / "timing.rpt").write_text(reports.timing(whs=-0.2))
    monkeypatch.setenv("HOLD_SLACK", "-0.2")
    dae.cosim(built)
    report = dae.synth(built)
    assert [check(report, name)["status"] for name in ("vendor-cosim", "timing")] == ["fail", "fail"]
    assert "worst hold slack is -0.2" in (built / "build/logs/vendor_implement.log").read_text()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("csynth.xml", reports.csynth_xml(ii=2), "II = 2"),
        ("warning.txt", "WARNING: [HLS 200-626] read ports", "reads a port late"),
        pytest.param("sched.rpt", reports.schedule(registers=11), "registers_in on clock 11", id="late registers"),
    ],
)
def test_a_schedule_that_vitis_only_warns_of_fails_and_is_not_exported(built, amd, name, text, message):
    (amd / name).write_text(text)
    failed = check(dae.synth(built), "vendor-synth")
    assert (failed["status"], message in failed["detail"], "export_design" in calls(amd)) == ("fail", True, False)


def test_without_its_schedule_synthesis_does_not_pass(built, amd, caplog):
    (amd / "sched.rpt").unlink()
    unknown = check(dae.synth(built), "vendor-synth")
    assert (unknown["status"], "registers_in is not known" in unknown["detail"]) == ("not-run", True)
    assert "vendor-synth cannot pass" in caplog.text


def test_an_old_report_is_never_read_as_new(built, amd):
    assert check(dae.cosim(built), "vendor-cosim")["status"] == "pass"
    (built / "build/stages/vendor-cosim.json").unlink()
    (amd / "cosim.rpt").unlink()
    assert "ended without its report" in check(dae.cosim(built), "vendor-cosim")["detail"]


def test_a_hanging_tool_is_stopped_and_its_log_kept(built, amd, monkeypatch):
    (amd / "vitis_hls").write_text("#!/bin/sh\necho scheduling\nsleep 600\n")
    monkeypatch.setenv("DOUBLEAE_TIMEOUT_S", "1")
    failed = check(dae.synth(built), "vendor-synth")
    assert (failed["status"], "did not finish in 1 s" in failed["detail"]) == ("fail", True)
    assert (built / "build/logs/vendor_csynth.log").read_text() == "scheduling\n"


def test_a_path_with_spaces_is_refused_before_launching(built, amd, tmp_path):
    with pytest.raises(dae.InputError, match="spaces"):
        dae.synth(shutil.move(built, tmp_path / "my project"))
    assert not (amd / "calls.txt").exists()


def test_each_script_runs_by_hand_from_anywhere(built, amd, tmp_path):
    scripts = built / "build/hls/scripts"
    early = run("vitis_hls", "-f", scripts / "cosim.tcl", cwd=tmp_path)
    assert (early.returncode, "run csynth.tcl first" in early.stdout) == (1, True)
    for name in ("csim", "csynth", "cosim", "export"):
        assert run("vitis_hls", "-f", scripts / f"{name}.tcl", cwd=tmp_path).returncode == 0
    assert run("vivado", "-mode", "batch", "-source", scripts / "implement.tcl", cwd=tmp_path).returncode == 0
    assert "use the copy" in run("vitis_hls", "-f", ROOT / "vivado_scripts/csim.tcl").stdout


def test_the_stand_in_rejects_an_option_that_the_manual_lacks(built, amd):
    script = built / "build/hls/scripts/csynth.tcl"
    script.write_text(script.read_text().replace("csynth_design", "csynth_design -fast"))
    result = run("vitis_hls", "-f", script)
    assert (result.returncode, "no option -fast" in result.stdout) == (1, True)


@pytest.fixture
def vivado_alone(amd, without_plots):
    for name in ("vitis_hls", "vitis-run"):
        (amd / name).unlink()
    return amd


def test_vivado_takes_our_rtl_without_vitis_and_its_figures_are_not_the_hls_cores(small, vivado_alone):
    report = dae.synth(small)
    assert check(report, "vivado-rtl")["status"] == "pass"
    assert check(report, "vivado-rtl")["detail"].endswith("for our RTL")
    assert [check(report, name)["status"] for name in ("timing", "vendor-synth")] == ["not-run", "not-run"]
    assert (figures(report, "vivado-rtl")["lut"], figures(report, "vivado")) == (600, {})
    assert "rtl/doubleae_core.v" in calls(vivado_alone)
    assert "read_vhdl" not in calls(vivado_alone)
    edit_design(small, "budget", lut=599)
    assert check(dae.report(small), "budget")["detail"] == "lut is 600 by vivado-rtl, above 599, in our RTL"


def test_a_wrapper_has_figures_of_its_own_and_its_failure_outlives_a_pass_of_the_bare_core(built, vivado_alone):
    (vivado_alone / "utilization.rpt").write_text(reports.utilization(lut=99_999, top="doubleae_axi"))
    (vivado_alone / "timing.rpt").write_text(reports.timing(wns=-0.3, top="doubleae_axi"))
    report = dae.synth(built, wrapper="axi")
    assert (figures(report, "vivado-wrapper")["lut"], check(report, "budget")["status"]) == (99_999, "not-run")
    assert "synth_design -top doubleae_axi" in calls(vivado_alone)
    assert re.findall(r"HD.CLK_SRC \S+Y(\d) (\w+)", calls(vivado_alone)) == [
        ("3", "clk40"),
        ("4", "clk"),
        ("5", "s_axi_aclk"),
    ]
    (vivado_alone / "timing.rpt").write_text(reports.timing())
    failed = check(dae.synth(built), "vivado-rtl")
    assert failed["status"] == "fail"
    assert "for our RTL in doubleae_axi" in failed["detail"]
    with pytest.raises(dae.CheckFailed, match="vivado-rtl failed"):
        dae.handoff(built, built / "out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrapper": "axl"}, "did you mean 'axi'"),
        ({"wrapper": "gt"}, "not the Global Trigger's"),
        ({"wrapper": "axi", "vendor": False}, "only Vivado measures a wrapper"),
    ],
)
def test_a_wrapper_that_cannot_be_measured_is_refused(small, vivado_alone, options, message):
    with pytest.raises(dae.InputError, match=message):
        dae.synth(small, **options)


def test_reports_made_from_the_archive_come_back_as_our_rtls_under_any_name(built, vivado_alone, tmp_path):
    root = unpack(built, tmp_path)
    root = shutil.move(root, tmp_path / "archive")
    assert "no wrapper 'gt'" in run("make", "vivado", "WRAPPER=gt", cwd=root).stdout
    for wrapper in ("emp", "ipbus", "core"):
        result = run("make", "vivado", f"WRAPPER={wrapper}", cwd=root)
        assert result.returncode == 0, result.stdout + result.stderr
    results = root / "firmware/vivado/obj/core"
    text = reports.timing().replace("-file x", "-file vivado/obj/core/our_rtl_timing_summary.rpt")
    (results / "our_rtl_timing_summary.rpt").unlink()
    (results / "renamed.rpt").write_text(text)
    report = dae.report(built, vendor=results)
    assert check(report, "vivado-rtl")["status"] == "pass"
    assert "for the HLS core" not in check(report, "timing")["detail"]
    assert (figures(report, "vivado-rtl")["lut"], figures(report, "vivado")) == (600, {})
