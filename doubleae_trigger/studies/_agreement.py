"""Compares the firmware's losses with the float twin's, on the same events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Categorised, Tails, Tally, Thresholds, Weights, weights_per_category
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.base.schemas import Agreement, TwinSensitivity
from doubleae_trigger.design import Tolerances
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, regions
from doubleae_trigger.studies._study import TwinStudy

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
    sic_ratio: float | None = None


def _passing_shares(firmware: Tails, thresholds: Thresholds) -> Floats:
    """Return the share of each category that is above each threshold, shaped (categories, autoencoders)."""
    counts = firmware.regions(thresholds).sums
    totals = counts.sum(axis=1, keepdims=True)
    passing = counts[:, 1:SIGNAL_REGION] + counts[:, SIGNAL_REGION:]
    return np.asarray((passing / np.where(totals > 0, totals, 1)).clip(0, 1))


def matching_thresholds(floating: Tails, firmware: Tails, thresholds: Thresholds) -> Thresholds:
    """Return the float twin's thresholds that pass the same shares of events as the firmware's do."""
    return floating.thresholds(_passing_shares(firmware, thresholds))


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
    looser_shares = MIGRATION_ODDS * shares / (1 + (MIGRATION_ODDS - 1) * shares)
    looser = np.array(tails.thresholds(looser_shares))[..., None]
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


def compare_twins(
    background: TwinLosses, signals: Mapping[str, TwinLosses], thresholds: Thresholds, tolerances: Tolerances
) -> tuple[AgreementMeasures, Agreement]:
    """Measure how well the firmware agrees with the float twin in losses, regions and sensitivity.

    Return the numbers for the float-agreement gate, and the details for the review page.
    """
    floating, firmware = twin_studies(background, signals, tolerances)
    shares = _passing_shares(background.firmware, thresholds)
    by_float = _event_regions(background.floating.events, background.floating.thresholds(shares))
    by_firmware = _event_regions(background.firmware.events, thresholds)
    pairs = by_float.astype(np.int64) * N_REGIONS + by_firmware.astype(np.int64)
    weights = background.firmware.all_weights
    details: Agreement = {
        "correlation": [_correlation(background, i) for i in range(2)],
        "migration": background.firmware.as_events(Tally.of_cells(pairs, (N_REGIONS, N_REGIONS), weights)).tolist(),
        "float": _sensitivity(floating),
        "firmware": _sensitivity(firmware),
    }
    in_float = by_float == SIGNAL_REGION
    in_firmware = by_firmware == SIGNAL_REGION
    float_sic = details["float"]["sic_at_1_percent"].get("mean")
    firmware_sic = details["firmware"]["sic_at_1_percent"].get("mean")
    firmware_signal, firmware_moved = _count_migration(in_firmware, _well_outside(background.floating, shares), weights)
    float_signal, float_moved = _count_migration(in_float, _well_outside(background.firmware, shares), weights)
    sic_ratio = None
    if firmware_sic and float_sic and float_sic["value"]:
        sic_ratio = firmware_sic["value"] / float_sic["value"]
    measures = AgreementMeasures(
        events=len(pairs),
        correlation=min(details["correlation"]),
        firmware_signal=firmware_signal,
        firmware_moved=firmware_moved,
        float_signal=float_signal,
        float_moved=float_moved,
        auc_lost=_mean_auc(details["float"]) - _mean_auc(details["firmware"]) if signals else None,
        sic_ratio=sic_ratio,
    )
    return measures, details
