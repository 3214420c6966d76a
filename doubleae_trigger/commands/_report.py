"""Implements `doubleae report`, and the writing of the report with which every build command ends."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import overload

import numpy as np

from doubleae_trigger.base import (
    NOT_RUN,
    VIVADO_RTL,
    Check,
    Figure,
    Findings,
    InputError,
    PathLike,
    digest,
    file_digest,
    merge_checks,
    move_files,
    scratch_folder,
    write_json,
    write_text,
)
from doubleae_trigger.base.schemas import SAMPLE_LABEL, Agreement, Block, LayerRow, Report, VendorReport
from doubleae_trigger.events import Words
from doubleae_trigger.firmware.tools import read_reports
from doubleae_trigger.project import (
    MODEL,
    REPORT_JSON,
    REPORT_PAGE,
    RTL,
    Evidence,
    Trained,
    load_trained,
    lock_project,
    versions,
)
from doubleae_trigger.project.datasets import (
    TEST,
    calibration_data,
    calibration_events,
    is_held_out,
    training_label,
    vector_words,
)
from doubleae_trigger.review.gates import (
    AGREEMENT,
    AGREEMENT_GATE,
    CSIM,
    EVALUATION,
    HELD_OUT_STAGE,
    LAYERS,
    TRAINING_CURVES,
    Verdicts,
    checked_reason,
    judge_project,
    looser_than_defaults,
)
from doubleae_trigger.review.measuring import import_reports, measure_physics
from doubleae_trigger.review.reporting import working_point

_LAYER_TABLE_EVENTS = 20_000


def _events_for_layers(trained: Trained) -> tuple[Words, str]:
    """Return some selected held-out events and their label, or our own sample's if those are out of reach."""
    with suppress(InputError):
        events = calibration_events(trained)
        words = trained.core.form.empty()
        for batch in events.background.batches(TEST):
            words = np.concatenate([words, trained.preselection(batch.words)])
            if len(words) >= _LAYER_TABLE_EVENTS:
                break
        if len(words):
            return words[:_LAYER_TABLE_EVENTS], events.data.label
    return vector_words(trained, _LAYER_TABLE_EVENTS), SAMPLE_LABEL


def _layer_rows(trained: Trained) -> tuple[list[LayerRow], str]:
    """Return the report's table of layers and the label of its events. It is measured unless it is up to date."""
    if built := LAYERS.current(trained):
        return built.result

    from doubleae_trigger.review.reporting import layer_table

    words, label = _events_for_layers(trained)
    return LAYERS.store(trained, (layer_table(trained.core, trained.stored_model().float_twin, words), label)).result


def _blocks(trained: Trained, figures: Sequence[Figure]) -> tuple[list[Block], str]:
    """Return the blocks of our RTL, with their LUTs by Yosys if it has run, or else by our model, and which it is."""
    built = RTL.current(trained)
    blocks = built.result["blocks"] if built else []
    mapped = {figure.name: int(figure.value) for figure in figures if figure.source == "yosys" and not figure.caveat}
    if blocks and all(f"lut_{block['name']}" in mapped for block in blocks):
        return [{**block, "lut": mapped[f"lut_{block['name']}"]} for block in blocks], "yosys"
    return blocks, "model"


def _signal_sample(trained: Trained, agreement: Agreement | None) -> str | None:
    """Say which signals the firmware and the float twin were compared on, or return None if on none."""
    if not (agreement and agreement["kept"]):
        return None
    record = Evidence(trained).find(AGREEMENT_GATE, calibration_data(trained))
    return "your own files" if record and record.signals else SAMPLE_LABEL


def _training_curves(trained: Trained) -> list[Path]:
    """Return the picture of the training curves in a list, and draw it first if it is out of date.

    The list is empty if the model was stored without curves, or belongs to another core.
    """
    model = trained.stored_model()
    if not trained.owns(model) or not model.history:
        return []
    if built := TRAINING_CURVES.current(trained):
        return built.files

    from doubleae_trigger.review.reporting import plot_history, save

    path = trained.build / "training" / "training_curves.png"
    save(plot_history(model.history, label=training_label(trained)), path)
    return TRAINING_CURVES.store(trained, None, [path]).files


def _hashes(trained: Trained) -> dict[str, str]:
    """Return the SHA-256 of the core, the design, the model, the training data and, if current, the HLS source."""
    hashes = {
        "core": trained.core_sha256,
        "design": hashlib.sha256(trained.design_text.encode()).hexdigest(),
        "model": file_digest(trained.stored_path(MODEL)),
        "training_data": trained.provenance.words_sha256,
    }
    built = CSIM.cached_output(trained) if CSIM.current(trained) else None
    if built and built.files:
        prefix = "hls/src/"
        sources = {name.removeprefix(prefix): each for name, each in built.hashes.items() if name.startswith(prefix)}
        hashes["hls_source"] = digest(sources)
    return hashes


def render_page(trained: Trained, document: Report) -> str:
    """Return the review page of a report, with the pictures that are up to date."""
    from doubleae_trigger.review.reporting import review_page

    agreement = AGREEMENT.current(trained)
    images = {"agreement": agreement.files if agreement else [], "training": _training_curves(trained)}
    if study := EVALUATION.current(trained):
        images["study"] = study.files
    return review_page(document, trained.design, trained.core.shapes, images, study.result if study else None)


def write_verdicts(trained: Trained, *, physics_is_measured: bool = False) -> tuple[Verdicts, Report]:
    """Judge the evidence for the current core and registers, and write report.json and the review page.

    It first measures the physics gates, unless `physics_is_measured` says that the caller has just done so.
    """
    verdicts = judge_project(trained, "" if physics_is_measured else measure_physics(trained))
    agreement = AGREEMENT.current(trained)
    closure = Evidence(trained).find(HELD_OUT_STAGE, calibration_data(trained))
    layers, layers_sample = _layer_rows(trained)
    blocks, blocks_source = _blocks(trained, verdicts.findings.figures)
    document: Report = {
        **verdicts.findings.document(),
        "trained_on": training_label(trained),
        "sample": calibration_data(trained).label if closure else None,
        "held_out": closure is not None and is_held_out(closure.caveat),
        "signal_sample": _signal_sample(trained, agreement.result if agreement else None),
        "agreement": agreement.result if agreement else None,
        "layers": layers,
        "layers_sample": layers_sample,
        "blocks": blocks,
        "blocks_source": blocks_source,
        "registers": trained.registers.entry(),
        "working_point": working_point(trained, closure),
        "evidence": verdicts.records,
        "earlier_failures": verdicts.earlier_failures,
        "loosened_tolerances": looser_than_defaults(trained.design.tolerances),
        "hashes": _hashes(trained),
        "tools": versions() | verdicts.findings.tools,
    }
    with scratch_folder(trained.build) as scratch:
        write_text(scratch / REPORT_PAGE, render_page(trained, document))
        write_json(scratch / REPORT_JSON, document)
        move_files(scratch, trained.build)
    return verdicts, document


def write_report(trained: Trained) -> Report:
    """Write report.json and the review page, and return the report."""
    return write_verdicts(trained)[1]


def _vendor_report(folder: Path) -> VendorReport:
    """Summarise the checks and figures in a folder of AMD's reports, without a project to hold them against."""
    reports = read_reports(folder)
    found = [check for each in reports for check in each.checks]
    checks = [merge_checks(name, found, "the folder has no such report") for name in ("vendor-cosim", "timing")]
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
    """Write a project's build/report.json and review page, or read a folder of AMD's reports, or do both.

    Args:
        project: The folder of a trained project. Without it, only `vendor` is read and nothing is written.
        vendor: A folder of Vitis HLS or Vivado reports. A project keeps them as evidence.
        withdraw: The ids of records to take out of the project's evidence. By default none are.
        reason: Why the records are withdrawn, for the hand-off's manifest. `withdraw` needs it.

    Returns:
        A dictionary with the `verdict`, the `checks` and the `figures`. With a project it also has the
        `registers`, the `working_point` and the records of the `evidence`. Without one it lists the `reports` read.

    Raises:
        InputError: Neither `project` nor `vendor` is given, or `withdraw` comes without a project or a `reason`.

    Example:
        >>> result = dae.report("my_trigger")
        >>> statuses = {check["name"]: check["status"] for check in result["checks"]}
        >>> statuses["closure"]
        'pass'
    """
    ids = [withdraw] if isinstance(withdraw, str) else list(withdraw)
    stated_reason = checked_reason("`withdraw=`", ids, reason)
    if project is None:
        if vendor is None or ids:
            raise InputError("give a project, or only `vendor=` with a folder of AMD reports")
        return _vendor_report(Path(vendor))
    reports = [] if vendor is None else read_reports(Path(vendor))
    with lock_project(project) as opened:
        trained = load_trained(opened)
        if ids:
            Evidence(trained).withdraw(ids, stated_reason)
        import_reports(trained, reports)
        return write_report(trained)
