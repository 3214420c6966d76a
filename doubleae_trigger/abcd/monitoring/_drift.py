"""Finds changes in the counts of luminosity sections that had one set of registers.

Every test holds a later window of sections against an earlier one. If the later's observed count per expected one
is a given factor times the earlier's, then its part of both counts is binomial. A change is flagged where that factor
lies beyond its tolerance, at a level that is shared out among all comparisons made (Bonferroni). The test uses the
binomial's exact tail, so it holds down to single events.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, ndtri, rel_entr

from doubleae_trigger.abcd import abcd_prediction
from doubleae_trigger.abcd.monitoring._windows import Pairs, window_pairs
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.base.schemas import Quantity

FALSE_ALARM = 0.01  # the chance that anything is flagged in a whole steady run
_LEAST_CONTROL_EVENTS = 10  # a prediction must be as precise as a count of this many
_LEAST_REGION_0 = 5  # events a section; with fewer, dividing by them is biased


@dataclass(frozen=True)
class _Series:
    """Holds a count in each section, and what that count should be proportional to."""

    quantity: Quantity
    category: int | None  # None is all of them
    observed: Floats
    expected: Floats
    variance: Floats  # of `expected`
    region_0: Floats | None = None  # which `expected` was divided by


def _total_and_category_series(
    quantity: Quantity, observed: Floats, expected: Floats, variance: Floats, region_0: Floats | None = None
) -> Iterator[_Series]:
    """Yield the series of all categories together, and then that of each if there are several.

    The arrays are shaped (sections, categories). In the total, each category is expected at its own level, so that a
    change in their mix is no drift.
    """
    total_expected = expected.sum(axis=0)
    level = np.divide(observed.sum(axis=0), total_expected, where=total_expected > 0, out=np.zeros_like(total_expected))
    if region_0 is not None:
        # A category with too few events a section in region 0 stays out of the total.
        level *= region_0.sum(axis=0) >= _LEAST_REGION_0 * (region_0 > 0).sum(axis=0)
    total_region_0 = None if region_0 is None else region_0 @ (level > 0)
    yield _Series(quantity, None, observed @ (level > 0), expected @ level, variance @ level**2, total_region_0)
    if len(level) > 1:
        for c in range(len(level)):
            own_region_0 = None if region_0 is None else region_0[:, c]
            yield _Series(quantity, c, observed[:, c], expected[:, c], variance[:, c], own_region_0)


def _all_series(counts: Ints) -> Iterator[_Series]:
    """Yield every series of closure, rate and mix, from counts of shape (sections, categories, regions)."""
    neither, only1, only2, both = np.moveaxis(counts.astype(float), -1, 0)
    selected = neither + only1 + only2 + both
    exact = np.zeros_like(both)
    predicted = abcd_prediction(neither + 1, only1, only2)  # with the 1, its mean is right (Chapman)
    variance = predicted * (predicted + np.maximum(only1 + only2 - 1, 0)) / (neither + 1)
    yield from _total_and_category_series("closure", both, predicted, variance, neither)
    yield from _total_and_category_series("rate", both, selected, exact)
    n_categories = counts.shape[1]
    if n_categories > 1:
        for c in range(n_categories):
            yield _Series("mix", c, selected[:, c], selected.sum(axis=1), exact[:, c])


@dataclass(frozen=True)
class _WindowSums:
    """Holds a series' sums in the earlier and the later window, for the pairs that have enough events."""

    pairs: Ints  # their indices among all pairs
    observed: Floats  # (2, pairs)
    expected: Floats
    dispersion: Floats  # how far the noise of `expected` widens the binomial's variance

    @classmethod
    def of_series(cls, series: _Series, pairs: Pairs) -> "_WindowSums":
        """Sum a series over each pair of windows, and leave out the pairs with too few events to compare."""
        observed, expected, variance = map(pairs.sums, (series.observed, series.expected, series.variance))
        usable = (expected > 0) & (expected**2 >= _LEAST_CONTROL_EVENTS * variance)
        if series.region_0 is not None:
            usable &= pairs.sums(series.region_0) >= _LEAST_REGION_0 * pairs.sums(np.sign(series.region_0))
        kept = np.flatnonzero(usable.all(axis=0) & observed.any(axis=0))
        observed = observed[:, kept]
        expected = expected[:, kept]
        variance = variance[:, kept]
        level = observed.sum(axis=0) / expected.sum(axis=0)
        dispersion = 1 + level * (variance / expected**2).sum(axis=0) / (1 / expected).sum(axis=0)
        return cls(kept, observed, expected, dispersion)

    def deviance(self, factor: float) -> Floats:
        """Return each pair's deviance from the hypothesis that the later level is `factor` times the earlier.

        A level is observed over expected. The deviance is negative where the later level is lower than that.
        """
        weights = self.expected * [[1], [factor]]
        means = self.observed.sum(axis=0) * weights / weights.sum(axis=0)
        size = 2 * rel_entr(self.observed, means).sum(axis=0) / self.dispersion
        return np.asarray(np.copysign(size, self.observed[1] - means[1]))

    def chance(self, pair: int, allowed: float) -> float:
        """Return the chance of at least so many events in whichever window of a pair has the higher level.

        The hypothesis is that its true level is only `allowed` times the other's.
        """
        order = np.argsort(self.observed[:, pair] / self.expected[:, pair])
        few, many = self.observed[order, pair] / self.dispersion[pair]
        low, high = self.expected[order, pair]
        return float(betainc(many, few + 1, allowed * high / (low + allowed * high)))


@dataclass(frozen=True)
class Change:
    """Describes a flagged change of one quantity between two windows of sections."""

    quantity: Quantity
    category: int | None
    earlier: tuple[int, int]  # the first and the last section
    later: tuple[int, int]
    factor: float | None  # later over earlier; None if the earlier window has no event
    significance: float  # of its lying beyond the tolerance, for this comparison alone


@dataclass(frozen=True)
class DriftFindings:
    """Holds the changes that the search for drift found, and how large a change of closure it could have found."""

    changes: list[Change]  # the clearest one of each quantity and category
    sensitivity: dict[int | None, float]  # the rise of observed over predicted that is flagged about half of the time


def _pairs_to_test(quantity: Quantity, pairs: Pairs) -> tuple[Bools, Bools]:
    """Mark the pairs in which a rise of the quantity is looked for, and those in which a fall is.

    Luminosity lowers rates and moves the mix, but only slowly, so such changes count only if they are sudden.
    """
    for_rise = pairs.sudden | (quantity != "mix")
    for_fall = pairs.sudden | (quantity == "closure")
    return for_rise, for_fall


@dataclass(frozen=True)
class _Candidate:
    """Describes the pair of windows in which a series changes most clearly."""

    excess: float  # the deviance beyond the tolerance
    chance: float
    earlier: list[int]
    later: list[int]
    levels: list[float]  # observed per expected, in each

    @property
    def rises(self) -> bool:
        return self.levels[1] > self.levels[0]


def _clearest_change(series: _Series, pairs: Pairs, allowed: float) -> _Candidate | None:
    """Find the pair that changes most clearly beyond the factor `allowed`, or None if no pair has enough events."""
    sums = _WindowSums.of_series(series, pairs)
    if not len(sums.pairs):
        return None
    rises, falls = (looked[sums.pairs] for looked in _pairs_to_test(series.quantity, pairs))
    excess = np.maximum(sums.deviance(allowed) * rises, -sums.deviance(1 / allowed) * falls)
    best = excess.argmax()
    pair = sums.pairs[best]
    levels = sums.observed / sums.expected
    chance = sums.chance(int(best), allowed) if excess[best] > 0 else 1.0
    windows = pairs.earlier[pair].tolist(), pairs.later[pair].tolist()
    return _Candidate(excess[best], chance, *windows, levels[:, best].tolist())


def _refine_windows(series: _Series, found: _Candidate, allowed: float) -> _Candidate:
    """Move a flagged change's start, and then its end, off the windows' grid, if that makes it clearer."""

    def clearer_candidate(split: Ints | int, end: Ints | int) -> _Candidate:
        other = _clearest_change(series, Pairs.meeting_at(found.earlier[0], split, end), allowed)
        return other if other and other.rises == found.rises and other.excess > found.excess else found

    found = clearer_candidate(np.arange(found.earlier[0] + 1, found.later[1]), found.later[1])
    last = len(series.observed) if series.quantity == "closure" else found.later[1]
    return clearer_candidate(found.later[0], np.arange(found.later[0], last) + 1)


def _detectable_factor(series: _Series, pairs: Pairs, p_limit: float) -> float:
    """Return the least factor beyond the tolerance that would be flagged half of the time, at this p-value."""
    sums = _WindowSums.of_series(series, pairs)
    means = sums.expected * sums.observed.sum(axis=0) / sums.expected.sum(axis=0)
    log_variances = sums.dispersion * (1 / means).sum(axis=0)  # of the log of each pair's ratio
    return math.exp(min(-ndtri(p_limit) * math.sqrt(log_variances.min()), 20))


def find_drift(
    numbers: Ints, counts: Ints, tolerance: float, rate_tolerance: float, false_alarm: float
) -> DriftFindings:
    """Search sections that had one set of registers for changes in closure, rate and mix.

    `numbers` are the sections' numbers, and `counts` is shaped (sections, categories, regions). `tolerance` is for
    closure, and `rate_tolerance` for the other two. At most the share `false_alarm` of steady runs is flagged.
    """
    pairs = window_pairs(numbers)
    all_series = list(_all_series(counts))
    result = DriftFindings([], {})
    n_tests = sum(np.count_nonzero(_pairs_to_test(series.quantity, pairs)) for series in all_series)
    p_limit = false_alarm / max(n_tests, 1)
    for series in all_series:
        allowed = 1 + (tolerance if series.quantity == "closure" else rate_tolerance)
        found = _clearest_change(series, pairs, allowed)
        if not found:
            continue
        if series.quantity == "closure":
            result.sensitivity[series.category] = allowed * _detectable_factor(series, pairs, p_limit)
        if found.chance < p_limit:
            found = _refine_windows(series, found, allowed)
            earlier, later = ((int(numbers[a]), int(numbers[b - 1])) for a, b in (found.earlier, found.later))
            factor = found.levels[1] / found.levels[0] if found.levels[0] else None
            result.changes.append(
                Change(series.quantity, series.category, earlier, later, factor, math.sqrt(found.excess))
            )
    return result
