"""The prediction times the transfer factor, and what is not known of that factor."""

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
    """What is known of the events that a run is compared with, whatever the selection."""

    expected: Expectation
    description: Description
    sigmas: float  # that a validation region may be off by chance
    trusted_factor: float  # the most that the reference is believed to correct by, up or down


@dataclass(frozen=True, eq=False)
class Correction:
    estimate: Estimate  # the plain one
    factors: Floats  # of each category
    predicted: float
    # The parts of the systematic, in events.
    from_variations: float
    from_statistics: float
    from_validation: float
    from_size: float  # what the reference corrects beyond the trusted factor
    unpredicted: float  # observed events of categories without a prediction or a factor, which may all be background

    @property
    def transfer_factor(self) -> float:
        return self.predicted / self.estimate.predicted

    @property
    def sigma(self) -> float:
        """From the run's own statistics."""
        variances = self.estimate.category_variances
        scale = math.sqrt(self.factors**2 @ variances / variances.sum()) if self.factors.any() else self.transfer_factor
        return self.estimate.sigma * scale

    @property
    def measured_systematic(self) -> float:
        """How well closure is known in the events compared with, whether or not it then corrects anything."""
        return math.hypot(self.from_variations, self.from_statistics, self.from_validation, self.unpredicted)

    @property
    def systematic(self) -> float:
        return math.hypot(self.measured_systematic, self.from_size)


def _from_variations(shifts: Floats, found: Description) -> float:
    """The spread over the mixes that the run allows, or the whole shift of the one that it asks for if that is more."""
    return max(math.sqrt(shifts @ found.covariance @ shifts), abs(float(shifts @ found.mix)))


def _from_size(corrected: float, plain: float, trusted_factor: float) -> float:
    """A large factor means that the selection ties the losses together, and then it moves far with the detector."""
    return max(corrected - plain * trusted_factor, plain / trusted_factor - corrected, 0.0)


def _from_validation(runs: list[Run], thresholds: Thresholds, counts: ReferenceCounts, sigmas: float) -> float:
    """How far the run's validation regions miss the reference's, in the log, unless chance explains it."""
    ours, theirs = validation_misses(runs, thresholds, counts.near), counts.validation
    if len(ours) < 2 or not theirs:
        return 0.0
    miss = (sum(each.value for each in ours) - sum(each.value for each in theirs)) / 2
    sigma = math.hypot(*(each.sigma for each in (*ours, *theirs))) / 2
    return beyond_chance(miss, sigma, sigmas)


def correct(
    runs: list[Run], thresholds: Thresholds, estimate: Estimate, counts: ReferenceCounts, comparison: Comparison
) -> Correction | None:
    """`counts` are under the runs' selection. None where they give no factor for most of the prediction."""
    transfer = Transfer.of(counts.regions)
    plain = estimate.category_predicted
    if plain[transfer.unknown].sum() >= estimate.predicted / 2:
        return None
    factors = transfer.factors()
    from_statistics = math.sqrt(transfer.variance(plain))
    if not math.isfinite(from_statistics):
        return None
    predicted = float(factors @ plain) or from_statistics / 2  # an empty signal region does not make it 0
    before, *after = (transfer.factors(np.reshape(row, (-1, N_REGIONS))) @ plain for row in counts.varied)
    return Correction(
        estimate,
        factors,
        predicted,
        _from_variations(np.subtract(after, before), comparison.description),
        from_statistics,
        predicted * math.expm1(_from_validation(runs, thresholds, counts, comparison.sigmas)),
        _from_size(predicted, estimate.predicted, comparison.trusted_factor),
        float(estimate.category_kept[(plain == 0) | transfer.unknown, SIGNAL_REGION].sum()),
    )
