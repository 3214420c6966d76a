"""Gives the types of the figures that a trigger review asks for.

None is what too few events cannot tell, unless a comment says otherwise.
A rate is a share of all background events times the input rate, and a signal's efficiency is a share of all its events.
"""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Value

WORKING_POINT = "working point"
FIRMWARE = "firmware"
OR_OF_CUTS = "OR of cuts"
MAHALANOBIS = "Mahalanobis"
SIMPLE_SCORES = (OR_OF_CUTS, MAHALANOBIS)


class ClosureRow(TypedDict):
    """Holds the observed and the predicted events of the signal region in one subset of the events."""

    name: str
    observed: float  # a whole number, as all counts here are unless the events have weights
    predicted: float | None
    ratio: Value | None
    closes: bool | None


class RatePoint(TypedDict):
    """Holds the signal region's rate and the signals' efficiencies at one set of thresholds."""

    name: str  # WORKING_POINT, or the efficiency that the thresholds were set for
    events: float  # of the background, above both thresholds
    rate_hz: Value | None
    signals: dict[str, dict[str, Value | None]]  # each one's efficiency for FIRMWARE and each baseline at this rate
    excess: dict[str, Value | None]  # FIRMWARE's efficiency, less what the signal adds to the prediction


class AcceptedPoint(TypedDict):
    """Holds the rate and efficiencies of all that is accepted: the signal region, and what the prescalers keep."""

    rate_hz: Value | None
    signals: dict[str, dict[str, Value | None]]


class Rung(TypedDict):
    """Holds the thresholds and the closure at one step of a ladder of efficiencies."""

    efficiency: float  # that the thresholds were set for
    counted_efficiency: Value  # of the selected events
    thresholds: list[list[float]]  # a pair for each category
    closure: ClosureRow


class PileUpBin(TypedDict):
    """Holds the rates and the closure in one bin of pile-up."""

    low: int
    high: int  # included in the bin
    mean: float
    events: float
    signal_region_hz: Value | None  # both as if the whole stream were like this bin
    accepted_hz: Value | None
    closure: dict[str, ClosureRow]  # at the working point, and at 1%


class PileUp(TypedDict):
    """Holds the rates and the closure against pile-up, or against the tower count in its place."""

    variable: str  # "pile-up" or "tower count"
    bins: list[PileUpBin]


class TurnOn(TypedDict):
    """Holds the share of each bin's events that pass the lepton preselection and the registers' thresholds."""

    edges_gev: list[float]  # where each bin begins; the last has no end
    background: list[Value | None]
    signals: dict[str, list[Value | None]]


class TriggerReview(TypedDict):
    """Holds the rates, efficiencies, closure ladder, pile-up dependence and turn-ons of the firmware."""

    events: int
    selected: int
    signal_events: dict[str, int]
    input_rate_hz: float
    total: list[RatePoint]  # of events that pass the lepton preselection, taken by other triggers or not
    pure: list[RatePoint] | None  # of those that no other trigger takes; None without a menu or a flag
    vetoed: bool  # whether the core's signal region is the pure one
    accepted: AcceptedPoint
    ladder: list[Rung]
    tolerance: float  # a rung or a bin closes if it misses by no more than this
    sigmas: float  # it also closes if it misses by no more than so many standard deviations
    closes_down_to: float | None  # None if the first rung does not close
    pile_up: PileUp | None  # None without a column of pile-up or a tower count
    turn_ons: dict[str, TurnOn]
