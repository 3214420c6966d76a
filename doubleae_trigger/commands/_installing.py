"""Takes a model into a project, whoever made it: freezes it, calibrates it, measures it and stores it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from doubleae_trigger.abcd import Target
from doubleae_trigger.base import FAIL, CheckFailed, InputError, defer_signals
from doubleae_trigger.base.schemas import Calibrated, data_kind
from doubleae_trigger.commands._last_calibration import last_calibration, last_events, last_target
from doubleae_trigger.model import Model, Preprocessing, Provenance, freeze, save_core, save_model
from doubleae_trigger.project import (
    CORE,
    MODEL,
    REGISTERS,
    Record,
    Trained,
    calibration_document,
    discard_reports,
    keep_model,
    save_calibration,
    store_working_points,
    with_a_name,
)
from doubleae_trigger.project.datasets import (
    HALVES,
    Background,
    calibration_events,
    first_calibration,
    split_files,
    with_expectations,
    without_test_half,
)
from doubleae_trigger.review.gates import checks_of, rate_check
from doubleae_trigger.review.measuring import (
    TwinLossCollector,
    confirm_record,
    count_held_out,
    measure_agreement,
    store_held_out,
)


@dataclass(frozen=True)
class HeldOutResults:
    """Holds what was measured on held-out events for new working points, of which the last is the project's own."""

    records: list[Record]
    agreement: Record | None  # between the float twin and the firmware, at the last working point

    def store(self, points: Sequence[Trained]) -> None:
        """Add the records of these last working points to the evidence, and the very last one's float agreement."""
        for point, record in zip(points, self.records[-len(points) :], strict=True):
            store_held_out(point, record)
        if self.agreement:
            confirm_record(points[-1], self.agreement)


def measure_working_points(points: Sequence[Trained], background: Background, model: Model | None) -> HeldOutResults:
    """Measure the physics gates of each working point on held-out events, while those events are at hand.

    Points that hold out the same events share one pass over them. A user's files may be out of reach when the gates
    are judged, so on such files the last point is also compared with its float twin in `model`.
    """
    own = points[-1]
    collectors = []
    if model and model.float_twin and background.parts:
        collectors.append(TwinLossCollector(own, model))
    records: dict[int, Record] = {}
    for halved in (True, False):
        group = {place: point for place, point in enumerate(points) if _is_halved(point) == halved}
        if group:
            members = list(group.values())
            events = calibration_events(members[0], background if halved else without_test_half(background))
            group_records = count_held_out(members, events, collectors if halved == _is_halved(own) else ())
            records |= zip(group, group_records, strict=True)
    agreement = measure_agreement(own, model, collectors[0].result()) if model and collectors else None
    return HeldOutResults([records[place] for place in range(len(points))], agreement)


def _is_halved(point: Trained) -> bool:
    """Tell whether the point's calibration held out half of its files' events."""
    return point.calibration.origin.halved


def calibration_result(trained: Trained, background: Background, record: Record) -> Calibrated:
    """Build the result of `calibrate` and `train`: the registers, their rates, and the checks of held-out `record`."""
    calibration = trained.calibration
    checks = checks_of(record, trained.design)
    rate = rate_check(trained, calibration)
    if rate.status == FAIL:  # A rate that passes needs no check, since the result states it anyway.
        checks.append(rate)
    return {
        **calibration_document(calibration, trained.core_sha256),
        "efficiency": calibration.efficiency,
        "accepted_share": calibration.accepted_share,
        "rate_hz": calibration.rate_hz,
        "rate_sigma_hz": calibration.rate_hz * calibration.relative_rate_sigma,
        "precision_ratio": calibration.precision_ratio,
        "sample": background.label,
        "trained_on": data_kind(trained.provenance.is_simulated),
        "calibrated_with": data_kind(background.is_simulated),
        "categories": trained.core.categories.names,
        "checks": [check.entry() for check in checks],
    }


@dataclass(frozen=True)
class CalibrationPlan:
    """Holds the events and the target that a new model will be calibrated for."""

    background: Background
    target: Target | None = None  # None is the design's efficiency


def plan_calibration(training: Background, provenance: Provenance, *, files_are_new: bool) -> CalibrationPlan:
    """Keep the last calibration's target for a new model, and its events too, unless the training's files are new."""
    project = training.project
    last = last_calibration(project)
    learned = {file.path for file in training.files}
    is_on_others = last and any(file.path not in learned for file in last.origin.files)
    sources = last_events(project, last) if is_on_others and not files_are_new else []
    background = split_files(project, provenance, sources, HALVES) if sources else training
    return CalibrationPlan(background, last_target(project, last))


def _freeze_and_calibrate(
    model: Model, preprocessing: Preprocessing, provenance: Provenance, plan: CalibrationPlan
) -> tuple[Model, Trained]:
    """Freeze a model into a core and calibrate it, without writing anything.

    Return the model with its weights on their grids, and the project as it will be with that core.
    """
    project = plan.background.project
    design = project.design
    try:
        quantized_twin, core = freeze(model.quantized_twin, preprocessing, design.categories, design.menu)
    except ValueError as error:
        raise InputError(f"the model cannot be frozen, so the project is unchanged: {error}") from None
    try:
        calibration = first_calibration(core, plan.background, plan.target)
    except InputError as error:
        raise CheckFailed(f"the new model cannot be calibrated, so the project is unchanged: {error}") from None
    return replace(model, quantized_twin=quantized_twin), project.with_core(core, provenance, calibration)


def _store_model(model: Model, trained: Trained) -> None:
    """Replace the project's model, core and registers together, and keep the old ones under previous/."""
    with trained.installing() as folder:
        save_model(folder / MODEL, model)
        save_core(folder / CORE, trained.core, trained.provenance)
        save_calibration(folder / REGISTERS, trained.calibration, trained.core_sha256)
        keep_model(trained)
        store_working_points(trained, [trained])
        discard_reports(trained, study=True)


def install_model(
    model: Model, preprocessing: Preprocessing, provenance: Provenance, plan: CalibrationPlan
) -> Calibrated:
    """Freeze a model, calibrate it, and store it in the project of the plan's events, which must be locked.

    Nothing is replaced until the physics gates have been measured. Return what `calibrate` would.
    """
    model, trained = _freeze_and_calibrate(model, preprocessing, provenance, plan)
    trained = with_a_name(with_expectations([trained], plan.background)[0])
    results = measure_working_points([trained], plan.background, model)
    with defer_signals():
        _store_model(model, trained)
        results.store([trained])
    return calibration_result(trained, plan.background, results.records[0])


def install_trial(model: Model, preprocessing: Preprocessing, provenance: Provenance, background: Background) -> None:
    """Install a model without measuring it, for a scan or a study that measures it in its own way."""
    model, trained = _freeze_and_calibrate(model, preprocessing, provenance, CalibrationPlan(background))
    _store_model(model, with_a_name(trained))
