"""Regions, prescalers and counts as one compiled pass. `Counters.decide` defines what it must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base import Bools, Ints, compiled
from doubleae_trigger.model._decision import PRESCALE_UNIT, Counters, Outputs, Registers


@compiled
def _decide(
    losses: Any, category: Any, selected: Any, thresholds: Any, prescales: Any, unit: int, sums: Any, events: Any
) -> Any:
    """`sums` are the prescalers' counters. They and `events` run on."""
    regions = np.empty(len(category), np.uint8)
    accept = np.empty(len(category), np.bool_)
    for event in range(len(category)):
        own = category[event]
        region = np.uint8((losses[0, event] > thresholds[own, 0]) + 2 * (losses[1, event] > thresholds[own, 1]))
        counts = selected[event] & (prescales[region] > 0)
        total = sums[region] + unit * counts
        accept[event] = accepted = counts & (total >= prescales[region])
        sums[region] = total - prescales[region] * accepted
        events[own, region] += selected[event]
        regions[event] = region
    return regions, accept


def decide(counters: Counters, losses: Ints, category: Ints, selected: Bools, registers: Registers) -> Outputs:
    """The registers must have thresholds for each category, as a loaded project's have: nothing checks an index."""
    thresholds, prescales = np.array(registers.thresholds, np.int64), np.array(registers.prescales, np.int64)
    sums = np.where(prescales > 0, counters.prescale, 0)
    events = np.ascontiguousarray(losses, np.int32), np.ascontiguousarray(category, np.uint8), selected
    region, accept = _decide(*events, thresholds, prescales, PRESCALE_UNIT, sums, counters.events)
    counters.prescale = sums.tolist()
    return Outputs(selected, category, region, accept)
