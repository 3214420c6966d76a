"""Recognises a single report of Vitis HLS, Vivado HLS or Vivado by its content, and parses it.

hls4ml's own parsers want its folder layout, and take a cut-off file for a whole one.
"""

import re
from collections.abc import Callable
from pathlib import Path

from doubleae_trigger.base import MEBIBYTE, InputError, read_text
from doubleae_trigger.firmware.tools import _hls_reports, _vivado_reports
from doubleae_trigger.firmware.tools._report_text import DamagedReport, ToolReport

MAX_REPORT_BYTES = 256 * MEBIBYTE
_SIGNATURE_CHARACTERS = 4000
_PARSERS: tuple[tuple[str, Callable[[Path, str], ToolReport]], ...] = (
    (r"\A\s*(<\?xml[^>]*>\s*)?<profile>\s*<ReportVersion>", _hls_reports.parse_csynth_xml),
    (r"^== Vi(tis|vado) HLS Report for", _hls_reports.parse_csynth_text),
    (r"^== Synthesis Summary Report of", _hls_reports.parse_csynth_summary),
    (r"RTL +\+ +Status", _hls_reports.parse_cosim),
    (r"^#=== Post-\w+ Resource usage", _hls_reports.parse_export),
    (r"^\| Command +: report_utilization", _vivado_reports.parse_utilization),
    (r"^\| Command +: report_timing_summary", _vivado_reports.parse_timing),
)
# Reports that hold nothing which the others do not, though their names may suggest it.
_SIDE_REPORTS = re.compile(
    r"== Design Size Report|== (RTL Synthesis|Place & Route) .*Summary"
    r"|^\| Command +: report_(?!timing_summary|utilization)\w+\s|^\| Command +: report_utilization .*-hierarchical",
    re.MULTILINE,
)
_OUR_NAMES = re.compile(
    r"(csynth\.xml|(csynth|_cosim|_export|vivado_synth|timing(_routed|_synth)?)\.rpt"
    r"|(utili[sz]ation|_util|timing_summary).*\.rpt)$"
)
_VIVADO_HEADER_ALONE = re.compile(r"\s*Copyright.*(\n[-|].*)*\n?")
# How side files say that the routed design failed. A miss at an earlier step may yet be made good.
_SIDE_FAILURES = (
    (r"<RUN_TYPE>impl<", r"<TIMING_MET>FALSE", "timing was not met"),
    (r"^== Place & Route ", r"(?i)^\* Timing was not met", "timing was not met"),
    (r"^\| Design State *:.*[Rr]oute", r"^Slack \(VIOLATED\)", "timing was not met"),
    (r"^Design Route Status", r"# of nets with routing errors\.* *: *[1-9]", "routing failed"),
)


def _may_be_cut(path: Path, text: str) -> bool:
    """Return whether an unknown file could be a report that was cut off. AMD's tools end each with a line break."""
    if not text.strip():
        return True
    return path.suffix == ".rpt" and (not text.endswith("\n") or text.lstrip().startswith("Copyright"))


def parse_report(path: Path, *, strict: bool = True) -> ToolReport | None:
    """Parse one report of AMD's tools, or return None for a side file, which holds nothing that we need.

    A damaged report raises InputError. So does an unknown file that has a report's name or only Vivado's header, and
    with `strict`, any that looks cut off.
    """
    text = read_text(path, MAX_REPORT_BYTES, errors="replace")
    if _SIDE_REPORTS.search(text[:_SIGNATURE_CHARACTERS]):
        return None
    for signature, parser in _PARSERS:
        if re.search(signature, text[:_SIGNATURE_CHARACTERS], re.MULTILINE):
            try:
                return parser(path, text)
            except DamagedReport as error:
                raise InputError(
                    f"{path} is cut off or damaged ({error}); run the tool again, or copy it again"
                ) from None
    if _OUR_NAMES.search(path.name) or _VIVADO_HEADER_ALONE.fullmatch(text) or (strict and _may_be_cut(path, text)):
        raise InputError(
            f"{path} is cut off, or is not a csynth, cosim, export, utilization or timing summary report; "
            "replace it or move it away"
        )
    return None


def side_failure(path: Path) -> str:
    """Return the failure of timing or routing that a side file records, or "" if it records none."""
    text = read_text(path, MAX_REPORT_BYTES, errors="replace")
    for signature, sign, failure in _SIDE_FAILURES:
        if re.search(signature, text[:_SIGNATURE_CHARACTERS], re.MULTILINE) and re.search(sign, text, re.MULTILINE):
            return failure
    return ""
