"""Measures a point of the training curves, and keeps a history in an HDF5 group."""

import math
from typing import Any, cast

import numpy as np

from doubleae_trigger.abcd._closure import closure
from doubleae_trigger.abcd._losses import region_counts
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.schemas._history import CLOSURE_EFFICIENCY, CURVES, Curves, History

_MAX_PHASES, _MAX_POINTS = 100, 10**7


def curves(points: Floats) -> Curves:
    """`points` has a row for each validation, and a column for each of CURVES."""
    columns = dict(zip(CURVES, points.T.tolist(), strict=True))
    return cast(Curves, columns | {"step": [int(step) for step in columns["step"]]})


def mean_losses(by_category: list[Floats]) -> Floats:
    """Each autoencoder's, with equal weight for each category, as in the objective."""
    return np.asarray(np.mean([each.mean(axis=1, dtype=np.float64) for each in by_category], axis=0))


def validation_point(by_category: list[Floats]) -> list[float]:
    """The CURVES from `loss1` on. A single autoencoder has only the first."""
    from doubleae_trigger.training.objective._disco import distance_correlation_squared  # which loads Numba

    means = mean_losses(by_category).tolist()
    if len(means) < 2 or not np.isfinite(means).all():
        return [means[0], *[math.nan] * 4]
    disco = float(np.mean([distance_correlation_squared(each).value for each in by_category]))
    share = math.sqrt(CLOSURE_EFFICIENCY)
    found = closure(region_counts(by_category, Tails(by_category).passing(share, share)))
    return [*means, disco, *((found.ratio, found.sigma) if found else (math.nan, math.nan))]


def write_history(group: Any, history: History) -> None:
    for index, (phase, each) in enumerate(history.items()):
        dataset = group.create_dataset(str(index), data=np.array(list(each.values()), np.float64).T)
        dataset.attrs.update({"phase": phase, "columns": " ".join(CURVES)})


def read_history(group: Any) -> History:
    """Raises ValueError if it is damaged."""
    datasets = [group[str(index)] for index in range(min(len(group), _MAX_PHASES))]
    if any(each.shape[1:] != (len(CURVES),) or not 0 < len(each) <= _MAX_POINTS for each in datasets):
        raise ValueError(f"{group.name} must hold tables of {len(CURVES)} columns")
    return {str(each.attrs["phase"]): curves(np.asarray(each[()], np.float64)) for each in datasets}
