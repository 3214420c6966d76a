"""Applies thresholds and prescalers in one compiled pass. `Counters.decide` defines what it must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base import Bools, Ints, jit_compile
from doubleae_trigger.model._decision import PRESCALE_UNIT, Counters, Outputs, Registers


@jit_compile
def _decide(
    losses: Any, category: Any, selected: Any, thresholds: Any, prescales: Any, unit: int, sums: Any, events: Any
) -> Any:
    """Return each event's region, and whether that region's prescaler accepts it.

    The prescalers' counters `sums` and the region counts `events` are advanced in place.
    """
    regions = np.empty(len(category), np.uint8)
    accept = np.empty(len(category), np.bool_)
    for event in range(len(category)):
        own_category = category[event]
        region = np.uint8(
            (losses[0, event] > thresholds[own_category, 0]) + 2 * (losses[1, event] > thresholds[own_category, 1])
        )
        advances = selected[event] & (prescales[region] > 0)
        total = sums[region] + unit * advances
        accept[event] = accepted = advances & (total >= prescales[region])
        sums[region] = total - prescales[region] * accepted
        events[own_category, region] += selected[event]
        regions[event] = region
    return regions, accept


def decide(counters: Counters, losses: Ints, category: Ints, selected: Bools, registers: Registers) -> Outputs:
    """Decide each event's region and accept bit, and advance `counters`, as `Counters.decide` does but compiled.

    The registers must have thresholds for each category, as a loaded project's have: nothing checks an index.
    """
    thresholds = np.array(registers.thresholds, np.int64)
    prescales = np.array(registers.prescales, np.int64)
    sums = np.where(prescales > 0, counters.prescale, 0)
    events = np.ascontiguousarray(losses, np.int32), np.ascontiguousarray(category, np.uint8), selected
    region, accept = _decide(*events, thresholds, prescales, PRESCALE_UNIT, sums, counters.events)
    counters.prescale = sums.tolist()
    return Outputs(selected, category, region, accept)
