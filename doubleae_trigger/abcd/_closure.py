"""Measures closure, which is observed over predicted in the signal region, and says how far from 1 it may lie."""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd._losses import Thresholds, signal_region
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS, Counts, prediction_with_variance
from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.base import Ints
from doubleae_trigger.base.schemas import ClosurePoint, ClosureRow, Value
from doubleae_trigger.design import Tolerances
from doubleae_trigger.model import N_REGIONS


@dataclass(frozen=True)
class Tolerance:
    """A ratio may miss 1 by `share`, or by `sigmas` standard deviations where that is wider."""

    share: float
    sigmas: float

    @classmethod
    def of_total(cls, tolerances: Tolerances) -> "Tolerance":
        """Return the tolerance for all events together, as the closure gate and the paper's study use it."""
        return cls(tolerances.closure, tolerances.closure_sigmas)

    @classmethod
    def of_rows(cls, tolerances: Tolerances) -> "Tolerance":
        """Return the design's closure tolerance for each of many rows, of which some would miss by chance.

        It is tolerances.category_closure, whether the rows are categories, selections, bins, efficiencies or runs.
        """
        return cls(tolerances.category_closure, tolerances.category_sigmas)


@dataclass(frozen=True)
class Closure:
    """Holds the observed and the predicted events of the signal region, and the uncertainty of their ratio."""

    observed: float
    predicted: float
    sigma: float  # of the ratio, were the losses independent

    @property
    def ratio(self) -> float:
        return self.observed / self.predicted

    @property
    def value(self) -> Value:
        return {"value": self.ratio, "sigma": self.sigma}

    def allowed_miss(self, tolerance: Tolerance) -> float:
        """Return how far from 1 the ratio may lie."""
        return max(tolerance.share, tolerance.sigmas * self.sigma)

    def holds(self, tolerance: Tolerance) -> bool:
        """Say whether the ratio is within the tolerance of 1."""
        return abs(self.ratio - 1) <= self.allowed_miss(tolerance)

    def point(self, efficiency: float, thresholds: Thresholds, tolerance: Tolerance) -> ClosurePoint:
        """Describe this closure as a point of a curve in a command's result."""
        return {
            "efficiency": efficiency,
            "thresholds": np.ravel(thresholds).tolist(),
            "observed": self.observed,
            "predicted": self.predicted,
            "sigma": self.sigma,
            "ratio": self.ratio,
            "closes": self.holds(tolerance),
        }


def as_tally(counts: Tally | Counts) -> Tally:
    """Return region counts of any form as a tally of shape (categories, regions)."""
    tally = counts if isinstance(counts, Tally) else Tally.of_plain_counts(counts)
    return Tally(tally.sums.reshape(-1, N_REGIONS), tally.squares.reshape(-1, N_REGIONS))


def typical_weight(counts: Tally) -> float:
    """Return the typical weight of an event in the signal region, as the variance of its count over the count.

    If the signal region has few events, regions 1 and 2 join it. If those are empty too, the weight is infinite.
    """
    events = signal_region(counts)
    if events.effective_events < MIN_EXPECTED_EVENTS:
        events = counts[:, 1:].sum()
    return events.variance / events.value if events.value > 0 else math.inf


def equivalent_counts(counts: Tally | Counts) -> Ints:
    """Return the numbers of unweighted events that would fluctuate as `counts` do, shaped (categories, regions)."""
    tally = as_tally(counts)
    return tally.as_events(typical_weight(tally))


def closure(counts: Tally | Counts) -> Closure | None:
    """Compare the signal region's count with its ABCD prediction, or return None if the events are too few to tell.

    `counts` are those of the four regions, or a row of four for each category.
    """
    tally = as_tally(counts)
    by_category, variances = prediction_with_variance(tally)
    observed = signal_region(tally).value
    predicted = float(by_category.sum())
    weight = typical_weight(tally)
    if predicted <= 0 or max(observed, predicted) < MIN_EXPECTED_EVENTS * weight:
        return None
    return Closure(observed, predicted, math.sqrt(weight / predicted + variances.sum() / predicted**2))


def closure_value(counts: Tally | Counts) -> Value | None:
    """Return observed over predicted with its uncertainty, or None if the events are too few to tell."""
    found = closure(counts)
    return found.value if found else None


def closure_row(name: str, counts: Tally, tolerance: Tolerance) -> ClosureRow:
    """Describe the closure of `counts` as a row of a table in a command's result."""
    observed = signal_region(as_tally(counts)).value
    found = closure(counts)
    if found is None:
        return {"name": name, "observed": observed, "predicted": None, "ratio": None, "closes": None}
    return {
        "name": name,
        "observed": observed,
        "predicted": found.predicted,
        "ratio": found.value,
        "closes": found.holds(tolerance),
    }
