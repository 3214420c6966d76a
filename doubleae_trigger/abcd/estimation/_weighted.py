"""Holds scored events with weights: a run's accepted events, or those of the reference simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Tally, Thresholds
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events import Variation, Words
from doubleae_trigger.model import N_REGIONS, Registers


@dataclass(frozen=True, eq=False)
class WeightedScores:
    """Holds preselected events with their weights, in `columns` that are named as a scores file's datasets are."""

    columns: Mapping[str, Any]  # at least loss1, loss2, category and region
    weights: Floats

    @classmethod
    def of_runs(cls, runs: Sequence[Run], thresholds: Thresholds) -> "WeightedScores":
        """Join the runs' events, weighted by their prescales, with NaN for a variable that a run lacks.

        The offline selection is ignored.
        """
        parts = [
            {**run.variables, "loss1": run.losses[0], "loss2": run.losses[1], "category": run.category}
            | {"region": run.regions(thresholds)}
            for run in runs
        ]
        names = dict.fromkeys(name for part in parts for name in part)
        columns = {
            name: np.concatenate([part.get(name, np.full(len(part["region"]), np.nan)) for part in parts])
            for name in names
        }
        return cls(columns, np.concatenate([run.factors[run.online_regions] for run in runs]))

    @cached_property
    def _cell_indices(self) -> Ints:
        """Return each event's category and region as one index."""
        return np.asarray(self.columns["category"].astype(np.intp) * N_REGIONS + self.columns["region"])

    def regions(self, n_categories: int, passing: Bools | None = None) -> Tally:
        """Sum the weights of the `passing` events, or of all, shaped (categories, regions)."""
        rows = slice(None) if passing is None else np.flatnonzero(passing)
        return Tally.of_cells(self._cell_indices[rows], (n_categories, N_REGIONS), self.weights[rows])


@dataclass(frozen=True, eq=False)
class ReferenceEvents:
    """Holds the reference simulation's events as one core scores them, under one set of thresholds."""

    registers: Registers
    events: WeightedScores
    variations: tuple[Variation, ...]
    varied: list[WeightedScores]  # a part of the events: as they are, and then under each variation
    signal_words: Words  # the events of the signal region
