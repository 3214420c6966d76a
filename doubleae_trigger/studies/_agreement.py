"""Compares the firmware's losses with the float twin's, on the same events."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    Categorised,
    Tails,
    Tally,
    Thresholds,
    Weights,
    share,
    weights_per_category,
)
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.base.schemas import Agreement, KeptByTwins, TwinSensitivity, Value
from doubleae_trigger.design import Tolerances
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, regions
from doubleae_trigger.studies._study import TwinStudy

ALL_SIGNALS = "mean"  # no signal has this name
# Signals are compared where each threshold passes so many background events, and the float twin keeps as many.
_ENOUGH_EVENTS = 100
_LOOSEST_SHARE = 0.5
# Losses fall steeply, so any rounding takes a third of a tight signal region just across a threshold, and
# a share of such events says more of the working point than of the firmware. An event has migrated only
# if it also fails cuts whose odds of passing are this many times higher.
MIGRATION_ODDS = 4.0


@dataclass(frozen=True)
class TwinLosses:
    """Holds the losses that the float twin, the firmware and the single autoencoder give the same events."""

    floating: Tails
    firmware: Tails
    single: Tails  # of the one float autoencoder that was trained without DisCo, which has no categories


@dataclass(frozen=True)
class AgreementMeasures:
    """Holds the numbers that the float-agreement gate judges."""

    events: int
    correlation: float  # the lower of the two autoencoders'
    firmware_signal: int  # events in the firmware's signal region,
    firmware_moved: int  # and those of them that the float twin puts well outside
    float_signal: int  # the same, the other way round
    float_moved: int
    auc_lost: float | None = None
    signal_ratios: dict[str, Value] = field(default_factory=dict)  # what the firmware keeps, over the float twin
    # These are shares of the background. Where events are few, a comparison is made at looser cuts than ship.
    efficiency: float | None = None  # of the working point
    migration_efficiency: float | None = None
    signal_efficiency: float | None = None


def _passing_shares(firmware: Tails, thresholds: Thresholds) -> Floats:
    """Return the share of each category that is above each threshold, shaped (categories, autoencoders)."""
    counts = firmware.regions(thresholds).sums
    totals = counts.sum(axis=1, keepdims=True)
    passing = counts[:, 1:SIGNAL_REGION] + counts[:, SIGNAL_REGION:]
    return np.asarray((passing / np.where(totals > 0, totals, 1)).clip(0, 1))


def matching_thresholds(floating: Tails, firmware: Tails, thresholds: Thresholds) -> Thresholds:
    """Return the float twin's thresholds that pass the same shares of events as the firmware's do."""
    return floating.thresholds(_passing_shares(firmware, thresholds))


def _with_odds_times(factor: float, shares: Floats) -> Floats:
    """Return the shares that pass looser cuts, whose odds of passing are `factor` times higher."""
    return np.asarray(factor * shares / (1 + (factor - 1) * shares))


@dataclass(frozen=True)
class _MatchedCuts:
    """Holds thresholds of the firmware and of the float twin that pass the same shares of the background."""

    firmware: Thresholds
    floating: Thresholds
    shares: Floats  # shaped (categories, autoencoders)
    efficiency: float  # the share that they predict for the signal region

    @classmethod
    def at(cls, background: TwinLosses, thresholds: Thresholds) -> "_MatchedCuts":
        """Match the float twin to these thresholds of the firmware."""
        shares = _passing_shares(background.firmware, thresholds)
        efficiency = float(np.average(shares.prod(axis=1), weights=np.maximum(background.firmware.sizes, 1)))
        return cls(thresholds, background.floating.thresholds(shares), shares, efficiency)

    def looser(self, background: TwinLosses) -> Iterator["_MatchedCuts"]:
        """Yield ever looser cuts, each of which passes about twice the background of the last."""
        shares = np.maximum(self.shares, 1 / background.firmware.n_events)
        while shares.max() < _LOOSEST_SHARE:
            shares = _with_odds_times(math.sqrt(2), shares)
            yield self.at(background, background.firmware.thresholds(shares))

    def nearest(self, background: TwinLosses, has_enough: Callable[["_MatchedCuts"], bool]) -> "_MatchedCuts":
        """Return these cuts, or the least loosened that have enough events. If none has, return these."""
        return self if has_enough(self) else next(filter(has_enough, self.looser(background)), self)


def _event_regions(events: Categorised, thresholds: Thresholds) -> Ints:
    """Return the region of every event, one category after another."""
    return np.hstack([regions(losses[0], losses[1], *pair) for losses, pair in zip(events, thresholds, strict=True)])


def _deviations(tails: Tails, autoencoder: int) -> Floats:
    """Return each event's loss minus the mean loss of its category, for one autoencoder.

    The means are taken out because any two twins would agree on them.
    """
    parts = []
    for losses, weights in zip(tails.events, weights_per_category(tails.weights, len(tails.events)), strict=True):
        own = losses[autoencoder].astype(np.float64)
        has_mean = Tally.of_events(len(own), weights).value > 0
        parts.append(own - np.average(own, weights=weights) if has_mean else np.zeros(len(own)))
    return np.hstack(parts)


def _correlation(twins: TwinLosses, autoencoder: int) -> float:
    """Return the correlation of one autoencoder's float and firmware losses, within the categories."""
    a, b = (_deviations(tails, autoencoder) for tails in (twins.floating, twins.firmware))
    aa, ab, bb = (np.average(product, weights=twins.firmware.all_weights) for product in (a * a, a * b, b * b))
    return float(np.clip(ab / math.sqrt(aa * bb), -1, 1)) if min(aa, bb) > 0 else 0.0


def _count_migration(in_signal_region: Bools, moved: Bools, weights: Weights) -> tuple[int, int]:
    """Count the events in the signal region, and those of them that have `moved`.

    Weighted events are given as the number of unweighted ones that would be as precise.
    """
    inside = Tally.of_passing(in_signal_region, weights)
    counts = Tally.of_parts([inside, Tally.of_passing(in_signal_region & moved, weights)])
    n_inside, n_moved = counts.as_events(inside.variance / inside.value if inside.value > 0 else math.inf).tolist()
    return n_inside, min(n_moved, n_inside)


def _well_outside(tails: Tails, shares: Floats) -> Bools:
    """Mark the events with a loss below a looser cut, whose odds of passing are `MIGRATION_ODDS` times higher.

    `shares` are what the real thresholds pass. A loss equal to the looser cut is not below it, so that ties never count
    as migration.
    """
    looser = np.array(tails.thresholds(_with_odds_times(MIGRATION_ODDS, shares)))[..., None]
    return np.hstack([(losses < pair).any(axis=0) for losses, pair in zip(tails.events, looser, strict=True)])


def _sensitivity(study: TwinStudy) -> TwinSensitivity:
    """Return a twin's summary, together with each signal's AUCs and its ROC curve for the diagonal cut."""
    signals = study.signals
    return {
        **study.summary(),
        "auc": {name: study.aucs(signal) for name, signal in signals.items()},
        "roc": {name: study.diagonal_roc(signal) for name, signal in signals.items()},
    }


def twin_studies(
    background: TwinLosses, signals: Mapping[str, TwinLosses], tolerances: Tolerances
) -> tuple[TwinStudy, TwinStudy]:
    """Return the study of the float twin, and then that of the firmware."""
    return (
        TwinStudy(background.floating, {name: s.floating for name, s in signals.items()}, tolerances),
        TwinStudy(background.firmware, {name: s.firmware for name, s in signals.items()}, tolerances),
    )


def _mean_auc(twin: TwinSensitivity) -> float:
    """Average a twin's AUC over all signals and both autoencoders."""
    return float(np.mean([measured["value"] for pair in twin["auc"].values() for measured in pair]))


def _kept_by_twins(signal: TwinLosses, cuts: _MatchedCuts) -> KeptByTwins:
    """Return the share of a signal that each twin keeps, and their ratio, which is None if the float twin keeps none.

    Both see the same events, so only those that just one of them keeps make the ratio uncertain.
    """
    by_float = _event_regions(signal.floating.events, cuts.floating) == SIGNAL_REGION
    by_firmware = _event_regions(signal.firmware.events, cuts.firmware) == SIGNAL_REGION
    total = signal.firmware.total
    floating, firmware, disputed = (
        Tally.of_passing(each, signal.firmware.all_weights) for each in (by_float, by_firmware, by_float != by_firmware)
    )
    ratio: Value | None = None
    if floating.value > 0:
        sigma = math.sqrt(max(disputed.variance, total.variance / signal.firmware.n_events)) / floating.value
        ratio = {"value": firmware.value / floating.value, "sigma": sigma}
    return {"float": share(floating, total), "firmware": share(firmware, total), "ratio": ratio}


def _signal_ratios(kept: Mapping[str, KeptByTwins]) -> dict[str, Value]:
    """Return each signal's ratio of firmware over float, after that of their mean efficiencies."""
    ratios = {name: each["ratio"] for name, each in kept.items() if each["ratio"]}
    if not ratios:
        return {}
    weights = np.array([kept[name]["float"]["value"] for name in ratios])
    weights /= weights.sum()
    values, sigmas = np.transpose([(ratio["value"], ratio["sigma"]) for ratio in ratios.values()])
    return {ALL_SIGNALS: {"value": float(weights @ values), "sigma": float(np.linalg.norm(weights * sigmas))}, **ratios}


def compare_twins(
    background: TwinLosses, signals: Mapping[str, TwinLosses], thresholds: Thresholds, tolerances: Tolerances
) -> tuple[AgreementMeasures, Agreement]:
    """Measure how well the firmware agrees with the float twin in losses, regions and signal kept.

    Regions and signals are each compared at these `thresholds`, or as near to them as their events allow. Return the
    numbers for the float-agreement gate, and the details for the review page.
    """

    def fills_the_signal_region(cuts: _MatchedCuts) -> bool:
        return background.firmware.above(cuts.firmware).effective_events >= MIN_EXPECTED_EVENTS

    def keeps_enough_signal(cuts: _MatchedCuts) -> bool:
        above_each = np.dot(background.firmware.sizes, cuts.shares).min()
        kept = sum(signal.floating.above(cuts.floating).effective_events for signal in signals.values())
        return bool(min(above_each, kept) >= _ENOUGH_EVENTS)

    shipped = _MatchedCuts.at(background, thresholds)
    cuts = shipped.nearest(background, fills_the_signal_region)
    signal_cuts = shipped.nearest(background, keeps_enough_signal) if signals else shipped
    by_float = _event_regions(background.floating.events, cuts.floating)
    by_firmware = _event_regions(background.firmware.events, cuts.firmware)
    pairs = by_float.astype(np.int64) * N_REGIONS + by_firmware.astype(np.int64)
    weights = background.firmware.all_weights
    floating, firmware = twin_studies(background, signals, tolerances)
    details: Agreement = {
        "correlation": [_correlation(background, i) for i in range(2)],
        "migration": background.firmware.as_events(Tally.of_cells(pairs, (N_REGIONS, N_REGIONS), weights)).tolist(),
        "kept": {name: _kept_by_twins(signal, signal_cuts) for name, signal in signals.items()},
        "efficiency": shipped.efficiency,
        "migration_efficiency": cuts.efficiency,
        "signal_efficiency": signal_cuts.efficiency,
        "float": _sensitivity(floating),
        "firmware": _sensitivity(firmware),
    }
    outside_float, outside_firmware = (
        _well_outside(tails, cuts.shares) for tails in (background.floating, background.firmware)
    )
    measures = AgreementMeasures(
        len(pairs),
        min(details["correlation"]),
        *_count_migration(by_firmware == SIGNAL_REGION, outside_float, weights),
        *_count_migration(by_float == SIGNAL_REGION, outside_firmware, weights),
        auc_lost=_mean_auc(details["float"]) - _mean_auc(details["firmware"]) if signals else None,
        signal_ratios=_signal_ratios(details["kept"]),
        efficiency=shipped.efficiency,
        migration_efficiency=cuts.efficiency,
        signal_efficiency=signal_cuts.efficiency,
    )
    return measures, details
