"""Counts events that may carry weights, and gives shares of such counts with their uncertainties."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.base.schemas import Value

Weights = Floats | None  # one for each event, or None where every event counts once


@dataclass(frozen=True, eq=False)
class Tally:
    """Holds an array of counts: the sum of the weights in each cell, and the sum of their squares, its variance.

    Both stay whole numbers as long as no event has a weight.
    """

    sums: Any
    squares: Any

    @classmethod
    def of_plain_counts(cls, counts: ArrayLike) -> "Tally":
        """Make a tally from counts of unweighted events, whose variances equal the counts."""
        return cls(np.asarray(counts), np.asarray(counts))

    @classmethod
    def zeros(cls, *shape: int) -> "Tally":
        return cls.of_plain_counts(np.zeros(shape, np.int64))

    @classmethod
    def of_cells(cls, cells: Ints, shape: tuple[int, ...], weights: Weights = None) -> "Tally":
        """Count events into an array of that shape. `cells` has each event's index in the flattened array."""
        size = math.prod(shape)
        if weights is None:
            return cls.of_plain_counts(np.bincount(cells, minlength=size).reshape(shape))
        sums = np.bincount(cells, weights, size)
        squares = np.bincount(cells, np.square(weights, dtype=np.float64), size)
        return cls(sums.reshape(shape), squares.reshape(shape))

    @classmethod
    def of_events(cls, n_events: int, weights: Weights = None) -> "Tally":
        """Count all the events into a tally of one number."""
        if weights is None:
            return cls.of_plain_counts(n_events)
        return cls(weights.sum(dtype=np.float64), np.square(weights, dtype=np.float64).sum())

    @classmethod
    def of_passing(cls, passing: Bools, weights: Weights = None) -> "Tally":
        """Count the events for which `passing` is set into a tally of one number."""
        return cls.of_events(int(np.count_nonzero(passing)), weights_of(weights, passing))

    @classmethod
    def of_parts(cls, parts: list["Tally"]) -> "Tally":
        """Stack tallies of one shape along a new first axis."""
        return cls(np.array([part.sums for part in parts]), np.array([part.squares for part in parts]))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.sums + other.sums, self.squares + other.squares)

    def __getitem__(self, index: Any) -> "Tally":
        return Tally(self.sums[index], self.squares[index])

    def sum(self, axis: int | None = None) -> "Tally":
        return Tally(self.sums.sum(axis), self.squares.sum(axis))

    def scaled_by(self, factors: Floats | float) -> "Tally":
        """Return the tally as if each event weighed `factors` times as much."""
        return Tally(self.sums * factors, self.squares * np.square(factors))

    @property
    def is_weighted(self) -> bool:
        return np.asarray(self.sums).dtype.kind == "f"

    def as_events(self, weight: float) -> Ints:
        """Round weighted counts to whole numbers of events of this `weight`. Unweighted counts stay as they are."""
        if not self.is_weighted:
            return np.asarray(self.sums)
        return np.asarray(np.rint(np.maximum(self.sums / weight, 0)).astype(np.int64))

    @property
    def value(self) -> float:
        """Return the count of a tally of one number. The properties below need such a tally too."""
        number: float = np.asarray(self.sums).item()
        return number

    @property
    def variance(self) -> float:
        return float(self.squares)

    @property
    def effective_events(self) -> float:
        """Return the number of unweighted events that would have the same relative uncertainty."""
        return max(self.value, 0) ** 2 / self.variance if self.variance else 0.0


def weights_of(weights: Weights, rows: Bools | Ints | slice) -> Weights:
    """Return the weights of some rows, or None if the events are unweighted."""
    return None if weights is None else weights[rows]


def joined_weights(parts: list[tuple[int, Weights]]) -> Weights:
    """Concatenate the weights of several parts, each given as its number of events and its weights.

    Beside weighted events, those without weights count once. If no part has weights, return None.
    """
    if all(weights is None for _, weights in parts):
        return None
    return np.concatenate([np.ones(n_events) if weights is None else weights for n_events, weights in parts])


def share(passing: Tally, total: Tally) -> Value:
    """Return the share of `total` that its part `passing` makes up, with an uncertainty.

    The uncertainty stays above 0 even if none or all pass.
    """
    value = passing.value / total.value
    failing_variance = max(total.variance - passing.variance, 0)
    variance = (passing.variance * (1 - value) ** 2 + failing_variance * value**2) / total.value**2
    # Pad both the passing and the failing with half an event, and add what that does to a binomial's variance.
    events = total.effective_events
    padded = (value * events + 0.5) / (events + 1)
    variance += (padded * (1 - padded) - value * (1 - value)) / events
    return {"value": value, "sigma": math.sqrt(variance)}


def resample_rows(weights: Floats) -> Ints:
    """Pick rows in proportion to their weights, so that they stand for the events without any weights.

    There are as many as the effective number of events. A row may come several times, or never if its weight is
    negative.
    """
    reached = np.cumsum(np.maximum(weights, 0))
    n_events = int(Tally.of_events(len(weights), weights).effective_events + 0.5)
    steps = (np.arange(n_events) + 0.5) / max(n_events, 1) * reached.max(initial=0)
    return np.asarray(np.searchsorted(reached, steps, "right"))


def mean_factor(cells: Tally, factors: Floats, total: Tally) -> Value:
    """Average a factor over the `total` of events, with an uncertainty. Each event has the factor of its cell.

    Events in none of the `cells` count as 0.
    """
    value = cells.scaled_by(factors).sum().value / total.value
    outside = max(total.variance - cells.sum().variance, 0)
    variance = cells.scaled_by(factors - value).sum().variance + outside * value**2
    return {"value": value, "sigma": max(math.sqrt(variance) / total.value, 0.5 / (total.effective_events + 1))}
