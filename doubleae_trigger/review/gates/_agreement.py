"""Defines the float-agreement gate: the firmware keeps the float twin's losses, signal region and sensitivity."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from doubleae_trigger.abcd import MIN_EXPECTED_EVENTS
from doubleae_trigger.base import FAIL, NOT_RUN, Check, Figure, status
from doubleae_trigger.base.schemas import SHOWN_SIGMAS, Value
from doubleae_trigger.design import Design, Tolerances
from doubleae_trigger.project import FOREIGN_MODEL, Record, Trained, made_from
from doubleae_trigger.project.datasets import calibration_data
from doubleae_trigger.review.gates._gate import AFTER_A_REVIEW, Gate
from doubleae_trigger.studies import ALL_SIGNALS, AgreementMeasures

AGREEMENT_GATE = "float-agreement"
_RATIO, _SIGMA = "ratio of ", "sigma of "  # begin the keys of each signal in a record


def agreement_record(trained: Trained, measures: AgreementMeasures, signals: Sequence[str] = ()) -> Record:
    """Make the record of evidence that stores these measures. `signals` are the paths of the user's signal files."""
    measured = {name: value for name, value in vars(measures).items() if isinstance(value, int | float)}
    for name, ratio in measures.signal_ratios.items():
        measured |= {_RATIO + name: ratio["value"], _SIGMA + name: ratio["sigma"]}
    inputs = made_from(trained, ("core", "model", "cuts"))
    return Record(AGREEMENT_GATE, inputs, calibration_data(trained), measured=measured, signals=tuple(signals))


def _recorded_measures(measured: Mapping[str, Any]) -> AgreementMeasures:
    """Read the measures back from a record."""
    names = [key.removeprefix(_RATIO) for key in measured if key.startswith(_RATIO)]
    ratios: dict[str, Value] = {
        name: {"value": measured[_RATIO + name], "sigma": measured[_SIGMA + name]} for name in names
    }
    others = {key: value for key, value in measured.items() if not key.startswith((_RATIO, _SIGMA))}
    return AgreementMeasures(**others, signal_ratios=ratios)


def where_compared(efficiency: float | None, working_point: float | None) -> str:
    """Say how near to the working point a comparison was made. Both are shares of the background, if known."""
    if efficiency == working_point:
        return "at the working point"
    where = f"at {efficiency:.2g} of the background"
    if working_point is None:
        return where
    return f"{where}, as near to the working point's {working_point:.2g} as the events allow"


def _least_share(count: int, total: int) -> float:
    """Return the lowest share that `count` of `total` is compatible with: the lower end of Wilson's interval."""
    z2 = SHOWN_SIGMAS**2
    if not count:
        return 0.0
    return (count + z2 / 2 - SHOWN_SIGMAS * math.sqrt(count * (total - count) / total + z2 / 4)) / (total + z2)


def _judge_signals(measures: AgreementMeasures, least: float) -> tuple[str, bool]:
    """Describe how much signal the firmware keeps, and say whether that is enough, in the mean and for each signal.

    A ratio fails if it is below `least`, and is also further from the float twin's than chance allows.
    """
    ratios = measures.signal_ratios
    missed = [
        name
        for name, ratio in ratios.items()
        if ratio["value"] < min(least, max(least, 1) - SHOWN_SIGMAS * ratio["sigma"])
    ]

    def ratio_text(name: str) -> str:
        return f"{ratios[name]['value']:.3f} ± {ratios[name]['sigma']:.3f}"

    where = where_compared(measures.signal_efficiency, measures.efficiency)
    text = f"the firmware keeps {ratio_text(ALL_SIGNALS)} of the float twin's signal {where}"
    if len(ratios) > 2:
        worst = min(set(missed) - {ALL_SIGNALS} or ratios.keys() - {ALL_SIGNALS}, key=lambda n: (ratios[n]["value"], n))
        text += f", and {ratio_text(worst)} of {worst}"
    return text, not missed


def agreement_check(measures: AgreementMeasures, tolerances: Tolerances) -> Check:
    """Judge the loss correlation, the migration, and the signal and the AUC that are lost, against their tolerances.

    Migration is judged in whichever direction is worse. With too few signal-region events even at the loosest cuts, the
    gate can fail but cannot pass.
    """
    sides = (measures.firmware_moved, measures.firmware_signal), (measures.float_moved, measures.float_signal)
    moved, signal = max(sides, key=lambda side: _least_share(*side))
    where = where_compared(measures.migration_efficiency, measures.efficiency)
    criteria = {
        "min_loss_correlation": (
            f"the firmware's losses have a correlation of {measures.correlation:.3f} with the float twin's",
            measures.correlation >= tolerances.min_loss_correlation,
        ),
        "max_region_migration": (
            f"{moved:,} of {signal:,} signal-region events move well outside it {where}",
            _least_share(moved, signal) <= tolerances.max_region_migration,
        ),
    }
    if measures.signal_ratios:
        criteria["min_sic_ratio"] = _judge_signals(measures, tolerances.min_sic_ratio)
    if measures.auc_lost is not None:
        criteria["max_auc_loss"] = (
            f"the mean AUC falls by {measures.auc_lost:.3f}",
            measures.auc_lost <= tolerances.max_auc_loss,
        )
    parts = [
        text if holds else f"{text} (tolerances.{key} is {getattr(tolerances, key):g})"
        for key, (text, holds) in criteria.items()
    ]
    if measures.auc_lost is None:
        parts.append("no signal was compared, so give yours to `doubleae evaluate --signal`")
    detail = "; ".join(parts)
    passed = all(holds for _, holds in criteria.values())
    if passed and measures.firmware_signal < MIN_EXPECTED_EVENTS:
        return Check(AGREEMENT_GATE, NOT_RUN, f"too few signal-region events to tell: {detail}", measures.events)
    return Check(AGREEMENT_GATE, status(passed), detail, measures.events)


def _judge(measured: Mapping[str, float], design: Design) -> Check:
    """Judge the agreement measures that a record holds, by the design's tolerances."""
    return agreement_check(_recorded_measures(measured), design.tolerances)


def _inspect_model(trained: Trained, _: Sequence[Figure]) -> Check | None:
    """Give a result where model.h5 is another core's, or has no float twin to compare the firmware with."""
    model = trained.stored_model()
    if not trained.owns(model):
        return Check(AGREEMENT_GATE, FAIL, FOREIGN_MODEL)
    if not model.float_twin:
        return Check(AGREEMENT_GATE, NOT_RUN, "the model has no float twin to compare the firmware with")
    return None


GATE = Gate(AGREEMENT_GATE, AFTER_A_REVIEW, _judge, stage=AGREEMENT_GATE, inspect=_inspect_model)
