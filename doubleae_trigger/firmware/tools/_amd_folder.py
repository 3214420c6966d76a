"""Finds the reports that describe the design in a folder of AMD's, whatever its layout and top function."""

from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base import FAIL, VIVADO_RTL, InputError
from doubleae_trigger.design import Firmware
from doubleae_trigger.firmware.tools._amd_reports import parse_report, side_failure
from doubleae_trigger.firmware.tools._hls_reports import SUMMARY_RANK, without_cosimulated_latency
from doubleae_trigger.firmware.tools._hls_schedule import SCHEDULE_SUFFIX, schedule_reports
from doubleae_trigger.firmware.tools._parts import is_same_part
from doubleae_trigger.firmware.tools._report_text import Target, ToolReport

# What Vitis puts around any core that it has Vivado implement, and the one wrapper that lacks the design's name.
_OTHER_TOPS = ("bd_0_wrapper", "emp_payload")
_PERIOD_ROUNDING_NS = 0.011  # HLS reports give two decimals


def _choose_report(reports: list[ToolReport]) -> ToolReport:
    """Return the highest-ranking of the reports of one kind, and raise InputError if they come from different runs."""
    if tops := {report.target.top for report in reports if report.rank == SUMMARY_RANK}:
        reports = [report for report in reports if report.target.top in tops or report.path.name == "csynth.xml"]
    best = max(reports, key=lambda report: report.rank)
    for other in reports:
        both_tops = other.path.name == best.path.name == "csynth.xml"
        if (both_tops or other.rank == best.rank) and (other.figures, other.checks) != (best.figures, best.checks):
            raise InputError(f"{best.path} and {other.path} are of different runs; give the folder of one")
    return best


def _refuse_hidden_failure(reports: list[ToolReport], side_files: list[Path]) -> None:
    """Raise InputError if a side file records a failure of timing or routing that none of the reports shows."""
    checks = [check for report in reports for check in report.checks]
    if any(check.name in ("timing", VIVADO_RTL) and check.status == FAIL for check in checks):
        return
    for path in side_files:
        if failure := side_failure(path):
            raise InputError(
                f"{path} records that {failure}, and no export or timing summary report fails; "
                "add that run's report, or move the file away if a later run replaced it"
            )


def read_reports(folder: Path) -> list[ToolReport]:
    """Parse AMD's reports in a folder and below it, and return the best one of each kind."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one that holds AMD's reports")
    kinds: dict[str, list[ToolReport]] = {}
    side_files = []
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        may_be_report = path.suffix in (".rpt", ".xml") and not path.name.endswith(SCHEDULE_SUFFIX)
        if may_be_report and not hidden and path.is_file():
            # Deep in a solution lie many files that are empty or end without a line break.
            report = parse_report(path, strict=path.parent == folder)
            if report:
                kinds.setdefault(report.kind, []).append(report)
            else:
                side_files.append(path)
    if schedules := schedule_reports(folder):
        kinds["schedule"] = schedules
    if not kinds:
        raise InputError(f"{folder} holds no report of Vitis HLS or Vivado; give the folder of a finished run")
    chosen = {kind: _choose_report(reports) for kind, reports in kinds.items()}
    _refuse_hidden_failure(list(chosen.values()), side_files)
    if "cosim" in chosen and any(b"ap_ctrl_none" in each.path.read_bytes() for each in kinds.get("csynth", ())):
        chosen["cosim"] = replace(chosen["cosim"], figures=without_cosimulated_latency(chosen["cosim"].figures))
    if export := chosen.get("export"):
        # Vivado's own reports say more than the export's digest of them.
        from_vivado = [chosen[kind] for kind in ("utilization", "timing") if kind in chosen]
        direct = {figure.name for report in from_vivado for figure in report.figures}
        chosen["export"] = replace(export, figures=tuple(f for f in export.figures if f.name not in direct))
    return list(chosen.values())


def describe_target_mismatch(target: Target, firmware: Firmware) -> str:
    """Say how a report's top function, part or clock differs from the design's, or return "" if none is seen to."""
    if target.top and target.top not in _OTHER_TOPS and firmware.name not in target.top:
        return f"{target.top}, not {firmware.top}"
    if not is_same_part(firmware.part, target.part):
        return f"the part {target.part}, not {firmware.part}"
    if target.period_ns and abs(target.period_ns - firmware.period_ns) > _PERIOD_ROUNDING_NS:
        return f"a clock period of {target.period_ns:g} ns, not {firmware.period_ns:.4g}"
    return ""
