"""The result of `estimate`. Counts are in events, and None is what could not be measured."""

from typing import TypedDict

from doubleae_trigger.schemas._checks import Versioned


class NonClosure(TypedDict):
    where: str
    log_ratio: float  # of observed over predicted
    sigma: float


class CategoryEstimate(TypedDict):
    name: str
    observed: int
    predicted: float
    uncertainty: float


class Bin(TypedDict):
    low: float
    high: float  # not included
    observed: int
    predicted: float | None
    uncertainty: float | None
    systematic: float | None
    significance_with_systematic: float | None


class Estimated(Versioned):
    runs: int
    runs_with_counters: int
    runs_with_assumed_registers: int
    sections: int  # whose latched counts were read
    missing_sections: int  # between those
    live_fractions: list[float | None]  # of each run
    thresholds: list[int]  # each category's pair in turn
    accepted: list[int]
    totals: list[float]
    observed: int
    predicted: float
    uncertainty: float
    significance: float
    significance_with_uncertainty: float
    systematic: float | None
    significance_with_systematic: float | None
    no_significance_because: str | None
    non_closure: list[NonClosure]
    categories: list[CategoryEstimate]
    variable: str | None
    bins: list[Bin]
