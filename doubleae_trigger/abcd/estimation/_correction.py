"""Multiplies the prediction by the transfer factor, and finds the systematic uncertainty of that factor."""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Expectation, ReferenceCounts, Thresholds, Transfer
from doubleae_trigger.abcd.estimation._description import Description
from doubleae_trigger.abcd.estimation._estimate import Estimate
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._validation import beyond_chance, validation_misses
from doubleae_trigger.base import Floats
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION


@dataclass(frozen=True)
class Comparison:
    """Holds what is known of the events that a run is compared with, whatever the selection."""

    expected: Expectation
    description: Description
    sigmas: float  # the standard deviations by which a validation region may be off by chance
    trusted_factor: float  # the most that the reference simulation is believed to correct by, up or down


@dataclass(frozen=True, eq=False)
class Correction:
    """Holds the corrected prediction, and the parts of its systematic uncertainty."""

    estimate: Estimate  # the plain one
    factors: Floats  # of each category
    predicted: float
    # The parts of the systematic, in events.
    from_variations: float
    from_statistics: float
    from_validation: float
    from_size: float  # the correction beyond the trusted factor
    unpredicted: float  # observed events of categories without a prediction or a factor, which may all be background

    @property
    def transfer_factor(self) -> float:
        """Return the corrected prediction over the plain one, for all categories together."""
        return self.predicted / self.estimate.predicted_events

    @property
    def sigma(self) -> float:
        """Return the corrected prediction's uncertainty from the run's own statistics."""
        variances = self.estimate.category_variances
        scale = math.sqrt(self.factors**2 @ variances / variances.sum()) if self.factors.any() else self.transfer_factor
        return self.estimate.sigma * scale

    @property
    def measured_systematic(self) -> float:
        """Return the systematic in events, without the part that a large transfer factor adds.

        It says how well closure is known in the events that the run is compared with, even if they correct nothing.
        """
        return math.hypot(self.from_variations, self.from_statistics, self.from_validation, self.unpredicted)

    @property
    def systematic(self) -> float:
        """Return the whole systematic uncertainty, in events."""
        return math.hypot(self.measured_systematic, self.from_size)


def _variation_systematic(shifts: Floats, description: Description) -> float:
    """Return the uncertainty from detector variations, each of which moves the prediction by one of `shifts`.

    It is the spread over the mixes that the run allows, or the whole shift of the best mix if that is more.
    """
    return max(math.sqrt(shifts @ description.covariance @ shifts), abs(float(shifts @ description.mix)))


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
) -> Correction | None:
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
    has_no_prediction = (plain == 0) | transfer.unknown
    return Correction(
        estimate,
        factors,
        predicted,
        from_variations=_variation_systematic(np.subtract(after, before), comparison.description),
        from_statistics=from_statistics,
        from_validation=predicted * math.expm1(_validation_mismatch(runs, thresholds, counts, comparison.sigmas)),
        from_size=_size_systematic(predicted, estimate.predicted_events, comparison.trusted_factor),
        unpredicted=float(estimate.category_kept[has_no_prediction, SIGNAL_REGION].sum()),
    )
