"""Takes a folder of AMD's reports, made by hand or on another machine, into a project's evidence."""

from dataclasses import replace

from doubleae_trigger._files import digest, file_digest
from doubleae_trigger._progress import log
from doubleae_trigger._results import NOT_RUN, Findings
from doubleae_trigger.project._evidence import FIRMWARE, Data, Evidence, Record
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.project._stages import CSIM, VENDOR_SYNTH
from doubleae_trigger.toolchain._amd_folder import other_target
from doubleae_trigger.toolchain._report_text import ToolReport

IMPORTED = "vendor-report"


def _caveat(trained: Trained, evidence: Evidence, reports: list[ToolReport]) -> str:
    """Why the reports cannot be of today's firmware. One that says so speaks for its folder."""
    for report in reports:
        if other := other_target(report.target, trained.design.firmware):
            return f"the reports are of {other}"
        for folder, stage in (("hls", CSIM), ("vendor", VENDOR_SYNTH)):
            if report.path.resolve().is_relative_to((trained.build / folder).resolve()) and stage.is_stale(trained):
                return "the reports are of an earlier build"
        sha256 = file_digest(report.path)
        first = next((record for record in evidence.records if record.source_sha256 == sha256), None)
        if first and first.made_from != evidence.inputs(FIRMWARE):
            return "the reports were first given for another core or other firmware settings"
    return ""


def import_reports(trained: Trained, reports: list[ToolReport]) -> None:
    """Each report replaces the last of its kind, unless that one says more."""
    evidence = Evidence(trained)
    caveat = _caveat(trained, evidence, reports)
    for report in reports:
        # Reports of something else keep to themselves, so that none can clear a failure of this firmware.
        data = Data(digest([report.kind, bool(caveat)]), report.path.name)
        earlier = evidence.find(IMPORTED, data)
        inconclusive = any(check.status == NOT_RUN for check in report.checks)
        if earlier and not earlier.withdrawn and (inconclusive or report.step < earlier.measured["step"]):
            log.warning("%s says less than %s, record %s, which stands", report.path, earlier.data.label, earlier.id)
            continue
        findings = Findings(report.checks, tuple(replace(figure, caveat=caveat) for figure in report.figures))
        made_from, measured = evidence.inputs(FIRMWARE), {"step": float(report.step)}
        evidence.add(Record(IMPORTED, made_from, data, findings, measured, caveat, "", file_digest(report.path)))
    if caveat:
        log.warning("%s, so they can fail a gate and cannot pass one", caveat)
