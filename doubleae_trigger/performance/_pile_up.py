"""Rates and closure in bins of the events' own pile-up."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from doubleae_trigger.abcd._calibration import Calibration
from doubleae_trigger.abcd._losses import Thresholds
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.core._decision import N_REGIONS, SIGNAL_REGION, Registers, regions_by_category
from doubleae_trigger.design._design import Design
from doubleae_trigger.performance._rate_curve import rate_hz
from doubleae_trigger.performance._review_events import MOST_PILE_UP, UNKNOWN, Columns
from doubleae_trigger.performance._stress import closure_row
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._trigger_review import WORKING_POINT, PileUp, PileUpBin

_VARIABLES = ("pile-up", "tower count")  # as Columns.pile_up has them
_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)  # where bins end


class PileUpCounts:
    """Counts at every whole value, so that the bins can follow the whole stream however it is ordered."""

    def __init__(self, cuts: Mapping[str, Thresholds], registers: Registers, design: Design) -> None:
        self._cuts, self._registers, self._design = cuts, registers, design
        self._events = np.zeros((len(_VARIABLES), MOST_PILE_UP + 1), np.int64)
        shape = (*self._events.shape, len(registers.thresholds) * N_REGIONS)
        self._counts = {name: np.zeros(shape, np.int64) for name in cuts}

    def add(self, events: Columns) -> None:
        cells = [
            events.category * N_REGIONS + regions_by_category(events.losses, events.category, thresholds)
            for thresholds in self._cuts.values()
        ]
        for variable, values in enumerate(events.pile_up):
            known = values != UNKNOWN
            self._events[variable] += np.bincount(values[known], minlength=MOST_PILE_UP + 1)
            rows = known & events.selected
            for counts, cell in zip(self._counts.values(), cells, strict=True):
                found = np.bincount(values[rows].astype(np.intp) * counts.shape[2] + cell[rows])
                counts[variable].reshape(-1)[: len(found)] += found

    def _bin(self, variable: int, start: int, stop: int) -> PileUpBin:
        each, tolerances = self._events[variable, start:stop], self._design.tolerances
        values, events, name = start + np.flatnonzero(each), int(each.sum()), _VARIABLES[variable]
        counts = {cut: c[variable, start:stop].sum(axis=0).reshape(-1, N_REGIONS) for cut, c in self._counts.items()}
        here = Calibration.counted(self._registers, events, counts[WORKING_POINT], self._design.trigger.input_rate_hz)
        accepted: Value = {"value": here.rate_hz, "sigma": here.rate_hz * here.relative_rate_sigma}
        limits = tolerances.category_closure, tolerances.closure_sigmas
        return {
            "low": int(values[0]),
            "high": int(values[-1]),
            "mean": float(each @ np.arange(start, stop) / events),
            "events": events,
            "signal_region_hz": rate_hz(here.region_events[SIGNAL_REGION], events, here.input_rate_hz),
            "accepted_hz": accepted if sum(here.kept_events) >= MIN_EXPECTED_EVENTS else None,
            "closure": {cut: closure_row(name, found, *limits) for cut, found in counts.items()},
        }

    def result(self) -> PileUp | None:
        """Against the first variable that is ever above 0."""
        for variable, events in enumerate(self._events):
            if events[1:].any():
                below = np.cumsum(events)
                ends = np.searchsorted(below, np.multiply([*_QUANTILES, 1], below[-1])) + 1
                edges = [0, *np.unique(ends).tolist()]
                return {"variable": _VARIABLES[variable], "bins": [self._bin(variable, *e) for e in pairwise(edges)]}
        return None
