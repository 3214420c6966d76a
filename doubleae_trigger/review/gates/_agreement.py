"""Defines the float-agreement gate: the firmware keeps the float twin's losses, signal region and sensitivity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from doubleae_trigger.abcd import MIN_EXPECTED_EVENTS
from doubleae_trigger.base import FAIL, NOT_RUN, Check, Figure, status
from doubleae_trigger.base.schemas import SHOWN_SIGMAS
from doubleae_trigger.design import Design, Tolerances
from doubleae_trigger.project import FOREIGN_MODEL, Record, Trained, made_from
from doubleae_trigger.project.datasets import calibration_data
from doubleae_trigger.review.gates._gate import AFTER_A_REVIEW, Gate
from doubleae_trigger.studies import AgreementMeasures

AGREEMENT_GATE = "float-agreement"


def agreement_record(trained: Trained, measures: AgreementMeasures) -> Record:
    """Make the record of evidence that stores these measures, for the gate to judge."""
    measured = {name: value for name, value in asdict(measures).items() if value is not None}
    inputs = made_from(trained, ("core", "model", "cuts"))
    return Record(AGREEMENT_GATE, inputs, calibration_data(trained), measured=measured)


def _least_share(count: int, total: int) -> float:
    """Return the lowest share that `count` of `total` is compatible with: the lower end of Wilson's interval."""
    z2 = SHOWN_SIGMAS**2
    if not count:
        return 0.0
    return (count + z2 / 2 - SHOWN_SIGMAS * math.sqrt(count * (total - count) / total + z2 / 4)) / (total + z2)


def agreement_check(measures: AgreementMeasures, tolerances: Tolerances) -> Check:
    """Judge the loss correlation, the migration, and the loss of AUC and SIC against their tolerances.

    Migration is judged in whichever direction is worse. With too few signal-region events, the gate can fail but cannot
    pass.
    """
    sides = (measures.firmware_moved, measures.firmware_signal), (measures.float_moved, measures.float_signal)
    moved, signal = max(sides, key=lambda side: _least_share(*side))
    criteria = [
        (f"loss correlation {measures.correlation:.3f}", measures.correlation, "min_loss_correlation"),
        (
            f"{moved:,} of {signal:,} signal-region events move well outside",
            _least_share(moved, signal),
            "max_region_migration",
        ),
    ]
    if measures.auc_lost is not None:
        criteria.append((f"mean AUC lost {measures.auc_lost:.3f}", measures.auc_lost, "max_auc_loss"))
    if measures.sic_ratio is not None:
        criteria.append((f"mean SIC ratio {measures.sic_ratio:.3f}", measures.sic_ratio, "min_sic_ratio"))
    parts = []
    passed = True
    for text, value, key in criteria:
        limit = getattr(tolerances, key)
        holds = value >= limit if key.startswith("min") else value <= limit
        parts.append(text + ("" if holds else f" (tolerances.{key} is {limit:g})"))
        passed &= holds
    detail = ", ".join(parts)
    if passed and measures.firmware_signal < MIN_EXPECTED_EVENTS:
        return Check(AGREEMENT_GATE, NOT_RUN, f"too few signal-region events to tell: {detail}", measures.events)
    return Check(AGREEMENT_GATE, status(passed), detail, measures.events)


def _judge(measured: Mapping[str, float], design: Design) -> Check:
    """Judge the agreement measures that a record holds, by the design's tolerances."""
    return agreement_check(AgreementMeasures(**measured), design.tolerances)  # type: ignore[arg-type]


def _inspect_model(trained: Trained, _: Sequence[Figure]) -> Check | None:
    """Give a result where model.h5 is another core's, or has no float twin to compare the firmware with."""
    model = trained.stored_model()
    if not trained.owns(model):
        return Check(AGREEMENT_GATE, FAIL, FOREIGN_MODEL)
    if not model.float_twin:
        return Check(AGREEMENT_GATE, NOT_RUN, "the model has no float twin to compare the firmware with")
    return None


GATE = Gate(AGREEMENT_GATE, AFTER_A_REVIEW, _judge, stage=AGREEMENT_GATE, inspect=_inspect_model)
