"""Parses the reports of Vitis HLS and Vivado HLS."""

from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from doubleae_trigger.base import NOT_RUN, Check, Figure, status
from doubleae_trigger.firmware.tools._report_text import (
    HLS_RESOURCES,
    DamagedReport,
    Target,
    ToolReport,
    find_or_empty,
    find_required,
    make_figures,
    parse_number,
    require,
    require_whole_last_table,
    table_cells,
)

SUMMARY_RANK = (-1.0,)  # its counts differ slightly from the full report's, so it serves only alone
_COSIMULATION = "AMD HLS co-simulation"
_PART = r"^ *\* Target device: +(\S+)"


def _csynth_report(
    path: Path, tool: str, target: Target, values: dict[str, float | None], available: dict[str, float | None]
) -> ToolReport:
    """Make the report of a C synthesis from its parsed values, ranked so that the top function's comes out highest."""
    period_ns = target.period_ns
    cycles = values["latency_cycles"]
    if values["latency_ns"] is None and cycles is not None and period_ns:
        values["latency_ns"] = cycles * period_ns
    # Every sub-function has a report too. csynth.xml is the top's; failing that, the top holds the rest.
    rank = (path.name == "csynth.xml", values["lut"] or 0, values["ff"] or 0, path.suffix == ".xml")
    return ToolReport(path, "csynth", make_figures("hls-estimate", tool, values, available), rank=rank, target=target)


def parse_csynth_xml(path: Path, text: str) -> ToolReport:
    """Read the estimated latency, II, clock period and resources from a C synthesis report in XML."""
    require("<!DOCTYPE" not in text and "<!ENTITY" not in text, "plain XML")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise DamagedReport(str(error)) from None
    latency = "PerformanceEstimates/SummaryOfOverallLatency"
    require(root.find(latency) is not None and root.find("AreaEstimates/Resources") is not None, "the summary")

    def resources(group: str) -> dict[str, float | None]:
        found = {item.tag.removesuffix("48E"): item.text for item in root.iterfind(f"AreaEstimates/{group}/*")}
        return {name: parse_number(found.get(tag)) for name, tag in HLS_RESOURCES.items()}

    top, part, period = (
        root.findtext(f"UserAssignments/{tag}") for tag in ("TopModelName", "Part", "TargetClockPeriod")
    )
    values = {
        "latency_cycles": parse_number(root.findtext(f"{latency}/Worst-caseLatency")),
        "latency_ns": parse_number(root.findtext(f"{latency}/Worst-caseRealTimeLatency")),
        "ii": parse_number(root.findtext(f"{latency}/Interval-max")),
        "stage_delay_ns": parse_number(
            root.findtext("PerformanceEstimates/SummaryOfTimingAnalysis/EstimatedClockPeriod")
        ),
        **resources("Resources"),
    }
    product = "Vivado HLS" if root.find("UserAssignments/FlowTarget") is None else "Vitis HLS"
    tool = f"{product} {root.findtext('ReportVersion/Version')}"
    target = Target(top or "", part or "", parse_number(period))
    return _csynth_report(path, tool, target, values, resources("AvailableResources"))


def parse_csynth_text(path: Path, text: str) -> ToolReport:
    """Read the estimated latency, II, clock period and resources from one function's C synthesis report in text."""
    require("== Interface" in text and "== Utilization Estimates" in text, "a section")
    require_whole_last_table(text)
    product = find_required(r"== (\w+ HLS) Report", text, "the title")[1]
    version = find_required(r"^\* Version: +(\S+)", text, "the version")[1]
    clock = table_cells(find_required(r"^ *\|(?:ap_clk|default) .*", text, "the clock")[0])
    row = table_cells(find_required(r"^ *\| *(?:[0-9]+|\?) *\|.*", text.partition("+ Latency")[2], "the latency")[0])
    require(len(clock) >= 3 and len(row) in (5, 7), "a column")
    table = text.partition("== Utilization Estimates")[2]
    header_line = find_required(r"^\| +Name +\|.*", table, "the resource table")[0]
    header = [cell.removesuffix("48E") for cell in table_cells(header_line)]

    def resources(label: str) -> dict[str, float | None]:
        line = find_required(rf"^\|{label} *\|.*", table, f"the row {label}")[0]
        found = dict(zip(header, table_cells(line), strict=False))
        return {name: parse_number(found.get(tag)) for name, tag in HLS_RESOURCES.items()}

    values = {
        "latency_cycles": parse_number(row[1]),
        "latency_ns": parse_number(row[3]) if len(row) == 7 else None,
        "ii": parse_number(row[-2]),
        "stage_delay_ns": parse_number(clock[2]),
        **resources("Total"),
    }
    target = Target(find_or_empty(r"HLS Report for '(.*)'", text), find_or_empty(_PART, text), parse_number(clock[1]))
    return _csynth_report(path, f"{product} {version}", target, values, resources("Available"))


def parse_csynth_summary(path: Path, text: str) -> ToolReport:
    """Read the top function's latency, II and resources from csynth.rpt, where they are the first row of a table."""
    require("== HW Interfaces" in text and text.endswith("\n"), "the end")
    if text.rstrip().rpartition("\n")[2].lstrip().startswith(("|", "+-")):
        require_whole_last_table(text)
    version = find_required(r"^ *\* Version: +(\S+)", text, "the version")[1]
    header = table_cells(find_required(r"^ *\| +& Loops +\|.*", text, "the table of estimates")[0])
    top = table_cells(find_required(r"^ *\|\+ .*", text, "the top function's row")[0])
    row = dict(zip(header, top, strict=False))
    columns = {"latency_cycles": "(cycles)", "latency_ns": "(ns)", "ii": "Interval"}
    require(len(top) == len(header) and {*columns.values(), *map(str.upper, HLS_RESOURCES)} <= set(row), "a column")
    values = {name: parse_number(row[column]) for name, column in columns.items()}
    # A resource reads "228 (81%)", or "-" where none is used.
    counts = {name: row[name.upper()].partition(" ")[0] for name in HLS_RESOURCES}
    values |= {name: 0 if count == "-" else parse_number(count) for name, count in counts.items()}
    found = make_figures("hls-estimate", f"Vitis HLS {version}", values)
    target = Target(find_or_empty(r"Summary Report of '(.*)'", text), find_or_empty(_PART, text))
    return ToolReport(path, "csynth", found, rank=SUMMARY_RANK, target=target)


def _target_from_file_name(path: Path, kind: str) -> Target:
    """Return the target of a report that names its top function only in its file's name, TOP_KIND.rpt."""
    return Target(find_or_empty(rf"^(\w+)_{kind}\.rpt$", path.name))


def parse_cosim(path: Path, text: str) -> ToolReport:
    """Read the verdict of a co-simulation report, and if it passed, the measured latency and II."""
    require_whole_last_table(text)
    rows = [
        table_cells(find_required(rf"^\| *{language}\|.*", text, f"the row {language}")[0])
        for language in ("VHDL", "Verilog")
    ]
    require(all(len(row) >= 8 and row[1] in ("Pass", "Fail", "NA") for row in rows), "a status")
    ran = [row for row in rows if row[1] != "NA"]
    if not ran:
        return ToolReport(path, "cosim", (), (Check("vendor-cosim", NOT_RUN, f"{path.name} records no run"),))
    passed = all(row[1] == "Pass" for row in ran)
    values = {"latency_cycles": parse_number(ran[-1][4]), "ii": parse_number(ran[-1][7])} if passed else {}
    check = Check("vendor-cosim", status(passed), ", ".join(f"{row[0]}: {row[1]}" for row in ran))
    return ToolReport(
        path,
        "cosim",
        make_figures("rtl-sim", _COSIMULATION, values),
        (check,),
        target=_target_from_file_name(path, "cosim"),
    )


def without_cosimulated_latency(figures: Iterable[Figure]) -> tuple[Figure, ...]:
    """Leave out the latency that Vitis's co-simulation gave, as one must for a core without handshakes.

    Under ap_ctrl_none its bench starts a clock late, so only synthesis has the true figure.
    """
    return tuple(each for each in figures if (each.name, each.tool) != ("latency_cycles", _COSIMULATION))


def parse_export(path: Path, text: str) -> ToolReport:
    """Read Vivado's resources, slack and timing verdict from the report that an HLS export writes."""
    verdict = find_required(r"^(Timing met|Timing not met|No Sequential Path)", text, "the timing verdict")[1]
    routed = "Post-Implementation Resource usage" in text
    usage = text.rpartition("Resource usage")[2]
    values = {
        name: parse_number(find_required(rf"^{name.upper()}: +(\S+)", usage, name.upper())[1]) for name in HLS_RESOURCES
    }
    step = "implementation" if routed else "synthesis"
    required, achieved = (
        parse_number(find_required(rf"^CP {key}: *(\S+)", text, f"CP {key}")[1])
        for key in ("required", f"achieved post-{step}")
    )
    values["wns_ns"] = None if required is None or achieved is None else round(required - achieved, 3)
    checks: tuple[Check, ...] = ()
    if verdict != "No Sequential Path":
        checks = (Check("timing", status(verdict == "Timing met"), f"post-{step}: {verdict}"),)
    found = make_figures("vivado", f"Vivado, post-{step}, through HLS export", values)
    target = Target(
        _target_from_file_name(path, "export").top, find_or_empty(r"^Device target: +(\S+)", text), required
    )
    return ToolReport(path, "export", found, checks, rank=(routed,), step=int(routed), target=target)
