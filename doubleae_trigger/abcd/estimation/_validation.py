"""Measurements of non-closure under an estimate's own selection and thresholds.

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


def _table(passing: Bools, close: Bools, weights: Floats) -> tuple[Floats, Floats] | None:
    """2 x 2 sums of weights and of their squares. Rows are whether one autoencoder passes, columns the other's."""
    counts = Tally.of_cells(2 * passing + close, (2, 2), weights)
    rows = counts.sum(axis=1)
    if (rows.sums <= 0).any():
        return None
    # A row's scale leaves the ratio alone, so each counts for its effective number of events.
    scale = (rows.sums / rows.squares)[:, None]
    return np.maximum(counts.sums, 0) * scale, counts.squares * scale**2


def _tables(
    runs: list[Run], thresholds: Thresholds, autoencoder: int, near: Thresholds | None
) -> Iterator[tuple[Floats, Floats] | None]:
    """For each run and category."""
    for run in runs:
        own = run.losses[autoencoder]
        other = run.losses[1 - autoencoder]
        weights = run.factors[run.online_regions]
        for category, pair in enumerate(thresholds):
            rows = np.flatnonzero(run.selected & (run.category == category) & (other <= pair[1 - autoencoder]))
            if len(rows):
                edge = (
                    near[category][1 - autoencoder]
                    if near
                    else np.quantile(other[rows], 1 - _CLOSE_SHARE, method="lower")
                )
                yield _table(own[rows] > pair[autoencoder], other[rows] > edge, weights[rows])


def _pooled(found: Iterable[tuple[Floats, Floats] | None], autoencoder: int) -> Miss | None:
    """As Mantel and Haenszel do, which holds for many small tables as for few large ones."""
    if not (tables := list(filter(None, found))):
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
    """Of the regions that have events. With `near`, a loss above that counts as close to its threshold."""
    return list(filter(None, (_pooled(_tables(runs, thresholds, i, near), i) for i in range(2))))


def reference_validation(
    events: WeightedScores, passing: Bools | None, n_categories: int
) -> tuple[Thresholds, tuple[Miss, ...]]:
    """Where the validation regions of a reference begin, and the misses in both, if both have events."""
    rows = np.arange(len(events.weights)) if passing is None else np.flatnonzero(passing)
    category = events.columns["category"][rows]
    near = np.zeros((n_categories, 2))
    tables: tuple[list[tuple[Floats, Floats] | None], ...] = [], []
    for index in range(n_categories):
        members = rows[category == index]
        region = events.columns["region"][members]
        for own, other in ((0, 1), (1, 0)):
            if len(failing := members[region >> other & 1 == 0]):
                losses, weights = events.columns[f"loss{other + 1}"][failing], events.weights[failing]
                near[index, other] = Spectrum(losses, weights).quantiles(_CLOSE_SHARE)
                passes = events.columns["region"][failing] >> own & 1 == 1
                tables[own].append(_table(passes, losses > near[index, other], weights))
    misses = tuple(filter(None, map(_pooled, tables, range(2))))
    return tuple(map(tuple, near.tolist())), misses if len(misses) == 2 else ()


def sculpting(selected: Estimate, whole: Estimate) -> float:
    """How far a selection changes the odds of passing each autoencoder, in the log, within the same categories."""
    before = whole.category_totals
    after = selected.category_totals
    odds = before[:, 1:3] / np.maximum(before[:, :1], 1)
    return float(np.hypot(*np.log((after[:, 1:3].sum(axis=0) + 0.5) / (after[:, 0] @ odds + 0.5))))


def sample_miss(estimate: Estimate, counts: Ints) -> Miss | None:
    """In a background sample's own signal region, with its categories weighted to the data's prediction."""
    neither, only1, only2, both = by_region(counts)
    predicted = abcd_prediction(neither, only1, only2)
    known = predicted > 0
    if estimate.category_predicted[known].sum() < 0.9 * estimate.predicted:
        return None
    mix = estimate.category_predicted[known] / estimate.category_predicted[known].sum()
    variances = np.maximum(both, predicted)[known] / predicted[known] ** 2
    variances += 1 / neither[known] + 1 / only1[known] + 1 / only2[known]
    sigma = math.sqrt(mix**2 @ variances)
    ratio = max(float(mix @ (both[known] / predicted[known])), sigma**2 / 2)  # half an event, where it has none
    return Miss("background sample", math.log(ratio), sigma / max(ratio, 1))


def beyond_chance(miss: float, sigma: float, sigmas: float) -> float:
    """None of a miss within so many standard deviations, and all of one at twice as many."""
    return abs(miss) * float(np.clip(abs(miss) / (sigmas * sigma or 1e-12) - 1, 0, 1))
