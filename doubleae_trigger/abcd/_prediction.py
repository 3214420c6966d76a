"""Predicts the background of the signal region from the three control regions.

Losses are independent only within a category. So each has its own prediction, and those are summed.
A design without categories has one.
"""

from collections.abc import Sequence

import numpy as np

from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

Counts = Sequence[float] | Sequence[Sequence[float]] | Floats | Ints  # of the four regions, or a row for each category
MIN_EXPECTED_EVENTS = 10  # in the signal region; with fewer, nothing is said of it


def abcd_prediction(neither: Floats, only1: Floats, only2: Floats) -> Floats:
    """Return N1 N2 / N0, the paper's Eq. 3, from the events that pass neither threshold or only one.

    The prediction is 0 where N0 is.
    """
    return np.asarray(np.divide(only1 * only2, neither, out=np.zeros(np.shape(neither)), where=neither > 0))


def prediction_with_variance(counts: Tally) -> tuple[Floats, Floats]:
    """Return the ABCD prediction and its variance, for counts whose last axis is the regions."""
    controls = np.moveaxis(np.asarray(counts.sums, np.float64), -1, 0)[:SIGNAL_REGION]
    variances = np.moveaxis(counts.squares, -1, 0)[:SIGNAL_REGION]
    predicted = abcd_prediction(*controls)
    relative_variances = np.divide(variances, controls**2, out=np.zeros(controls.shape), where=controls > 0)
    return predicted, predicted**2 * relative_variances.sum(axis=0)


def by_region(counts: Counts) -> Floats:
    """Rearrange counts to the shape (regions, categories), so that they unpack into the four regions."""
    return np.asarray(counts, np.float64).reshape(-1, N_REGIONS).T


def excess_factors(background: Floats) -> Floats:
    """Return how much one more event in each category and region would add to observed minus predicted.

    `background` and the result are shaped (categories, regions).
    """
    neither, only1, only2, _ = by_region(background)
    per_event = np.divide(1, neither, out=np.zeros(len(neither)), where=neither > 0)
    return np.column_stack(
        [only1 * only2 * per_event**2, -only2 * per_event, -only1 * per_event, np.ones(len(neither))]
    )
