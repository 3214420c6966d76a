"""Closure, which is observed over predicted in the signal region, and how far from 1 it may lie."""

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
        """For the closure gate and the paper's study."""
        return cls(tolerances.closure, tolerances.closure_sigmas)

    @classmethod
    def of_rows(cls, tolerances: Tolerances) -> "Tolerance":
        """For each of many rows, of which some would miss by chance: categories, selections, bins, rungs and runs."""
        return cls(tolerances.category_closure, tolerances.category_sigmas)


@dataclass(frozen=True)
class Closure:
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
        return max(tolerance.share, tolerance.sigmas * self.sigma)

    def holds(self, tolerance: Tolerance) -> bool:
        return abs(self.ratio - 1) <= self.allowed_miss(tolerance)

    def point(self, efficiency: float, thresholds: Thresholds, tolerance: Tolerance) -> ClosurePoint:
        """As a point of a curve in a result."""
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
    tally = counts if isinstance(counts, Tally) else Tally.counted(counts)
    return Tally(tally.sums.reshape(-1, N_REGIONS), tally.squares.reshape(-1, N_REGIONS))


def typical_weight(counts: Tally) -> float:
    """The variance that a unit of count has in the signal region. Where that has few events, its neighbours tell."""
    events = signal_region(counts)
    if events.effective_events < MIN_EXPECTED_EVENTS:
        events = counts[:, 1:].sum()
    return events.variance / events.value if events.value > 0 else math.inf


def equivalent_counts(counts: Tally | Counts) -> Ints:
    """(categories, regions) of events without weights that would fluctuate alike."""
    tally = as_tally(counts)
    return tally.as_events(typical_weight(tally))


def closure(counts: Tally | Counts) -> Closure | None:
    """Of the four regions' counts, or of a row of them for each category. None if the events are too few to tell."""
    tally = as_tally(counts)
    each, variances = prediction_with_variance(tally)
    observed = signal_region(tally).value
    predicted = float(each.sum())
    weight = typical_weight(tally)
    if predicted <= 0 or max(observed, predicted) < MIN_EXPECTED_EVENTS * weight:
        return None
    return Closure(observed, predicted, math.sqrt(weight / predicted + variances.sum() / predicted**2))


def closure_value(counts: Tally | Counts) -> Value | None:
    found = closure(counts)
    return found.value if found else None


def closure_row(name: str, counts: Tally, tolerance: Tolerance) -> ClosureRow:
    """As a row of a table in a result."""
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
