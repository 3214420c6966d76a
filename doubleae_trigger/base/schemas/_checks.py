"""What every result with a verdict holds."""

from typing import Literal, NotRequired, TypedDict

Status = Literal["pass", "fail", "not-run"]


class Versioned(TypedDict):
    format: int


class Value(TypedDict):
    value: float
    sigma: float


class CheckEntry(TypedDict):
    name: str
    status: Status
    detail: str
    events: int | None
    mismatches: int | None


class FigureEntry(TypedDict):
    name: str
    value: float
    source: str
    tool: str
    unit: str
    available: float | None
    caveat: str


class Verdict(Versioned):
    verdict: Status
    checks: list[CheckEntry]
    figures: list[FigureEntry]


class RegisterValues(TypedDict):
    threshold1: int
    threshold2: int
    prescales: tuple[int, ...]
    lepton_pt_code: int
    further_thresholds: NotRequired[tuple[tuple[int, ...], ...]]  # of categories 1, 2, ...


SIMULATION, COLLISION_DATA = "simulation", "collision data"


def kind_of(simulated: bool) -> str:
    return SIMULATION if simulated else COLLISION_DATA
