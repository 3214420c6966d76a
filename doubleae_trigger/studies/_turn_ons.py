"""Measures the share of events that the working point keeps, against HT, MET and the leading pT."""

from collections.abc import Mapping

import numpy as np

from doubleae_trigger.abcd import MIN_EXPECTED_EVENTS, Tally, share
from doubleae_trigger.base.schemas import TurnOn, Value
from doubleae_trigger.model import SIGNAL_REGION
from doubleae_trigger.studies._columns import Columns

_EDGES_GEV = {  # in the order of the rows of Columns.momenta
    "HT": (0, 50, 100, 150, 200, 300, 400, 600, 800, 1200, 1600),
    "MET": (0, 20, 40, 60, 80, 100, 150, 200, 300, 500, 800),
    "leading pT": (0, 20, 40, 60, 80, 100, 150, 200, 300, 500, 800),
}


def turn_on_counts(events: Columns) -> Tally:
    """Count the events that the working point drops and keeps in each bin, in a tally shaped (variables, bins, 2)."""
    kept = events.is_candidate & (events.region == SIGNAL_REGION)
    counts = []
    for values, edges in zip(events.momenta, _EDGES_GEV.values(), strict=True):
        place = np.sum([values >= edge for edge in edges[1:]], axis=0, dtype=np.uint8)
        counts.append(Tally.of_cells(2 * place + kept, (len(edges), 2), events.weights))
    return Tally.of_parts(counts)


def _kept_shares(counts: Tally) -> list[Value | None]:
    """Return the share of events that is kept in each bin, or None for a bin with too few."""
    bins = [counts[place] for place in range(len(counts.sums))]
    return [share(each[1], each.sum()) if each.sum().effective_events >= MIN_EXPECTED_EVENTS else None for each in bins]


def turn_ons(background: Tally, signals: Mapping[str, Tally]) -> dict[str, TurnOn]:
    """Turn the counts into each variable's turn-on curves, for the background and each signal.

    A variable is left out if no event is beyond its first bin, as happens where the layout or the files lack it.
    """
    return {
        variable: {
            "edges_gev": list(edges),
            "background": _kept_shares(background[index]),
            "signals": {name: _kept_shares(counts[index]) for name, counts in signals.items()},
        }
        for index, (variable, edges) in enumerate(_EDGES_GEV.items())
        if any(counts.squares[index, 1:].any() for counts in (background, *signals.values()))
    }
