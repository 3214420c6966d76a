"""What a trigger review asks of the firmware. None is what too few events cannot tell, unless a comment says otherwise.

A rate is a share of all background events times the input rate, and a signal's efficiency is a share of all its events.
"""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Value

WORKING_POINT, FIRMWARE = "working point", "firmware"
SUM_PT, HT, MAHALANOBIS = SIMPLE_SCORES = ("sum of pT", "HT", "Mahalanobis")


class ClosureRow(TypedDict):
    name: str
    observed: float  # a whole number, as all counts here are unless the events have weights
    predicted: float | None
    ratio: Value | None
    closes: bool | None


class RatePoint(TypedDict):
    name: str  # WORKING_POINT, or the efficiency that the thresholds were set for
    events: float  # of the background, above both thresholds
    rate_hz: Value | None
    signals: dict[str, dict[str, Value | None]]  # each one's efficiency for FIRMWARE and each baseline at this rate
    excess: dict[str, Value | None]  # FIRMWARE's efficiency, less what the signal adds to the prediction


class AcceptedPoint(TypedDict):
    """All that the core accepts: the signal region, and what the prescalers keep of the other three."""

    rate_hz: Value | None
    signals: dict[str, dict[str, Value | None]]


class Rung(TypedDict):
    efficiency: float  # that the thresholds were set for
    counted_efficiency: Value  # of the selected events
    thresholds: list[list[float]]  # a pair for each category
    closure: ClosureRow


class PileUpBin(TypedDict):
    low: int
    high: int  # it belongs to the bin
    mean: float
    events: float
    signal_region_hz: Value | None  # both as if the whole stream were like this bin
    accepted_hz: Value | None
    closure: dict[str, ClosureRow]  # at the working point, and at 1%


class PileUp(TypedDict):
    variable: str  # "pile-up" or "tower count"
    bins: list[PileUpBin]


class TurnOn(TypedDict):
    """The share of each bin's events that pass the lepton preselection and the registers' thresholds."""

    edges_gev: list[float]  # where each bin begins; the last has no end
    background: list[Value | None]
    signals: dict[str, list[Value | None]]


class TriggerReview(TypedDict):
    events: int
    selected: int
    signal_events: dict[str, int]
    input_rate_hz: float
    total: list[RatePoint]  # of events that pass the lepton preselection, taken by other triggers or not
    pure: list[RatePoint] | None  # of those not taken; None without a menu or a flag
    vetoed: bool  # whether the core's signal region is the pure one
    accepted: AcceptedPoint
    ladder: list[Rung]
    tolerance: float  # a rung or a bin closes within this,
    sigmas: float  # or within so many standard deviations
    closes_down_to: float | None  # None if the first rung does not
    pile_up: PileUp | None  # None without a column of pile-up or a tower count
    turn_ons: dict[str, TurnOn]
