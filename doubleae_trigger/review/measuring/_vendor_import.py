"""Takes a folder of AMD's reports, made by hand or on another machine, into a project's evidence."""

from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base import NOT_RUN, Findings, digest, file_digest, log
from doubleae_trigger.firmware.tools import ToolReport, describe_target_mismatch
from doubleae_trigger.project import HLS_INPUTS, PERIOD, RTL_INPUTS, Cache, Data, Evidence, Record, Trained, made_from
from doubleae_trigger.review.gates import CSIM, RTL_IN_VIVADO, VENDOR_SYNTH

IMPORTED = "vendor-report"
_EARLIER_BUILD = "the reports are of an earlier build"
_GIVEN_BEFORE = "the reports were first given for another core or other firmware settings"
_OUTDATED_REPORTS: Cache[list[str]] = Cache("outdated-reports", lambda _: [])  # their hashes


def _outdated_reports(trained: Trained) -> list[str]:
    """Return the hashes of the reports that are known to be of sources that have since changed."""
    built = _OUTDATED_REPORTS.current(trained, any_code=True)
    return built.result if built else []


def remember_outdated_reports(trained: Trained, folder: Path) -> None:
    """Note the reports in a folder whose sources are about to change, since they stay there beside the new ones."""
    reports = {file_digest(path) for path in folder.rglob("*") if path.suffix in (".rpt", ".xml") and path.is_file()}
    if new := reports - set(_outdated_reports(trained)):
        log.warning("the reports in %s are of sources that have changed, so they can pass no gate", folder)
        _OUTDATED_REPORTS.store(trained, [*_outdated_reports(trained), *sorted(new)])


def _caveat_from_earlier_imports(evidence: Evidence, sha256: str) -> str:
    """Return the caveat that earlier imports put on the report with this hash, or "" if they raise no doubt."""
    for record in (*evidence.records, *evidence.replaced):
        if sha256 not in record.sources:
            continue
        if record.caveat == _EARLIER_BUILD:
            return _EARLIER_BUILD
        # A report that did not fit the part or the clock may fit once design.toml is corrected.
        changed = "core" in evidence.changed_inputs(record) if record.caveat else not evidence.is_of_today(record)
        if changed and record.caveat != _GIVEN_BEFORE:
            return _GIVEN_BEFORE
    return ""


def _caveat_of_report(trained: Trained, evidence: Evidence, report: ToolReport) -> str:
    """Return why the report cannot be of today's firmware, or "" if nothing speaks against it."""
    if other := describe_target_mismatch(report.target, trained.design.firmware):
        return f"the reports are of {other}"
    for folder, stage in (("hls", CSIM), ("vendor", VENDOR_SYNTH), ("vendor_rtl", RTL_IN_VIVADO)):
        if report.path.resolve().is_relative_to((trained.build / folder).resolve()) and stage.is_stale(trained):
            return _EARLIER_BUILD
    sha256 = file_digest(report.path)
    return _EARLIER_BUILD if sha256 in _outdated_reports(trained) else _caveat_from_earlier_imports(evidence, sha256)


def _is_older_or_says_less(report: ToolReport, sha256: str, standing: Record) -> bool:
    """Return whether a report must not replace the `standing` record.

    It must not if it is inconclusive, is of an earlier step of implementation, or has been replaced before.
    """
    inconclusive = any(check.status == NOT_RUN for check in report.checks)
    return inconclusive or report.step < standing.measured["step"] or sha256 in standing.sources[:-1]


def import_reports(trained: Trained, reports: list[ToolReport]) -> None:
    """Record AMD's reports in the project's evidence, with a caveat if they cannot be of today's firmware.

    Each report replaces the last of its kind, unless that one says more or has replaced it before.
    """
    evidence = Evidence(trained)
    # Not every kind of report names its target, so one that does speaks for its folder.
    caveats = (_caveat_of_report(trained, evidence, report) for report in reports)
    caveat = next(filter(None, caveats), "")
    for report in reports:
        # Reports of something else keep to themselves, so that none can clear a failure of this firmware.
        data = Data(digest([report.kind, bool(caveat)]), report.path.name)
        sha256 = file_digest(report.path)
        earlier = evidence.find(IMPORTED, data)
        if earlier and not earlier.withdrawn and _is_older_or_says_less(report, sha256, earlier):
            log.warning("%s is older or says less than record %s, which stands", report.path, earlier.id)
            continue
        findings = Findings(report.checks, tuple(replace(figure, caveat=caveat) for figure in report.figures))
        earlier_sources = earlier.sources if earlier else ()
        sources = (*(known for known in earlier_sources if known != sha256), sha256)
        measured = {"step": float(report.step), PERIOD: trained.design.firmware.period_ns}
        inputs = made_from(trained, RTL_INPUTS if report.of_our_rtl else HLS_INPUTS)
        evidence.add(Record(IMPORTED, inputs, data, findings, measured, caveat, sources=sources))
    if caveat:
        log.warning("%s, so they can fail a gate and cannot pass one", caveat)
