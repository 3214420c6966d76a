import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.firmware.tools import parse_report
from tests.firmware.tools import reports
from tests.support import check, figures, shared

NAMES = ("latency_cycles", "latency_ns", "ii", "lut", "ff", "dsp", "bram", "wns_ns", "whs_ns")
_ = None
# Read from the files by eye: the exit status, then each source's figures in the order of NAMES.
REAL = {
    "vitis-2022.2": (0, {"hls-estimate": (15, 75, 1, 116694, 24233, 2557, 8, _, _)}),
    "vitis-2024.1-combinational": (0, {"hls-estimate": (0, 0, 1, 44405, 838, 42, 0, _, _)}),
    "vivado-hls-2019.2": (
        0,
        {
            "hls-estimate": (10, 50, 1, 112473, 15168, 3317, 4, _, _),
            "vivado": (_, _, _, 60597, 14719, 3306, 1.5, _, _),
            "rtl-sim": (10, _, _, _, _, _, _, _, _),
        },
    ),
    "vivado-hls-2020.1": (
        0,
        {"hls-estimate": (10, 50, 8, 2532, 7969, 73, 0, _, _), "vivado": (_, _, _, 1526, 2428, 66, 0, _, _)},
    ),
    "vivado-2025.1-timing-met": (
        0,
        {"hls-estimate": (3, 15, 1, 8851, 494, 20, 0, _, _), "vivado": (_, _, _, 3837, 209, 40, 2, 0.451, 0.055)},
    ),
    "vivado-2025.1-hold-failed": (1, {"vivado": (_, _, _, _, _, _, _, 0.822, -0.267)}),
    "cosim-failed": (1, {}),
    "summary-only": (0, {"hls-estimate": (_, _, _, 15637, 7008, 14, 228, _, _)}),
    "versal-rows": (0, {"vivado": (_, _, _, 1906, 3019, 3, 1, _, _)}),
    "vitis-2025.1-side-files": (
        0,
        {
            "hls-estimate": (117, 1170, 100, 2625, 2722, 3, 4, _, _),
            "rtl-sim": (140, _, _, _, _, _, _, _, _),
            "vivado": (_, _, _, 1906, 3019, 3, 1, 7.155, _),
        },
    ),
    "vitis-2025.1-side-files/syn_report": (0, {"hls-estimate": (117, 1170, 100, 2625, 2722, 3, 4, _, _)}),
    "vitis-2025.1-side-files/sim_report": (0, {"rtl-sim": (140, _, _, _, _, _, _, _, _)}),
    "vitis-2025.1-side-files/impl_report_verilog": (0, {"vivado": (_, _, _, 1906, 3019, 3, 2, 7.155, _)}),
    "vitis-2025.1-side-files/impl_verilog_project.runs_impl_1": (0, {"vivado": (_, _, _, 1906, 3019, 3, 1, _, _)}),
}
MADE = [
    reports.csynth_xml(),
    reports.csynth_text(),
    reports.csynth_summary(),
    reports.cosim(),
    reports.export(),
    reports.utilization(),
    reports.timing(),
]


@pytest.mark.parametrize("folder", REAL)
def test_real_reports_give_the_figures_a_person_reads(folder, capsys):
    status = run(["report", "--vendor", str(shared(f"vendor-reports/{folder}")), "--json"])
    report = json.loads(capsys.readouterr().out)
    sources = {figure["source"] for figure in report["figures"]}
    assert (status, {source: tuple(map(figures(report, source).get, NAMES)) for source in sources}) == REAL[folder]


@pytest.mark.parametrize(
    "stem", ["vitis-2022.2/myproject", "vivado-hls-2020.1/myproject", "vitis-2024.1-combinational/Topo2A_AD_proj"]
)
def test_real_text_and_xml_reports_agree(stem):
    text, xml = (parse_report(shared(f"vendor-reports/{stem}_csynth.{kind}")) for kind in ("rpt", "xml"))
    assert text.figures == xml.figures


def test_every_real_report_is_refused_when_cut(tmp_path):
    for path in filter(parse_report, sorted(shared("vendor-reports").rglob("*.[rx][pm][tl]"))):
        for share in (0, 0.05, 0.3, 0.5, 0.7, 0.9, 0.97):
            (tmp_path / path.name).write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
            with pytest.raises(dae.InputError, match=path.name):
                parse_report(tmp_path / path.name)


def read(folder, **files):
    for name, text in files.items():
        path = folder / name.replace("__", "/").replace("_rpt", ".rpt").replace("_xml", ".xml")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return dae.report(vendor=folder)


def test_a_text_report_converts_its_units(tmp_path):
    found = figures(read(tmp_path, top_csynth_rpt=reports.csynth_text()), "hls-estimate")
    assert found == {
        "latency_cycles": 300,
        "latency_ns": 1200,
        "ii": 2,
        "stage_delay_ns": 3.1,
        "lut": 500,
        "ff": 40,
        "dsp": 3,
        "bram": 2,
    }


def test_a_summary_serves_alone_and_yields_to_the_tops_full_report(tmp_path):
    found = figures(read(tmp_path, csynth_rpt=reports.csynth_summary()), "hls-estimate")
    assert found == {"latency_cycles": 250, "latency_ns": 1250, "ii": 1, "lut": 502, "ff": 40, "dsp": 3, "bram": 0}
    inner = reports.csynth_text().replace("'top'", "'inner'")
    assert figures(read(tmp_path, inner_csynth_rpt=inner), "hls-estimate")["lut"] == 502
    assert figures(read(tmp_path, top_csynth_rpt=reports.csynth_text()), "hls-estimate")["lut"] == 500


def test_side_files_are_passed_over(tmp_path):
    report = read(
        tmp_path,
        cosim_options_xml="<cosim_options>\n</cosim_options>",
        export_impl_xml="<profile>\n<RunData/></profile>\n",
        csynth_design_size_xml='<design_size title="Design Size Report"/>\n',
        top_route_status_rpt="Design Route Status\n  # of logical nets : 5 :\n",
        top_clock_utilization_rpt="Copyright\n| Command : report_clock_utilization -file x\n",
        top_cosim_rpt=reports.cosim(),
    )
    assert (report["verdict"], report["reports"]) == ("pass", ["top_cosim.rpt"])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("export_impl_xml", reports.export_xml(True), reports.export_xml(False)),
        ("export_impl_rpt", reports.export_summary(True), reports.export_summary(False)),
        ("route_status_rpt", reports.route_status(0), reports.route_status(10)),
        ("paths_rpt", reports.timing_paths(True), reports.timing_paths(False)),
    ],
    ids=["export xml", "export summary", "route status", "paths"],
)
def test_a_failure_that_only_a_side_file_records_is_no_pass(tmp_path, name, good, bad):
    assert read(tmp_path, top_cosim_rpt=reports.cosim(), **{f"impl__{name}": good})["verdict"] == "pass"
    for others in ({}, {"top_export_rpt": reports.export()}):
        with pytest.raises(dae.InputError, match=f"{name[:-4]}.* records that"):
            read(tmp_path, **{f"impl__{name}": bad}, **others)
    assert read(tmp_path, top_export_rpt=reports.export(5.2))["verdict"] == "fail"


def test_a_side_file_of_a_miss_before_routing_is_passed_over(tmp_path):
    report = read(
        tmp_path,
        export_syn_xml=reports.export_xml(False, "synth"),
        export_syn_rpt=reports.export_summary(False, "RTL Synthesis"),
        paths_rpt=reports.timing_paths(False, "Synthesized"),
        top_export_rpt=reports.export(),
        deep__empty_rpt="",
    )
    assert (report["verdict"], report["reports"]) == ("pass", ["top_export.rpt"])


def test_a_real_side_file_that_records_a_failure_is_no_pass(tmp_path):
    real = shared("vendor-reports/vitis-2025.1-side-files/impl_report_verilog/export_impl.xml").read_text()
    failed = real.replace("<TIMING_MET>TRUE", "<TIMING_MET>FALSE")
    with pytest.raises(dae.InputError, match=r"export_impl\.xml records that timing"):
        read(tmp_path, top_cosim_rpt=reports.cosim(), export_impl_xml=failed)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("post_route_timing_rpt", ""),
        ("top_timing_routed_rpt", ""),
        ("vivado_synth_rpt", ""),
        ("any_rpt", "Copyright Xilinx\n-----\n| Tool Version : Vivado v.2023.1\n"),
        ("any_rpt", "Copyright Xilinx\n-----\n| Command      : report_timing_su"),
    ],
)
def test_a_report_cut_at_its_start_is_no_side_file_in_a_subfolder(tmp_path, name, text):
    with pytest.raises(dae.InputError, match=rf"{name[:-4]}\.rpt is cut off"):
        read(tmp_path, top_cosim_rpt=reports.cosim(), **{f"impl__{name}": text})


def test_versals_rows_are_read(tmp_path):
    report = read(tmp_path, utilization_rpt=reports.utilization(registers="Registers", dsp="DSP Slices"))
    assert figures(report, "vivado") == {"lut": 600, "ff": 71, "dsp": 0, "bram": 0}


def test_an_unknown_value_is_absent_and_never_zero(tmp_path):
    found = figures(read(tmp_path, csynth_xml=reports.csynth_xml("undef", "undef")), "hls-estimate")
    assert set(found) == {"lut", "ff", "dsp", "bram"}


def test_the_top_function_and_the_routed_design_are_chosen(tmp_path):
    report = read(
        tmp_path,
        syn__a_csynth_xml=reports.csynth_xml(lut=10),
        syn__z_csynth_xml=reports.csynth_xml(lut=900),
        impl__component_xml="<component/>",
        a_rpt=reports.utilization(777, "Synthesized"),
        b_rpt=reports.utilization(600),
    )
    assert (figures(report, "hls-estimate")["lut"], figures(report, "vivado")["lut"]) == (900, 600)


@pytest.mark.parametrize(
    ("text", "name", "state"),
    [
        (reports.timing(), "timing", "pass"),
        (reports.timing(wns=-0.001), "timing", "fail"),
        (reports.timing(whs=-0.001), "timing", "fail"),
        (reports.timing("NA", "NA"), "timing", "not-run"),
        (reports.export(), "timing", "pass"),
        (reports.export(5.2), "timing", "fail"),
        (reports.cosim(), "vendor-cosim", "pass"),
        (reports.cosim("Fail"), "vendor-cosim", "fail"),
        (reports.cosim("NA"), "vendor-cosim", "not-run"),
    ],
)
def test_verdicts(tmp_path, text, name, state):
    assert check(read(tmp_path, any_rpt=text), name)["status"] == state


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "holds no report"),
        ({"notes_rpt": "hello", "a_rpt": reports.timing()}, r"notes\.rpt is cut off, or is not"),
        ({"deep__top_cosim_rpt": reports.cosim()[:-9]}, r"top_cosim\.rpt is cut off"),
        ({"a__csynth_xml": reports.csynth_xml(), "b__csynth_xml": reports.csynth_xml(lut=1)}, "different runs"),
    ],
)
def test_a_folder_that_cannot_be_trusted_is_refused(tmp_path, files, message):
    with pytest.raises(dae.InputError, match=message):
        read(tmp_path, **files)


def test_hls_estimates_of_lut_and_ff_are_shown_and_never_gate(small, tmp_path):
    read(tmp_path / "v", csynth_xml=reports.csynth_xml(lut=99_999))
    report = dae.report(small, vendor=tmp_path / "v")
    assert (figures(report, "hls-estimate")["lut"], check(report, "budget")["status"]) == (99_999, "not-run")
    assert check(report, "budget")["detail"].startswith("lut, ff not measured")
    read(tmp_path / "v", u_rpt=reports.utilization())
    assert check(dae.report(small, vendor=tmp_path / "v"), "budget")["status"] == "pass"


def test_vivados_counts_and_the_hls_schedule_are_held_to_the_budget(small, tmp_path):
    read(tmp_path / "v", csynth_xml=reports.csynth_xml(ii=2), u_rpt=reports.utilization(12_001))
    failed = check(dae.report(small, vendor=tmp_path / "v"), "budget")
    assert failed["detail"].split("; ") == [
        "ii is 2 by hls-estimate, above 1, in the HLS core",
        "lut is 12001 by vivado, above 12000, in the HLS core",
    ]


@settings(max_examples=600)
@given(
    st.sampled_from(MADE),
    st.floats(0, 1),
    st.integers(0, 40),
    st.text("|+-. \n0179e?<>NA", max_size=6) | st.text(max_size=3),
)
def test_a_mangled_report_is_read_or_refused_but_never_crashes(tmp_path, text, where, removed, inserted):
    at = int(where * len(text))
    (tmp_path / "x.rpt").write_text(text[:at] + inserted + text[at + removed :])
    with contextlib.suppress(dae.InputError):
        report = parse_report(tmp_path / "x.rpt")
        assert report is None or all(isinstance(figure.value, int | float) for figure in report.figures)


@pytest.mark.parametrize("layout", [{"pblock": True, "bram": 0.5}, {"bram": "0,5"}])
def test_a_pblocks_columns_and_a_decimal_comma_give_what_is_used(tmp_path, layout):
    (tmp_path / "utilization.rpt").write_text(reports.utilization(lut=13_100, **layout))
    assert figures(dae.report(vendor=tmp_path), "vivado") == {"lut": 13_100, "ff": 71, "dsp": 0, "bram": 0.5}


@pytest.mark.parametrize(("name", "bram"), [("vivado-pblock-columns", 0), ("vivado-decimal-comma", 0.5)])
def test_whole_reports_of_those_kinds(name, bram):
    found = figures(dae.report(vendor=shared(f"failing/{name}")), "vivado")
    assert (found["lut"], found["dsp"], found["bram"]) == (13_100, 4, bram)


def test_negative_slack_with_a_decimal_comma_fails(tmp_path):
    (tmp_path / "timing.rpt").write_text(reports.timing(wns="-0,25", whs="0,02"))
    report = dae.report(vendor=tmp_path)
    assert (report["verdict"], figures(report, "vivado")["wns_ns"]) == ("fail", -0.25)


@pytest.mark.parametrize(("protocol", "measured"), [("ap_ctrl_none", None), ("ap_ctrl_hs", 8)])
def test_cosimulation_measures_a_latency_only_with_handshakes(tmp_path, protocol, measured):
    ports = f"<InterfaceSummary><IOProtocol>{protocol}</IOProtocol></InterfaceSummary></profile>"
    (tmp_path / "csynth.xml").write_text(reports.csynth_xml(latency=9).replace("</profile>", ports))
    (tmp_path / "top_cosim.rpt").write_text(reports.cosim())
    report = dae.report(vendor=tmp_path)
    assert figures(report, "hls-estimate")["latency_cycles"] == 9
    assert figures(report, "rtl-sim").get("latency_cycles") == measured
