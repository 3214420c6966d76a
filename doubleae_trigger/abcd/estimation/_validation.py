"""Measures non-closure under an estimate's own selection and thresholds.

Dependent losses show outside the signal region too. Among the events that fail one threshold, those
that come close to it should pass the other as often as the rest do. That gives two validation regions,
one beside each side of the signal region, which need no simulation.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from doubleae_trigger.abcd import Miss, Spectrum, Tally, Thresholds, abcd_prediction, by_region
from doubleae_trigger.abcd.estimation._estimate import Estimate
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._weighted import WeightedScores
from doubleae_trigger.base import Bools, Floats, Ints

_CLOSE_SHARE = 0.25  # of the kept events below a threshold, which count as close to it
_PADDING = 0.25  # keeps the ratio finite where a validation region is empty

_Table = tuple[Floats, Floats]  # 2 x 2 sums of weights, and of their squares


def _contingency_table(passing: Bools, close: Bools, weights: Floats) -> _Table | None:
    """Count events in a 2 x 2 table, and return its sums of weights and of their squares.

    The rows say whether one loss passes its threshold, and the columns whether the other is close to its own. Return
    None if a row is empty.
    """
    counts = Tally.of_cells(2 * passing + close, (2, 2), weights)
    rows = counts.sum(axis=1)
    if (rows.sums <= 0).any():
        return None
    # A row's scale leaves the ratio alone, so each counts for its effective number of events.
    scale = (rows.sums / rows.squares)[:, None]
    return np.maximum(counts.sums, 0) * scale, counts.squares * scale**2


def _tables_of_runs(
    runs: list[Run], thresholds: Thresholds, autoencoder: int, near: Thresholds | None
) -> Iterator[_Table | None]:
    """Yield a 2 x 2 table for each run and category, of the events that fail the other autoencoder's threshold."""
    for run in runs:
        own = run.losses[autoencoder]
        other = run.losses[1 - autoencoder]
        weights = run.factors[run.online_regions]
        for category, pair in enumerate(thresholds):
            rows = np.flatnonzero(run.passes_selection & (run.category == category) & (other <= pair[1 - autoencoder]))
            if not len(rows):
                continue
            if near:
                edge = near[category][1 - autoencoder]
            else:
                edge = np.quantile(other[rows], 1 - _CLOSE_SHARE, method="lower")
            yield _contingency_table(own[rows] > pair[autoencoder], other[rows] > edge, weights[rows])


def _pool_tables(found: Iterable[_Table | None], autoencoder: int) -> Miss | None:
    """Pool 2 x 2 tables into one log of the odds ratio with its error, or return None if there is no table.

    This is Mantel and Haenszel's estimator, which holds for many small tables as for few large ones.
    """
    tables = [table for table in found if table]
    if not tables:
        return None
    sums, squares = (np.reshape(part, (-1, 4)) for part in zip(*tables, strict=True))
    partners = sums[:, ::-1] / sums.sum(axis=1, keepdims=True)  # the cell that each is multiplied with
    agreeing, opposing = (sums * partners).sum(axis=0)[:2] + _PADDING
    scales = np.array([agreeing, opposing, opposing, agreeing])
    variance = np.sum(squares * (partners / scales) ** 2) + _PADDING**2 * (agreeing**-2 + opposing**-2)
    return Miss(
        f"validation region within region {autoencoder + 1}", math.log(agreeing / opposing), math.sqrt(variance)
    )


def validation_misses(runs: list[Run], thresholds: Thresholds, near: Thresholds | None = None) -> list[Miss]:
    """Measure non-closure in each of the runs' two validation regions that has events.

    A loss counts as close to its threshold if it is above `near`, or without that, in the top quarter of those failing.
    """
    misses = [
        _pool_tables(_tables_of_runs(runs, thresholds, autoencoder, near), autoencoder) for autoencoder in range(2)
    ]
    return [miss for miss in misses if miss]


def reference_validation(
    events: WeightedScores, passing: Bools | None, n_categories: int
) -> tuple[Thresholds, tuple[Miss, ...]]:
    """Return the losses at which the reference simulation's validation regions begin, and the non-closure in both.

    The second is empty unless both regions have events.
    """
    rows = np.arange(len(events.weights)) if passing is None else np.flatnonzero(passing)
    category = events.columns["category"][rows]
    near = np.zeros((n_categories, 2))
    tables: tuple[list[_Table | None], ...] = [], []
    for index in range(n_categories):
        members = rows[category == index]
        region = events.columns["region"][members]
        for own, other in ((0, 1), (1, 0)):
            failing = members[(region >> other) & 1 == 0]  # a region's number has a bit for each autoencoder
            if len(failing):
                losses = events.columns[f"loss{other + 1}"][failing]
                weights = events.weights[failing]
                near[index, other] = Spectrum(losses, weights).quantiles(_CLOSE_SHARE)
                passes = (events.columns["region"][failing] >> own) & 1 == 1
                tables[own].append(_contingency_table(passes, losses > near[index, other], weights))
    misses = tuple(filter(None, map(_pool_tables, tables, range(2))))
    return tuple(map(tuple, near.tolist())), misses if len(misses) == 2 else ()


def sculpting(selected: Estimate, whole: Estimate) -> float:
    """Return how far a selection changes the odds of passing each autoencoder, within the same categories.

    The logs of the two changes are added in quadrature.
    """
    before = whole.category_totals
    after = selected.category_totals
    odds = before[:, 1:3] / np.maximum(before[:, :1], 1)
    observed = after[:, 1:3].sum(axis=0)
    expected = after[:, 0] @ odds
    return float(np.hypot(*np.log((observed + 0.5) / (expected + 0.5))))


def sample_miss(estimate: Estimate, counts: Ints) -> Miss | None:
    """Measure non-closure in a background sample's signal region, with its categories weighted as in `estimate`.

    Return None if the sample has no prediction for categories that make up over a tenth of the estimate.
    """
    neither, only1, only2, both = by_region(counts)
    predicted = abcd_prediction(neither, only1, only2)
    known = predicted > 0
    if estimate.category_predicted[known].sum() < 0.9 * estimate.predicted_events:
        return None
    mix = estimate.category_predicted[known] / estimate.category_predicted[known].sum()
    variances = np.maximum(both, predicted)[known] / predicted[known] ** 2
    variances += 1 / neither[known] + 1 / only1[known] + 1 / only2[known]
    sigma = math.sqrt(mix**2 @ variances)
    ratio = max(float(mix @ (both[known] / predicted[known])), sigma**2 / 2)  # half an event, where it has none
    return Miss("background sample", math.log(ratio), sigma / max(ratio, 1))


def beyond_chance(miss: float, sigma: float, sigmas: float) -> float:
    """Return as much of a miss's size as chance does not explain.

    That is none of it within `sigmas` standard deviations, rising to all of it at twice as many.
    """
    return abs(miss) * float(np.clip(abs(miss) / (sigmas * sigma or 1e-12) - 1, 0, 1))
