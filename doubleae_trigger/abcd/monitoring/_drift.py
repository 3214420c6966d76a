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

FALSE_ALARM = 0.01  # of a whole steady run
_LEAST_CONTROL_EVENTS = 10  # a prediction must be as precise as a count of this many
_LEAST_REGION_0 = 5  # events a section; with fewer, dividing by them is biased


@dataclass(frozen=True)
class _Series:
    """A count in each section, and what it should be proportional to."""

    quantity: Quantity
    category: int | None  # None is all of them
    observed: Floats
    expected: Floats
    variance: Floats  # of `expected`
    region_0: Floats | None = None  # which `expected` was divided by


def _with_total(
    quantity: Quantity, observed: Floats, expected: Floats, variance: Floats, region_0: Floats | None = None
) -> Iterator[_Series]:
    """In the total, each category is expected at its own level, so that a change in their mix is no drift."""
    level = np.divide(observed.sum(axis=0), known := expected.sum(axis=0), where=known > 0, out=np.zeros_like(known))
    if region_0 is not None:
        level *= region_0.sum(axis=0) >= _LEAST_REGION_0 * (region_0 > 0).sum(axis=0)
    in_all = None if region_0 is None else region_0 @ (level > 0)
    yield _Series(quantity, None, observed @ (level > 0), expected @ level, variance @ level**2, in_all)
    for c in range(len(level) if len(level) > 1 else 0):
        yield _Series(
            quantity, c, observed[:, c], expected[:, c], variance[:, c], None if region_0 is None else region_0[:, c]
        )


def _all_series(counts: Ints) -> Iterator[_Series]:
    neither, only1, only2, both = np.moveaxis(counts.astype(float), -1, 0)
    selected = neither + only1 + only2 + both
    exact = np.zeros_like(both)
    predicted = abcd_prediction(neither + 1, only1, only2)  # with the 1, its mean is right (Chapman)
    variance = predicted * (predicted + np.maximum(only1 + only2 - 1, 0)) / (neither + 1)
    yield from _with_total("closure", both, predicted, variance, neither)
    yield from _with_total("rate", both, selected, exact)
    for c in range(counts.shape[1] if counts.shape[1] > 1 else 0):
        yield _Series("mix", c, selected[:, c], selected.sum(axis=1), exact[:, c])


@dataclass(frozen=True)
class _Compared:
    """Of the pairs of windows that have enough events."""

    pairs: Ints
    observed: Floats  # (2, pairs)
    expected: Floats
    dispersion: Floats  # how far the noise of `expected` widens the binomial's variance

    @classmethod
    def of(cls, series: _Series, pairs: Pairs) -> "_Compared":
        observed, expected, variance = map(pairs.sums, (series.observed, series.expected, series.variance))
        usable = (expected > 0) & (expected**2 >= _LEAST_CONTROL_EVENTS * variance)
        if series.region_0 is not None:
            usable &= pairs.sums(series.region_0) >= _LEAST_REGION_0 * pairs.sums(np.sign(series.region_0))
        kept = np.flatnonzero(usable.all(axis=0) & observed.any(axis=0))
        observed = observed[:, kept]
        expected = expected[:, kept]
        variance = variance[:, kept]
        level = observed.sum(axis=0) / expected.sum(axis=0)
        return cls(
            kept, observed, expected, 1 + level * (variance / expected**2).sum(axis=0) / (1 / expected).sum(axis=0)
        )

    def deviance(self, factor: float) -> Floats:
        """Against the later window's level being `factor` times the earlier's; negative if it is less."""
        weights = self.expected * [[1], [factor]]
        means = self.observed.sum(axis=0) * weights / weights.sum(axis=0)
        size = 2 * rel_entr(self.observed, means).sum(axis=0) / self.dispersion
        return np.asarray(np.copysign(size, self.observed[1] - means[1]))

    def chance(self, pair: int, allowed: float) -> float:
        """Of so many events in the window of the higher level, were that only `allowed` times the other's."""
        order = np.argsort(self.observed[:, pair] / self.expected[:, pair])
        few, many = self.observed[order, pair] / self.dispersion[pair]
        low, high = self.expected[order, pair]
        return float(betainc(many, few + 1, allowed * high / (low + allowed * high)))


@dataclass(frozen=True)
class Change:
    quantity: Quantity
    category: int | None
    earlier: tuple[int, int]  # the first and the last section
    later: tuple[int, int]
    factor: float | None  # later over earlier; None if the earlier window has no event
    significance: float  # of its lying beyond the tolerance, for this comparison alone


@dataclass(frozen=True)
class Judged:
    changes: list[Change]  # the clearest one of each quantity and category
    sensitivity: dict[int | None, float]  # the rise of observed over predicted that is flagged about half of the time


def _looked_at(quantity: Quantity, pairs: Pairs) -> tuple[Bools, Bools]:
    """Where a rise is looked for, and where a fall. Luminosity lowers rates and moves the mix, but only slowly."""
    return pairs.sudden | (quantity != "mix"), pairs.sudden | (quantity == "closure")


@dataclass(frozen=True)
class _Clearest:
    excess: float  # the deviance beyond the tolerance
    chance: float
    earlier: list[int]
    later: list[int]
    levels: list[float]  # observed per expected, in each

    @property
    def rises(self) -> bool:
        return self.levels[1] > self.levels[0]


def _clearest(series: _Series, pairs: Pairs, allowed: float) -> _Clearest | None:
    if not len((compared := _Compared.of(series, pairs)).pairs):
        return None
    rises, falls = (looked[compared.pairs] for looked in _looked_at(series.quantity, pairs))
    excess = np.maximum(compared.deviance(allowed) * rises, -compared.deviance(1 / allowed) * falls)
    pair = compared.pairs[best := excess.argmax()]
    levels = compared.observed / compared.expected
    chance = compared.chance(int(best), allowed) if excess[best] > 0 else 1.0
    windows = pairs.earlier[pair].tolist(), pairs.later[pair].tolist()
    return _Clearest(excess[best], chance, *windows, levels[:, best].tolist())


def _located(series: _Series, found: _Clearest, allowed: float) -> _Clearest:
    """Once a change is flagged, moves its start and then its end off the windows' grid, if that makes it clearer."""

    def clearer(split: Ints | int, end: Ints | int) -> _Clearest:
        other = _clearest(series, Pairs.meeting(found.earlier[0], split, end), allowed)
        return other if other and other.rises == found.rises and other.excess > found.excess else found

    found = clearer(np.arange(found.earlier[0] + 1, found.later[1]), found.later[1])
    last = len(series.observed) if series.quantity == "closure" else found.later[1]
    return clearer(found.later[0], np.arange(found.later[0], last) + 1)


def _sensitivity(series: _Series, pairs: Pairs, level: float) -> float:
    compared = _Compared.of(series, pairs)
    means = compared.expected * compared.observed.sum(axis=0) / compared.expected.sum(axis=0)
    return math.exp(min(-ndtri(level) * math.sqrt((compared.dispersion * (1 / means).sum(axis=0)).min()), 20))


def judge(numbers: Ints, counts: Ints, tolerance: float, rate_tolerance: float, false_alarm: float) -> Judged:
    """`counts` is (sections, categories, regions)."""
    pairs = window_pairs(numbers)
    all_series = list(_all_series(counts))
    judged = Judged([], {})
    n_tests = sum(np.count_nonzero(_looked_at(series.quantity, pairs)) for series in all_series)
    level = false_alarm / max(n_tests, 1)
    for series in all_series:
        allowed = 1 + (tolerance if series.quantity == "closure" else rate_tolerance)
        if not (found := _clearest(series, pairs, allowed)):
            continue
        if series.quantity == "closure":
            judged.sensitivity[series.category] = allowed * _sensitivity(series, pairs, level)
        if found.chance < level:
            found = _located(series, found, allowed)
            earlier, later = ((int(numbers[a]), int(numbers[b - 1])) for a, b in (found.earlier, found.later))
            factor = found.levels[1] / found.levels[0] if found.levels[0] else None
            judged.changes.append(
                Change(series.quantity, series.category, earlier, later, factor, math.sqrt(found.excess))
            )
    return judged
