"""Keeps the training curves in a group of model.h5."""

from typing import Any, cast

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import CURVES, Curves, History

_MAX_PHASES, _MAX_POINTS = 100, 10**7


def curves_from_points(points: Floats) -> Curves:
    """Turn a table of validation points into named training curves.

    `points` has a row for each validation, and a column for each of CURVES.
    """
    columns = dict(zip(CURVES, points.T.tolist(), strict=True))
    return cast(Curves, columns | {"step": [int(step) for step in columns["step"]]})


def write_history(group: Any, history: History) -> None:
    """Write each phase's training curves into an HDF5 group, as one table a phase."""
    for index, (phase, phase_curves) in enumerate(history.items()):
        dataset = group.create_dataset(str(index), data=np.array(list(phase_curves.values()), np.float64).T)
        dataset.attrs.update({"phase": phase, "columns": " ".join(CURVES)})


def read_history(group: Any) -> History:
    """Read each phase's training curves from an HDF5 group, and raise ValueError if they are damaged."""
    datasets = [group[str(index)] for index in range(min(len(group), _MAX_PHASES))]
    if any(each.shape[1:] != (len(CURVES),) or not 0 < len(each) <= _MAX_POINTS for each in datasets):
        raise ValueError(f"{group.name} must hold tables of {len(CURVES)} columns")
    return {str(each.attrs["phase"]): curves_from_points(np.asarray(each[()], np.float64)) for each in datasets}
