"""Gives the type of the result of `monitor`. None is what could not be measured."""

from typing import Literal, TypedDict

from doubleae_trigger.base.schemas._checks import Status, Versioned

# Observed over predicted; the signal region's share of a category's events; a category's share of all events.
Quantity = Literal["closure", "rate", "mix"]


class Series(TypedDict):
    """Holds the rates and closure of one category, or of all. Each list has an entry for each luminosity section."""

    name: str
    selected_rate_hz: list[float]
    rate_hz: list[float]  # of the signal region, before its prescale
    observed: list[int]
    predicted: list[float]
    uncertainty: list[float]  # of the prediction
    ratio: list[float | None]
    sensitivity: float | None  # the least factor on `ratio` that would be flagged, in the run's best stretch


class Drift(TypedDict):
    """Holds a significant change of one quantity between two stretches of a run's sections."""

    quantity: Quantity
    category: int | None  # None is all of them together
    earlier: list[int]  # the first and the last section
    later: list[int]
    factor: float | None  # later over earlier; None if the earlier sections have no such event
    significance: float  # of its lying beyond the tolerance, for this comparison alone


class Stretch(TypedDict):
    """Compares the sections that had one set of registers with their working point."""

    sections: list[int]  # the first and the last
    working_point: str | None  # None if the counts do not tell which of several it was
    signal_rate_hz: float
    accepted_rate_hz: float | None
    calibrated_signal_rate_hz: float | None
    calibrated_accepted_rate_hz: float | None
    departures: list[str]  # with any, the run fails


class MonitoredRun(TypedDict):
    """Holds the series, the drifts and the verdict of one run."""

    run: str | None
    verdict: Status
    sections: list[int]
    missing: list[list[int]]  # the first and the last section of each gap
    registers_changed: list[int]  # sections, which are shown and not judged
    seconds: list[float]
    input_rate_hz: list[float] | None  # None where the counts do not tell
    accepted_rate_hz: list[float] | None
    total: Series
    categories: list[Series]
    drifts: list[Drift]
    stretches: list[Stretch]


class Monitored(Versioned):
    """Holds the result of `monitor`."""

    verdict: Status
    false_alarm: float  # at most this share of steady runs is flagged
    tolerance: float
    rate_tolerance: float
    runs: list[MonitoredRun]
