"""`doubleae report`, which every build command ends with."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import overload

from doubleae_trigger.base import (
    NOT_RUN,
    VIVADO_RTL,
    Check,
    Findings,
    InputError,
    PathLike,
    digest,
    file_digest,
    merged,
    move_files,
    scratch_folder,
    write_json,
    write_text,
)
from doubleae_trigger.base.schemas import LayerRow, Report, VendorReport
from doubleae_trigger.firmware.tools import read_reports
from doubleae_trigger.project import MODEL, REPORT_JSON, REPORT_PAGE, Evidence, Trained, load_trained, locked, versions
from doubleae_trigger.project.datasets import SAMPLE_LABEL, calibration_data, is_held_out, training_label, vector_words
from doubleae_trigger.review.gates import (
    AGREEMENT,
    CSIM,
    EVALUATION,
    HELD_OUT_STAGE,
    LAYERS,
    TRAINING_CURVES,
    Verdicts,
    checked_reason,
    judge_project,
    loosened,
)
from doubleae_trigger.review.measuring import import_reports, measure_physics
from doubleae_trigger.review.reporting import working_point

_LAYER_TABLE_EVENTS = 20_000


def _layers(trained: Trained) -> list[LayerRow]:
    if built := LAYERS.current(trained):
        return built.result

    from doubleae_trigger.review.reporting import layer_table

    words = vector_words(trained, _LAYER_TABLE_EVENTS)
    return LAYERS.store(trained, layer_table(trained.core, words)).result


def _training_curves(trained: Trained) -> list[Path]:
    """The picture, unless the model was stored without curves or is another core's."""
    if not trained.owns(model := trained.stored_model()) or not model.history:
        return []
    if built := TRAINING_CURVES.current(trained):
        return built.files

    from doubleae_trigger.review.reporting import plot_history, save

    path = trained.build / "training" / "training_curves.png"
    save(plot_history(model.history, label=training_label(trained)), path)
    return TRAINING_CURVES.store(trained, None, [path]).files


def _hashes(trained: Trained) -> dict[str, str]:
    hashes = {
        "core": trained.core_sha256,
        "design": hashlib.sha256(trained.design_text.encode()).hexdigest(),
        "model": file_digest(trained.stored(MODEL)),
        "training_data": trained.provenance.words_sha256,
    }
    if CSIM.current(trained) and (built := CSIM.built(trained)) and built.files:
        hashes["hls_source"] = digest(
            {name.removeprefix("hls/src/"): each for name, each in built.hashes.items() if name.startswith("hls/src/")}
        )
    return hashes


def render_page(trained: Trained, document: Report) -> str:
    """Return the review page of a report, with the pictures that are up to date."""
    from doubleae_trigger.review.reporting import review_page

    agreement = AGREEMENT.current(trained)
    images = {"agreement": agreement.files if agreement else [], "training": _training_curves(trained)}
    if study := EVALUATION.current(trained):
        images["study"] = study.files
    return review_page(document, trained.design, images, study.result if study else None)


def write_verdicts(trained: Trained, *, physics_is_measured: bool = False) -> tuple[Verdicts, Report]:
    """Judge all that is known of today's core and registers, and write report.json and the review page."""
    verdicts = judge_project(trained, "" if physics_is_measured else measure_physics(trained))
    agreement = AGREEMENT.current(trained)
    closure = Evidence(trained).find(HELD_OUT_STAGE, calibration_data(trained))
    document: Report = {
        **verdicts.findings.document(),
        "trained_on": training_label(trained),
        "sample": calibration_data(trained).label if closure else None,
        "held_out": closure is not None and is_held_out(closure.caveat),
        "signal_sample": SAMPLE_LABEL,
        "agreement": agreement.result if agreement else None,
        "layers": _layers(trained),
        "registers": trained.registers.entry(),
        "working_point": working_point(trained, closure),
        "evidence": verdicts.records,
        "earlier_failures": verdicts.earlier_failures,
        "loosened_tolerances": loosened(trained.design.tolerances),
        "hashes": _hashes(trained),
        "tools": versions() | verdicts.findings.tools,
    }
    with scratch_folder(trained.build) as scratch:
        write_text(scratch / REPORT_PAGE, render_page(trained, document))
        write_json(scratch / REPORT_JSON, document)
        move_files(scratch, trained.build)
    return verdicts, document


def write_report(trained: Trained) -> Report:
    return write_verdicts(trained)[1]


def _vendor_report(folder: Path) -> VendorReport:
    reports = read_reports(folder)
    found = [check for each in reports for check in each.checks]
    checks = [merged(name, found, "the folder has no such report") for name in ("vendor-cosim", "timing")]
    checks += [check for check in found if check.name in ("vendor-synth", VIVADO_RTL)]
    checks.append(Check("budget", NOT_RUN, "give a project too, for its budget"))
    findings = Findings(tuple(checks), tuple(figure for each in reports for figure in each.figures))
    return {**findings.document(), "reports": [each.path.relative_to(folder).as_posix() for each in reports]}


@overload
def report(
    project: PathLike, *, vendor: PathLike | None = None, withdraw: Sequence[str] = (), reason: str | None = None
) -> Report: ...
@overload
def report(project: None = None, *, vendor: PathLike) -> VendorReport: ...
def report(
    project: PathLike | None = None,
    *,
    vendor: PathLike | None = None,
    withdraw: Sequence[str] | str = (),
    reason: str | None = None,
) -> Report | VendorReport:
    """Write a project's report.json and review page, or read a folder of AMD reports, or both.

    With both, the reports join the project's evidence. `withdraw` takes records out of it, for a `reason`.
    """
    ids = [withdraw] if isinstance(withdraw, str) else list(withdraw)
    stated = checked_reason("`withdraw=`", ids, reason)
    if project is None:
        if vendor is None or ids:
            raise InputError("give a project, or only `vendor=` with a folder of AMD reports")
        return _vendor_report(Path(vendor))
    reports = [] if vendor is None else read_reports(Path(vendor))
    with locked(project) as opened:
        trained = load_trained(opened)
        if ids:
            Evidence(trained).withdraw(ids, stated)
        import_reports(trained, reports)
        return write_report(trained)
