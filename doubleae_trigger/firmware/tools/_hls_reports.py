"""Parsers for the reports of Vitis HLS and Vivado HLS."""

from pathlib import Path
from xml.etree import ElementTree

from doubleae_trigger.base import NOT_RUN, Check, status
from doubleae_trigger.firmware.tools._report_text import (
    HLS_RESOURCES,
    Damaged,
    Target,
    ToolReport,
    cells,
    ends_with_a_table,
    figures,
    find,
    need,
    number,
    stated,
)

SUMMARY_RANK = (-1.0,)  # its counts differ slightly from the full report's, so it serves only alone
_PART = r"^ *\* Target device: +(\S+)"


def _csynth(
    path: Path, tool: str, target: Target, values: dict[str, float | None], available: dict[str, float | None]
) -> ToolReport:
    period_ns, cycles = target.period_ns, values["latency_cycles"]
    if values["latency_ns"] is None and cycles is not None and period_ns:
        values["latency_ns"] = cycles * period_ns
    # Every sub-function has a report too. csynth.xml is the top's; failing that, the top holds the rest.
    rank = (path.name == "csynth.xml", values["lut"] or 0, values["ff"] or 0, path.suffix == ".xml")
    return ToolReport(path, "csynth", figures("hls-estimate", tool, values, available), rank=rank, target=target)


def parse_csynth_xml(path: Path, text: str) -> ToolReport:
    need("<!DOCTYPE" not in text and "<!ENTITY" not in text, "plain XML")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise Damaged(str(error)) from None
    latency = "PerformanceEstimates/SummaryOfOverallLatency"
    need(root.find(latency) is not None and root.find("AreaEstimates/Resources") is not None, "the summary")

    def resources(group: str) -> dict[str, float | None]:
        found = {item.tag.removesuffix("48E"): item.text for item in root.iterfind(f"AreaEstimates/{group}/*")}
        return {name: number(found.get(tag)) for name, tag in HLS_RESOURCES.items()}

    top, part, period = (
        root.findtext(f"UserAssignments/{tag}") for tag in ("TopModelName", "Part", "TargetClockPeriod")
    )
    values = {
        "latency_cycles": number(root.findtext(f"{latency}/Worst-caseLatency")),
        "latency_ns": number(root.findtext(f"{latency}/Worst-caseRealTimeLatency")),
        "ii": number(root.findtext(f"{latency}/Interval-max")),
        "stage_delay_ns": number(root.findtext("PerformanceEstimates/SummaryOfTimingAnalysis/EstimatedClockPeriod")),
        **resources("Resources"),
    }
    product = "Vivado HLS" if root.find("UserAssignments/FlowTarget") is None else "Vitis HLS"
    tool, target = f"{product} {root.findtext('ReportVersion/Version')}", Target(top or "", part or "", number(period))
    return _csynth(path, tool, target, values, resources("AvailableResources"))


def parse_csynth_text(path: Path, text: str) -> ToolReport:
    need("== Interface" in text and "== Utilization Estimates" in text, "a section")
    ends_with_a_table(text)
    product, version = (
        find(r"== (\w+ HLS) Report", text, "the title")[1],
        find(r"^\* Version: +(\S+)", text, "the version")[1],
    )
    clock = cells(find(r"^ *\|(?:ap_clk|default) .*", text, "the clock")[0])
    row = cells(find(r"^ *\| *(?:[0-9]+|\?) *\|.*", text.partition("+ Latency")[2], "the latency")[0])
    need(len(clock) >= 3 and len(row) in (5, 7), "a column")
    table = text.partition("== Utilization Estimates")[2]
    header = [cell.removesuffix("48E") for cell in cells(find(r"^\| +Name +\|.*", table, "the resource table")[0])]

    def resources(label: str) -> dict[str, float | None]:
        found = dict(zip(header, cells(find(rf"^\|{label} *\|.*", table, f"the row {label}")[0]), strict=False))
        return {name: number(found.get(tag)) for name, tag in HLS_RESOURCES.items()}

    values = {
        "latency_cycles": number(row[1]),
        "latency_ns": number(row[3]) if len(row) == 7 else None,
        "ii": number(row[-2]),
        "stage_delay_ns": number(clock[2]),
        **resources("Total"),
    }
    target = Target(stated(r"HLS Report for '(.*)'", text), stated(_PART, text), number(clock[1]))
    return _csynth(path, f"{product} {version}", target, values, resources("Available"))


def parse_csynth_summary(path: Path, text: str) -> ToolReport:
    """csynth.rpt, whose first table has a row for each module and loop, the top function's first."""
    need("== HW Interfaces" in text and text.endswith("\n"), "the end")
    if text.rstrip().rpartition("\n")[2].lstrip().startswith(("|", "+-")):
        ends_with_a_table(text)
    version = find(r"^ *\* Version: +(\S+)", text, "the version")[1]
    header = cells(find(r"^ *\| +& Loops +\|.*", text, "the table of estimates")[0])
    top = cells(find(r"^ *\|\+ .*", text, "the top function's row")[0])
    row = dict(zip(header, top, strict=False))
    columns = {"latency_cycles": "(cycles)", "latency_ns": "(ns)", "ii": "Interval"}
    need(len(top) == len(header) and {*columns.values(), *map(str.upper, HLS_RESOURCES)} <= set(row), "a column")
    values = {name: number(row[column]) for name, column in columns.items()}
    # A resource reads "228 (81%)", or "-" where none is used.
    counts = {name: row[name.upper()].partition(" ")[0] for name in HLS_RESOURCES}
    values |= {name: 0 if count == "-" else number(count) for name, count in counts.items()}
    found = figures("hls-estimate", f"Vitis HLS {version}", values)
    target = Target(stated(r"Summary Report of '(.*)'", text), stated(_PART, text))
    return ToolReport(path, "csynth", found, rank=SUMMARY_RANK, target=target)


def _named(path: Path, kind: str) -> Target:
    """For a report that names its top function only in its file's name."""
    return Target(stated(rf"^(\w+)_{kind}\.rpt$", path.name))


def parse_cosim(path: Path, text: str) -> ToolReport:
    ends_with_a_table(text)
    rows = [cells(find(rf"^\| *{language}\|.*", text, f"the row {language}")[0]) for language in ("VHDL", "Verilog")]
    need(all(len(row) >= 8 and row[1] in ("Pass", "Fail", "NA") for row in rows), "a status")
    if not (ran := [row for row in rows if row[1] != "NA"]):
        return ToolReport(path, "cosim", (), (Check("vendor-cosim", NOT_RUN, f"{path.name} records no run"),))
    passed = all(row[1] == "Pass" for row in ran)
    values = {"latency_cycles": number(ran[-1][4]), "ii": number(ran[-1][7])} if passed else {}
    check = Check("vendor-cosim", status(passed), ", ".join(f"{row[0]}: {row[1]}" for row in ran))
    return ToolReport(
        path, "cosim", figures("rtl-sim", "AMD HLS co-simulation", values), (check,), target=_named(path, "cosim")
    )


def parse_export(path: Path, text: str) -> ToolReport:
    verdict = find(r"^(Timing met|Timing not met|No Sequential Path)", text, "the timing verdict")[1]
    routed = "Post-Implementation Resource usage" in text
    usage = text.rpartition("Resource usage")[2]
    values = {name: number(find(rf"^{name.upper()}: +(\S+)", usage, name.upper())[1]) for name in HLS_RESOURCES}
    step = "implementation" if routed else "synthesis"
    required, achieved = (
        number(find(rf"^CP {key}: *(\S+)", text, f"CP {key}")[1]) for key in ("required", f"achieved post-{step}")
    )
    values["wns_ns"] = None if required is None or achieved is None else round(required - achieved, 3)
    checks = (
        ()
        if verdict.startswith("No")
        else (Check("timing", status(verdict == "Timing met"), f"post-{step}: {verdict}"),)
    )
    found = figures("vivado", f"Vivado, post-{step}, through HLS export", values)
    target = Target(_named(path, "export").top, stated(r"^Device target: +(\S+)", text), required)
    return ToolReport(path, "export", found, checks, (routed,), int(routed), target)
