"""Measures rates and closure under fixed registers, in bins of the events' own pile-up."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    Tally,
    Thresholds,
    Tolerance,
    accepted_events,
    closure_row,
    signal_region,
    weights_of,
)
from doubleae_trigger.base import Ints
from doubleae_trigger.base.schemas import WORKING_POINT, PileUp, PileUpBin, Value
from doubleae_trigger.design import Design
from doubleae_trigger.model import N_REGIONS, Registers, regions_by_category
from doubleae_trigger.studies._columns import UNKNOWN, Columns
from doubleae_trigger.studies._rate_curve import rate_hz

_VARIABLES = ("pile-up", "tower count")  # in the order of the rows of Columns.pile_up
_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)  # where bins end


def _pad_with_zeros(counts: Tally, length: int) -> Tally:
    """Extend the first axis of `counts` to `length` with empty cells."""
    padding = [(0, length - len(counts.sums))] + [(0, 0)] * (counts.sums.ndim - 1)
    return Tally(np.pad(counts.sums, padding), np.pad(counts.squares, padding))


class _CountsByValue:
    """Counts events at every whole value of one variable, so that the bins can be chosen after the pass."""

    def __init__(self, cuts: Mapping[str, Thresholds]) -> None:
        self._n_categories = len(cuts[WORKING_POINT])
        self.events = Tally.zeros(1)
        self.regions = {name: Tally.zeros(1, self._n_categories, N_REGIONS) for name in cuts}

    def add(self, values: Ints, events: Columns, cells: Mapping[str, Ints]) -> None:
        """Count the events at their `values`, and the selected ones also by category and region.

        `cells` has each event's category and region as one number, under each cut.
        """
        known = values != UNKNOWN
        length = max(len(self.events.sums), int(values.max(initial=0)) + 1)
        added = Tally.of_cells(values[known], (length,), weights_of(events.weights, known))
        self.events = _pad_with_zeros(self.events, length) + added
        rows = known & events.selected
        first_cells = values[rows].astype(np.intp) * (self._n_categories * N_REGIONS)
        shape = (length, self._n_categories, N_REGIONS)
        for name, cell in cells.items():
            added = Tally.of_cells(first_cells + cell[rows], shape, weights_of(events.weights, rows))
            self.regions[name] = _pad_with_zeros(self.regions[name], length) + added


class PileUpBins:
    """Accumulates rates and closure in bins of the events' own pile-up, or of their tower count."""

    def __init__(self, cuts: Mapping[str, Thresholds], registers: Registers, design: Design) -> None:
        self._cuts = cuts
        self._registers = registers
        self._design = design
        self._counts = {variable: _CountsByValue(cuts) for variable in _VARIABLES}

    def add(self, events: Columns) -> None:
        """Count the events by pile-up and by tower count, under each cut."""
        cells = {
            name: events.category * N_REGIONS + regions_by_category(events.losses, events.category, thresholds)
            for name, thresholds in self._cuts.items()
        }
        for counts, values in zip(self._counts.values(), events.pile_up, strict=True):
            counts.add(values, events, cells)

    def _measure_bin(self, variable: str, start: int, stop: int) -> PileUpBin:
        """Return the rates and closure of the events whose `variable` is at least `start` and below `stop`."""
        each = self._counts[variable].events[start:stop]
        events = each.sum()
        values = start + np.flatnonzero(each.squares)
        counts = {cut: regions[start:stop].sum(axis=0) for cut, regions in self._counts[variable].regions.items()}
        input_rate_hz = self._design.trigger.input_rate_hz
        accepted = accepted_events(counts[WORKING_POINT], self._registers)
        accepted_hz: Value | None = None
        if accepted.value >= MIN_EXPECTED_EVENTS * events.variance / events.value:
            in_hz = accepted.scaled_by(input_rate_hz / events.value)
            accepted_hz = {"value": in_hz.value, "sigma": math.sqrt(in_hz.variance)}
        tolerance = Tolerance.of_rows(self._design.tolerances)
        return {
            "low": int(values[0]),
            "high": int(values[-1]),
            "mean": float(each.sums @ np.arange(start, stop) / events.value),
            "events": events.value,
            "signal_region_hz": rate_hz(signal_region(counts[WORKING_POINT]), events, input_rate_hz),
            "accepted_hz": accepted_hz,
            "closure": {cut: closure_row(variable, found, tolerance) for cut, found in counts.items()},
        }

    def result(self) -> PileUp | None:
        """Return the bins of pile-up, or else of the tower count, or None if neither is ever above 0.

        The bins end at fixed quantiles of the events.
        """
        for variable, counts in self._counts.items():
            if counts.events.squares[1:].any():
                below = np.maximum.accumulate(np.cumsum(counts.events.sums))
                ends = np.searchsorted(below, np.multiply([*_QUANTILES, 1], below[-1])) + 1
                edges = [0, *np.unique(ends).tolist()]
                return {"variable": variable, "bins": [self._measure_bin(variable, *pair) for pair in pairwise(edges)]}
        return None
