"""Compares the counts of a run's sections with what the calibration of its working point counted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import RegionCounts, Tally, prediction_with_variance, significance_with_uncertainty
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

_SIGMAS = 3.5  # beyond the tolerance
_BEGINNING_EVENTS = 400  # a run's beginning lasts until so many are expected in the signal region


@dataclass(frozen=True)
class _Expected:
    """Holds a count beside what the working point expects of it."""

    what: str
    observed: float
    expected: float
    relative_sigma: float  # of `expected`

    def is_beyond(self, factor: float) -> bool:
        """Say whether the count is clearly above `factor` times the expected, or for a factor below 1, below that."""
        limit = factor * self.expected
        if limit <= 0:
            return False
        sigmas = significance_with_uncertainty(self.observed, limit, limit * max(self.relative_sigma, 1e-4))
        return sigmas > _SIGMAS if factor >= 1 else sigmas < -_SIGMAS

    def __str__(self) -> str:
        return f"{self.what} is {self.observed / self.expected:.3g} times the working point's"


def _calibrated_counts(point: RegionCounts, n_categories: int) -> Floats:
    """Return the calibration's counts, shaped (categories, regions), or as one category if the run has only that."""
    rows = point.category_events if n_categories > 1 and point.category_events else point.region_events
    return np.reshape(rows, (-1, N_REGIONS)).astype(float)


def _signal_shares(calibrated: Floats) -> Floats:
    return np.asarray(calibrated[:, SIGNAL_REGION] / np.maximum(calibrated.sum(axis=1), 1))


def _share_and_closure(counts: Ints, calibrated: Floats) -> tuple[_Expected, _Expected]:
    """Compare the signal region with what the run's selected events, and its ABCD prediction, lead to expect.

    Both `counts` and `calibrated` are shaped (categories, regions).
    """
    observed = float(counts[:, SIGNAL_REGION].sum())
    signal = max(calibrated[:, SIGNAL_REGION].sum(), 1)
    by_share = float(counts.sum(axis=1) @ _signal_shares(calibrated))
    predicted, variance = (each.sum() for each in prediction_with_variance(Tally.of_plain_counts(counts)))
    then, then_variance = (each.sum() for each in prediction_with_variance(Tally.of_plain_counts(calibrated)))
    spread = math.sqrt(1 / signal + variance / (predicted or 1) ** 2 + then_variance / (then or 1) ** 2)
    return (
        _Expected("the signal region's share of the events", observed, by_share, 1 / math.sqrt(signal)),
        _Expected("observed over predicted", observed, predicted * signal / then if then else 0.0, spread),
    )


def departures(
    counts: Ints, seconds: float, accepted: float | None, point: RegionCounts, allowed: tuple[float, float]
) -> Iterator[str]:
    """Say in which ways the sections' `counts`, shaped (sections, categories, regions), depart from a working point.

    `allowed` has the factors by which closure, and rates and shares, may differ. Rates fall with the luminosity, so
    only high ones count, and a low share counts only at the beginning.
    """
    for_closure, for_rates = allowed
    calibrated = _calibrated_counts(point, counts.shape[1])
    if len(calibrated) != counts.shape[1]:
        counts = counts.sum(axis=1, keepdims=True)
    n_first = np.searchsorted(np.cumsum(counts.sum(axis=2) @ _signal_shares(calibrated)), _BEGINNING_EVENTS) + 1
    first_share, first_closure = _share_and_closure(counts[:n_first].sum(axis=0), calibrated)
    share, closure = _share_and_closure(counts.sum(axis=0), calibrated)
    in_region = _Expected(
        "the signal region's rate", share.observed, point.signal_rate_hz * seconds, share.relative_sigma
    )
    in_all = _Expected("the accepted rate", accepted or 0, point.rate_hz * seconds, point.relative_rate_sigma)
    for tests in (
        [(in_all, for_rates)],
        [(in_region, for_rates)],
        [(share, for_rates), (first_share, for_rates), (first_share, 1 / for_rates)],
        [(each, factor) for each in (closure, first_closure) for factor in (for_closure, 1 / for_closure)],
    ):
        yield from [str(each) for each, factor in tests if each.is_beyond(factor)][:1]
