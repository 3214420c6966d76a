"""Defines the ladder: the signal-region efficiencies, or rungs, at which studies and hand-offs give their figures."""

import math
from collections.abc import Iterable, Mapping, Sequence

from doubleae_trigger.abcd._losses import Categorised, CategoryWeights, Thresholds, region_tally
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.model import N_REGIONS

EFFICIENCIES = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001, 5e-5, 2e-5, 1e-5)
REFERENCE_EFFICIENCY = 0.01  # where SIC is quoted
TRIGGER_EFFICIENCIES = tuple(efficiency for efficiency in EFFICIENCIES if efficiency <= REFERENCE_EFFICIENCY)


def rung_name(efficiency: float) -> str:
    return f"at {100 * efficiency:g}%"


def reachable_efficiencies(efficiencies: Iterable[float], events: Tally) -> list[float]:
    """Return the efficiencies that leave enough of these events in the signal region to say something of it."""
    return [efficiency for efficiency in efficiencies if efficiency * events.effective_events >= MIN_EXPECTED_EVENTS]


def rung_thresholds(tails: Tails, factors: Sequence[float] | None = None) -> dict[float, Thresholds]:
    """Find the thresholds for each efficiency of the ladder that these events are enough to set.

    Where they leave the signal region too empty to count, the prediction stands in for it. `factors` scale each
    category's share of events above a threshold.
    """
    rungs = {}
    for efficiency in EFFICIENCIES:
        each_share = math.sqrt(efficiency)
        if reachable_efficiencies([efficiency], tails.total):
            rungs[efficiency] = tails.diagonal(efficiency, factors)
        elif reachable_efficiencies([each_share], tails.total):
            rungs[efficiency] = tails.passing(each_share, each_share, factors=factors)
    return rungs


class RegionCounter:
    """Counts the regions of a stream of events under several named sets of thresholds."""

    def __init__(self, cuts: Mapping[str, Thresholds]) -> None:
        self.cuts = cuts
        self.counts = {name: Tally.zeros(len(thresholds), N_REGIONS) for name, thresholds in cuts.items()}

    def add(self, events: Categorised, weights: CategoryWeights) -> None:
        """Add a batch of events to the region counts of every set of thresholds."""
        for name, thresholds in self.cuts.items():
            self.counts[name] += region_tally(events, thresholds, weights)
