"""Parses the reports of Vivado."""

import re
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base import NOT_RUN, OUR_RTL, VIVADO_RTL, VIVADO_WRAPPER, Check, status
from doubleae_trigger.firmware.tools._report_text import (
    BRAM_36K,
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

_VIVADO_RESOURCES = {
    "lut": "(?:CLB|Slice) LUTs",
    "ff": "(?:CLB |Slice )?Registers",
    "dsp": "(?:DSPs|DSP Slices)",
    "bram": "Block RAM Tile",
}
_STATES = ("synthesized", "optimized", "placed", "physopt", "routed", "postroute")
OUR_RTL_PREFIX = "our_rtl_"  # implement_rtl.tcl names its reports so, since both forms of the core have one top


def _parse_header(text: str) -> tuple[str, int, Target]:
    """Return a report's tool and design state as text, that state's place in the flow, and the report's target."""
    version = find_required(r"^\| Tool Version *: Vivado v\.(\S+)", text, "the version")[1]
    state = find_or_empty(r"^\| Design State *:(.*)", text).strip().lower()
    target = Target(find_or_empty(r"^\| Design +: (\S+)", text), find_or_empty(r"^\| Device +: (\S+)", text))
    progress = max((rank for rank, word in enumerate(_STATES) if word in state), default=0)
    return f"Vivado {version}" + (f", {state}" if state else ""), progress, target


def _mark_if_of_our_rtl(report: ToolReport, text: str) -> ToolReport:
    """Return the report, relabelled as one of our RTL if its file's name, now or as Vivado wrote it, says so."""
    if OUR_RTL_PREFIX not in report.path.name + find_or_empty(r"^\| Command .*[ /](\S+\.rpt)", text):
        return report
    top = report.target.top
    is_alone = not top or top.endswith("_core")
    source, what = (VIVADO_RTL, OUR_RTL) if is_alone else (VIVADO_WRAPPER, f"{OUR_RTL} in {top}")
    return replace(
        report,
        kind=f"{report.kind} of {top}",
        figures=tuple(replace(each, source=source, tool=f"{each.tool}, on {what}") for each in report.figures),
        checks=tuple(replace(each, name=VIVADO_RTL, detail=f"{each.detail}, for {what}") for each in report.checks),
        of_our_rtl=True,
    )


def parse_utilization(path: Path, text: str) -> ToolReport:
    """Read the LUTs, flip-flops, DSP slices and block RAMs, used and available, from Vivado's utilization report."""
    headings = re.findall(r"^[0-9]+\. .*", text, re.MULTILINE)
    require(headings and all(headings.count(heading) == 2 for heading in headings), "a section of its contents")
    require("+-" in text.rpartition(headings[-1])[2], "the last table")
    require_whole_last_table(re.sub(r"^\* Note.*", "", text, flags=re.MULTILINE))
    used, available = {}, {}
    for name, label in _VIVADO_RESOURCES.items():
        line = find_required(rf"^\| {label}\*? +\|.*", text, f"the row for {name}")
        row = table_cells(line[0])
        # The tables of a Pblock have the columns Parent, Child and Non-Assigned before Used.
        header = text[: line.start()].rpartition("Site Type")[2].partition("\n")[0]
        used_at = max(header.partition("Used")[0].count("|"), 1)
        require(len(row) >= used_at + 4, "a column")
        used[name], available[name] = parse_number(row[used_at]), parse_number(row[-2])
    tool, step, target = _parse_header(text)
    found = make_figures("vivado", tool, used, available, BRAM_36K)
    return _mark_if_of_our_rtl(ToolReport(path, "utilization", found, (), rank=(step,), step=step, target=target), text)


def parse_timing(path: Path, text: str) -> ToolReport:
    """Read the setup and hold slack from Vivado's timing summary, and check whether timing is met."""
    summary = text.partition("| Design Timing Summary")[2]
    header, values = find_required(r"^ *(WNS\(ns\).*)\n[- ]+\n(.*)", summary, "the timing summary").groups()
    columns = re.split(r" {2,}", header.strip())
    require(len(columns) == len(values.split()), "a column")
    row = dict(zip(columns, values.split(), strict=True))
    wns, whs, pulse = (parse_number(row.get(f"{key}(ns)")) for key in ("WNS", "WHS", "WPWS"))
    require("| Timing Details" in summary and text.endswith("\n\n"), "the end")
    require(pulse is None or "High Pulse Width" in summary, "the pulse width section")
    tool, step, target = _parse_header(text)
    # A row of the clock summary holds a name, a waveform in braces and the period.
    periods = re.findall(r"^ *\S+ +\{[0-9., ]+\} +([0-9.,]+) ", summary, re.MULTILINE)
    if len(periods) == 1:
        target = replace(target, period_ns=parse_number(periods[0]))
    if wns is None:
        check = Check("timing", NOT_RUN, f"{path.name} has no constrained path")
    else:
        met = min(wns, whs or 0, pulse or 0) >= 0 and "Timing constraints are not met" not in summary
        hold_slack = "unknown" if whs is None else f"{whs} ns"
        check = Check("timing", status(met), f"{tool}: setup slack {wns} ns, hold slack {hold_slack}")
    found = make_figures("vivado", tool, {"wns_ns": wns, "whs_ns": whs})
    return _mark_if_of_our_rtl(
        ToolReport(path, "timing", found, (check,), rank=(step,), step=step, target=target), text
    )
