"""Parsers for the reports of Vivado."""

import re
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base import NOT_RUN, OUR_RTL, VIVADO_RTL, VIVADO_WRAPPER, Check, status
from doubleae_trigger.firmware.tools._report_text import (
    BRAM_36K,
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

_VIVADO_RESOURCES = {
    "lut": "(?:CLB|Slice) LUTs",
    "ff": "(?:CLB |Slice )?Registers",
    "dsp": "(?:DSPs|DSP Slices)",
    "bram": "Block RAM Tile",
}
_STATES = ("synthesized", "optimized", "placed", "physopt", "routed", "postroute")
OUR_RTL_PREFIX = "our_rtl_"  # implement_rtl.tcl names its reports so, since both forms of the core have one top


def _header(text: str) -> tuple[str, int, Target]:
    """The tool, how far it had come, and what it worked on."""
    version = find(r"^\| Tool Version *: Vivado v\.(\S+)", text, "the version")[1]
    state = stated(r"^\| Design State *:(.*)", text).strip().lower()
    target = Target(stated(r"^\| Design +: (\S+)", text), stated(r"^\| Device +: (\S+)", text))
    progress = max((rank for rank, word in enumerate(_STATES) if word in state), default=0)
    return f"Vivado {version}" + (f", {state}" if state else ""), progress, target


def _attributed(report: ToolReport, text: str) -> ToolReport:
    """As a report of our RTL, if its name says so, or the name that Vivado wrote it under."""
    if OUR_RTL_PREFIX not in report.path.name + stated(r"^\| Command .*[ /](\S+\.rpt)", text):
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
    headings = re.findall(r"^[0-9]+\. .*", text, re.MULTILINE)
    need(headings and all(headings.count(heading) == 2 for heading in headings), "a section of its contents")
    need("+-" in text.rpartition(headings[-1])[2], "the last table")
    ends_with_a_table(re.sub(r"^\* Note.*", "", text, flags=re.MULTILINE))
    used, available = {}, {}
    for name, label in _VIVADO_RESOURCES.items():
        row = cells(find(rf"^\| {label}\*? +\|.*", text, f"the row for {name}")[0])
        need(len(row) >= 5, "a column")
        used[name], available[name] = number(row[1]), number(row[-2])
    tool, step, target = _header(text)
    found = figures("vivado", tool, used, available, BRAM_36K)
    return _attributed(ToolReport(path, "utilization", found, (), (step,), step, target), text)


def parse_timing(path: Path, text: str) -> ToolReport:
    summary = text.partition("| Design Timing Summary")[2]
    header, values = find(r"^ *(WNS\(ns\).*)\n[- ]+\n(.*)", summary, "the timing summary").groups()
    columns = re.split(r" {2,}", header.strip())
    need(len(columns) == len(values.split()), "a column")
    row = dict(zip(columns, values.split(), strict=True))
    wns, whs, pulse = (number(row.get(f"{key}(ns)")) for key in ("WNS", "WHS", "WPWS"))
    need("| Timing Details" in summary and text.endswith("\n\n"), "the end")
    need(pulse is None or "High Pulse Width" in summary, "the pulse width section")
    tool, step, target = _header(text)
    # A row of the clock summary holds a name, a waveform in braces and the period.
    if len(periods := re.findall(r"^ *\S+ +\{[0-9. ]+\} +([0-9.]+) ", summary, re.MULTILINE)) == 1:
        target = replace(target, period_ns=number(periods[0]))
    if wns is None:
        check = Check("timing", NOT_RUN, f"{path.name} has no constrained path")
    else:
        met = min(wns, whs or 0, pulse or 0) >= 0 and "Timing constraints are not met" not in summary
        check = Check(
            "timing",
            status(met),
            f"{tool}: setup slack {wns} ns, hold slack {'unknown' if whs is None else f'{whs} ns'}",
        )
    found = figures("vivado", tool, {"wns_ns": wns, "whs_ns": whs})
    return _attributed(ToolReport(path, "timing", found, (check,), (step,), step, target), text)
