"""Gives the types that many results share: checks, figures, verdicts and registers."""

from typing import Literal, NotRequired, TypedDict

Status = Literal["pass", "fail", "not-run"]


class Versioned(TypedDict):
    """Holds the format version that every result has."""

    format: int


class Value(TypedDict):
    """Holds a measured value and its standard deviation."""

    value: float
    sigma: float


class CheckEntry(TypedDict):
    """Holds the outcome of one check."""

    name: str
    status: Status
    detail: str
    events: int | None
    mismatches: int | None


class FigureEntry(TypedDict):
    """Holds one number about the firmware, such as its latency or LUTs, and the tool that gave it."""

    name: str
    value: float
    source: str
    tool: str
    unit: str
    available: float | None
    caveat: str


class Verdict(Versioned):
    """Holds a command's checks and figures, and the status of all its checks together."""

    verdict: Status
    checks: list[CheckEntry]
    figures: list[FigureEntry]


class RegisterValues(TypedDict):
    """Holds the integers that are written to the core's registers."""

    threshold1: int
    threshold2: int
    prescales: tuple[int, ...]
    lepton_pt_code: int
    further_thresholds: NotRequired[tuple[tuple[int, ...], ...]]  # of categories 1, 2, ...


SIMULATION = "simulation"
COLLISION_DATA = "collision data"
SAMPLE_LABEL = "our own Pythia simulation, not ADC2021"  # of the events that ship with the package


def data_kind(simulated: bool) -> str:
    """Name the kind of events for a result: "simulation" or "collision data"."""
    return SIMULATION if simulated else COLLISION_DATA
