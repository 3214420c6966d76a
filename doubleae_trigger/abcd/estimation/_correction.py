"""Predicts with the reference simulation: by its transfer factor, or where that fails, by its own signal region."""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    Expectation,
    ReferenceCounts,
    Row,
    Tally,
    Thresholds,
    Transfer,
    typical_weight,
)
from doubleae_trigger.abcd.estimation._description import Description
from doubleae_trigger.abcd.estimation._estimate import Estimate
from doubleae_trigger.abcd.estimation._prediction import (
    SIZE,
    STATISTICS,
    UNCHECKED,
    UNPREDICTED,
    VALIDATION,
    VARIATIONS,
    Prediction,
)
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._validation import beyond_chance, validation_misses
from doubleae_trigger.base import Floats
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

_SPECTRUM_ERROR = 0.2  # in the log: the least by which a simulation may miss where no control region can check it


@dataclass(frozen=True)
class Comparison:
    """Holds what is known of the events that a run is compared with, whatever the selection."""

    expected: Expectation
    description: Description
    sigmas: float  # the standard deviations by which a validation region may be off by chance
    trusted_factor: float  # the most that the reference simulation is believed to correct by, up or down


def _variation_shifts(changes: Floats, description: Description) -> Floats:
    """Turn what each variation does to a prediction into shifts by independent sources, which bins can share.

    In quadrature they give the spread over the mixes that the run allows, or the best mix's whole shift if that is
    more.
    """
    variances, axes = np.linalg.eigh(description.covariance)
    spread = axes @ (np.sqrt(np.maximum(variances, 0)) * (changes @ axes))
    of_the_mix = changes @ description.mix
    shifts = np.append(spread, of_the_mix)
    return np.asarray(shifts * max(np.linalg.norm(spread), abs(of_the_mix)) / (np.linalg.norm(shifts) or 1))


def _size_systematic(corrected: float, plain: float, trusted_factor: float) -> float:
    """Return the number of events by which the correction goes beyond `trusted_factor`, up or down.

    A large factor means that the selection ties the losses together, and then it moves far with the detector.
    """
    return max(corrected - plain * trusted_factor, plain / trusted_factor - corrected, 0.0)


def _validation_mismatch(runs: list[Run], thresholds: Thresholds, counts: ReferenceCounts, sigmas: float) -> float:
    """Return how far closure in the runs' validation regions differs from the reference simulation's, in the log.

    What chance explains is left out. The result is 0 if either lacks a validation region.
    """
    in_runs = validation_misses(runs, thresholds, counts.near)
    in_reference = counts.validation
    if len(in_runs) < 2 or not in_reference:
        return 0.0
    miss = (sum(each.value for each in in_runs) - sum(each.value for each in in_reference)) / 2
    sigma = math.hypot(*(each.sigma for each in (*in_runs, *in_reference))) / 2
    return beyond_chance(miss, sigma, sigmas)


def correct(
    runs: list[Run], thresholds: Thresholds, estimate: Estimate, counts: ReferenceCounts, comparison: Comparison
) -> Prediction | None:
    """Correct an estimate by the reference simulation's transfer factors, and find the systematic uncertainty.

    `counts` must be under the runs' selection. Return None if they give no factor for most of the prediction.
    """
    transfer = Transfer.from_reference(counts.regions)
    plain = estimate.category_predicted
    if plain[transfer.unknown].sum() >= estimate.predicted_events / 2:
        return None
    factors = transfer.factors()
    from_statistics = math.sqrt(transfer.variance(plain))
    if not math.isfinite(from_statistics):
        return None
    predicted = float(factors @ plain) or from_statistics / 2  # an empty signal region does not make it 0
    before, *after = (transfer.factors(np.reshape(row, (-1, N_REGIONS))) @ plain for row in counts.varied)
    shifts = _variation_shifts(np.subtract(after, before), comparison.description)
    parts = {
        VARIATIONS: float(np.linalg.norm(shifts)),
        STATISTICS: from_statistics,
        VALIDATION: predicted * math.expm1(_validation_mismatch(runs, thresholds, counts, comparison.sigmas)),
        SIZE: _size_systematic(predicted, estimate.predicted_events, comparison.trusted_factor),
        # The events of categories without a prediction or a factor may all be background.
        UNPREDICTED: float(estimate.category_kept[(plain == 0) | transfer.unknown, SIGNAL_REGION].sum()),
    }
    variances = estimate.category_variances
    scale = math.sqrt(factors**2 @ variances / variances.sum()) or predicted / estimate.predicted_events
    return Prediction(estimate, predicted, estimate.sigma * scale, parts, factors * plain, shifts)


def from_simulation(
    estimate: Estimate,
    counts: ReferenceCounts,
    nearby: tuple[Estimate, ReferenceCounts],
    whole: Estimate,
    comparison: Comparison,
) -> Prediction | None:
    """Predict a bin from the reference simulation's signal region, whose `counts` are those in the bin.

    The simulation is scaled to the run by regions 1 and 2 in the `nearby` events, where both have some. As far as that
    scale is from the one of all control events in the `whole` run, it may be off again within the bin. Return None if
    there are too few events for a scale.
    """
    run_nearby, simulated_nearby = nearby
    anchor = simulated_nearby.regions[:, 1:SIGNAL_REGION].sum()
    in_run = run_nearby.totals[1:SIGNAL_REGION]
    kept = run_nearby.kept[1:SIGNAL_REGION]
    if min(anchor.effective_events, kept.sum()) < MIN_EXPECTED_EVENTS:
        return None
    scale = float(in_run.sum() / anchor.value)
    of_all = whole.totals[:SIGNAL_REGION].sum() / comparison.expected.counts.regions[:, :SIGNAL_REGION].sum().value
    signal = counts.regions[:, SIGNAL_REGION]
    weight = typical_weight(comparison.expected.counts.regions)
    # A bin that happens to be empty could have held an event.
    simulated = (
        signal.sum() if signal.sum().effective_events >= 1 else Tally(weight, max(weight**2, signal.sum().variance))
    )
    predicted = scale * simulated.value

    def ratios(own: Row, of_nearby: Row) -> float:
        controls = np.reshape(of_nearby, (-1, N_REGIONS))[:, 1:SIGNAL_REGION].sum()
        return float(np.reshape(own, (-1, N_REGIONS))[:, SIGNAL_REGION].sum() / max(controls, anchor.value / 10))

    before, *after = map(ratios, counts.varied, simulated_nearby.varied)
    shifts = _variation_shifts(in_run.sum() * np.subtract(after, before), comparison.description)
    unchecked = math.hypot(_SPECTRUM_ERROR, math.log(scale / of_all), 1 / math.sqrt(anchor.effective_events))
    parts = {
        VARIATIONS: float(np.linalg.norm(shifts)),
        STATISTICS: predicted / math.sqrt(simulated.effective_events),
        UNCHECKED: predicted * math.expm1(unchecked),
    }
    sigma = predicted * math.sqrt((in_run**2 / np.maximum(kept, 1)).sum() / in_run.sum() ** 2)
    return Prediction(estimate, predicted, sigma, parts, scale * signal.sums, shifts, simulated.effective_events)
