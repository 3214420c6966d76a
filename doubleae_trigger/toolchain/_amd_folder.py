"""The figures and verdicts in a folder of AMD reports, whatever its layout and top function."""

import re
from pathlib import Path

from doubleae_trigger._errors import InputError
from doubleae_trigger._results import Findings
from doubleae_trigger.toolchain._amd_reports import Report, parse_report

# Deep in a solution lie many other .rpt and .xml files, so there only these names must be readable.
_OUR_NAMES = re.compile(r"(csynth\.xml|_(csynth|cosim|export)\.rpt|(utili[sz]ation|_util|timing_summary)[^/]*\.rpt)$")


def _best(reports: list[Report]) -> Report:
    best = max(reports, key=lambda report: report.rank)
    for other in reports:
        both_tops = other.path.name == best.path.name == "csynth.xml"
        if (both_tops or other.rank == best.rank) and (other.figures, other.checks) != (best.figures, best.checks):
            raise InputError(f"{best.path} and {other.path} are of different runs; give the folder of one")
    return best


def read_reports(folder: Path) -> tuple[Findings, list[str]]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one that holds AMD's reports")
    kinds: dict[str, list[Report]] = {}
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.suffix in (".rpt", ".xml") and path.is_file() and not hidden:
            required = path.parent == folder or bool(_OUR_NAMES.search(path.name))
            if report := parse_report(path, required=required):
                kinds.setdefault(report.kind, []).append(report)
    if not kinds:
        raise InputError(f"{folder} holds no report of Vitis HLS or Vivado; give the folder of a finished run")
    chosen = {kind: _best(reports) for kind, reports in kinds.items()}
    # Vivado's own reports say more than the export's digest of them.
    direct = {figure.name for kind in ("utilization", "timing") if kind in chosen for figure in chosen[kind].figures}
    figures = (f for kind, report in chosen.items() for f in report.figures if kind != "export" or f.name not in direct)
    return Findings(
        tuple(check for report in chosen.values() for check in report.checks),
        tuple(figures),
    ), [report.path.relative_to(folder).as_posix() for report in chosen.values()]
