"""Measurements of non-closure under an estimate's own selection and thresholds.

Dependent losses show outside the signal region too. Among the events that fail one threshold, those
that come close to it should pass the other as often as the rest do. That gives two validation regions,
one beside each side of the signal region, which need no simulation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd._losses import Thresholds
from doubleae_trigger.abcd._prediction import abcd_prediction, by_region
from doubleae_trigger.base._arrays import Floats, Ints
from doubleae_trigger.estimation._estimate import Estimate
from doubleae_trigger.estimation._runs import Run

_CLOSE_SHARE = 0.25  # of the kept events below a threshold, which count as close to it
_PADDING = 0.25  # keeps the ratio finite where a validation region is empty


@dataclass(frozen=True)
class Miss:
    """The log of observed over predicted."""

    where: str
    value: float
    sigma: float


def _tables(runs: list[Run], thresholds: Thresholds, autoencoder: int) -> Iterator[tuple[Floats, Floats]]:
    """For each run and category, 2 x 2 sums of weights and of their squares.

    Rows are whether `autoencoder` passes, and columns whether the other comes close to it.
    """
    for run in runs:
        own = run.losses[autoencoder]
        other = run.losses[1 - autoencoder]
        weights = run.factors[run.online_regions]
        for category, pair in enumerate(thresholds):
            rows = np.flatnonzero(run.selected & (run.category == category) & (other <= pair[1 - autoencoder]))
            passing = own[rows] > pair[autoencoder]
            if passing.all() or not passing.any():
                continue
            cells = 2 * passing + (other[rows] > np.quantile(other[rows], 1 - _CLOSE_SHARE, method="lower"))
            sums, squares = (np.bincount(cells, weights[rows] ** power, 4).reshape(2, 2) for power in (1, 2))
            # A row's scale leaves the ratio alone, so each counts for its effective number of events.
            scale = sums.sum(axis=1, keepdims=True) / squares.sum(axis=1, keepdims=True)
            yield sums * scale, squares * scale**2


def validation_miss(runs: list[Run], thresholds: Thresholds, autoencoder: int) -> Miss | None:
    """Pooled as Mantel and Haenszel do, which holds for many small tables as for few large ones."""
    if not (tables := list(_tables(runs, thresholds, autoencoder))):
        return None
    sums, squares = (np.reshape(part, (-1, 4)) for part in zip(*tables, strict=True))
    partners = sums[:, ::-1] / sums.sum(axis=1, keepdims=True)  # the cell that each is multiplied with
    agreeing, opposing = (sums * partners).sum(axis=0)[:2] + _PADDING
    scales = np.array([agreeing, opposing, opposing, agreeing])
    variance = np.sum(squares * (partners / scales) ** 2) + _PADDING**2 * (agreeing**-2 + opposing**-2)
    return Miss(
        f"validation region within region {autoencoder + 1}", math.log(agreeing / opposing), math.sqrt(variance)
    )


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
