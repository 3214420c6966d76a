"""Holds a prediction of the signal region with its uncertainties, however it was made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from doubleae_trigger.abcd.estimation._estimate import Estimate
from doubleae_trigger.base import Floats

# The parts of a systematic uncertainty.
VARIATIONS = "variations"
STATISTICS = "reference statistics"
VALIDATION = "validation regions"
SIZE = "the factor's size"
UNPREDICTED = "categories without a prediction"
UNCHECKED = "the simulation's spectrum"
NON_CLOSURE = "non-closure"


@dataclass(frozen=True, eq=False)
class Prediction:
    """Holds the background that is predicted for the signal region, in all or in one bin. Everything is in events."""

    estimate: Estimate  # the plain ABCD estimate of the same events
    events: float
    sigma: float  # from the runs' own statistics
    parts: dict[str, float]  # of the systematic uncertainty, which add in quadrature
    by_category: Floats
    shifts: Floats = field(default_factory=lambda: np.zeros(0))  # the variations' part, by independent source
    simulated_events: float = 0.0  # if it rests on the simulation, how many of that one's events stand behind it

    @property
    def systematic(self) -> float:
        return math.hypot(*self.parts.values())

    @property
    def relative_error(self) -> float:
        return math.hypot(self.sigma, self.systematic) / self.events

    @property
    def transfer_factor(self) -> float | None:
        """Return this prediction over the plain one, or None if it does not rest on that."""
        return None if self.simulated_events else self.events / self.estimate.predicted_events


def summed_prediction(predictions: Sequence[Prediction], estimate: Estimate) -> Prediction:
    """Add the predictions of runs that have different reference simulations. `estimate` is of all those runs.

    Only statistical errors are independent between them.
    """
    if len(predictions) == 1 and predictions[0].estimate is estimate:
        return predictions[0]
    events = sum(each.events for each in predictions)
    shifts = np.sum([each.shifts for each in predictions], axis=0)
    parts = {name: sum(each.parts[name] for each in predictions) for name in predictions[0].parts}
    parts[VARIATIONS] = float(np.linalg.norm(shifts))
    parts[STATISTICS] = math.hypot(*(each.parts[STATISTICS] for each in predictions))
    return Prediction(
        estimate,
        events,
        math.hypot(*(each.sigma for each in predictions)),
        parts,
        np.sum([each.by_category for each in predictions], axis=0),
        shifts,
        (events / parts[STATISTICS]) ** 2 if predictions[0].simulated_events else 0.0,
    )
