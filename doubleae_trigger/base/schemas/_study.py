"""The results of the paper's study, as evaluation.json holds them."""

from typing import Generic, NotRequired, TypedDict, TypeVar

from doubleae_trigger.base.schemas._checks import RegisterValues, Value, Verdict
from doubleae_trigger.base.schemas._stress import InUse

T = TypeVar("T")
SHOWN_SIGMAS = 2.5  # events could show a miss of this many standard deviations
MAX_HIDDEN_MISS = 0.3  # where a larger one could hide, they do not show closure


class Twins(TypedDict, Generic[T]):
    """The same result for the float twin and for the firmware."""

    float: T
    firmware: T


class RocPoint(TypedDict):
    background: Value
    signal: Value
    sic: Value


class ClosurePoint(TypedDict):
    efficiency: float
    thresholds: list[float]
    observed: float
    predicted: float
    sigma: float
    ratio: float
    closes: bool


def can_tell(point: ClosurePoint | Value) -> bool:
    """Whether the point has events enough for `closes` to mean something."""
    return SHOWN_SIGMAS * point["sigma"] <= MAX_HIDDEN_MISS


class SignificancePoint(TypedDict):
    efficiency: float
    abcd: NotRequired[Value]  # over the predicted background
    true: NotRequired[Value]  # over the true one


class Histogram(TypedDict):
    edges: list[float]  # of both axes
    counts: list[list[int]]


class LossPlane(Histogram):
    thresholds: list[float]
    region_events: list[int]
    over_thresholds: bool  # whether each loss is divided by its category's threshold


class SicMap(TypedDict):
    shares: tuple[float, ...]
    sic: list[list[Value | None]]


class SignalStudy(TypedDict):
    auc: list[Value]
    roc: dict[str, list[RocPoint]]  # ae1, ae2 and diagonal
    closure: list[ClosurePoint]
    significance: list[SignificancePoint]
    sic_map: SicMap


class BaselineStudy(TypedDict):
    sic_at_1_percent: Value | None
    roc: list[RocPoint]


class SingleStudy(TypedDict):
    auc: Value
    roc: list[RocPoint]
    significance: list[SignificancePoint]


class TwinSummary(TypedDict):
    diagonal_closure: list[ClosurePoint]
    sic_at_1_percent: dict[str, Value]


class TwinResults(TwinSummary):
    closure: list[ClosurePoint]
    significance: list[SignificancePoint]
    signals: dict[str, SignalStudy]
    loss_plane: LossPlane


class Pulls(TypedDict):
    experiments: int
    mean: Value
    width: Value


class PseudoExperiments(TypedDict, total=False):
    """Empty where the signal region is too rare to fill."""

    events_each: int
    pulls: dict[str, Pulls]


class AcceptedShare(TypedDict):
    predicted: Value | None  # None where the registers were edited and their events are gone
    observed: Value


class Spread(TypedDict):
    mean: float
    deviation: float


class Trainings(TypedDict):
    trainings: dict[str, Twins[TwinSummary]]
    sic_at_1_percent: dict[str, Spread]


class Evaluation(Verdict, Twins[TwinResults]):
    sample: str
    held_out: bool  # false where training or calibration may have seen the events
    core_sha256: str
    events: dict[str, int]
    single: dict[str, SingleStudy]
    baselines: NotRequired[dict[str, dict[str, BaselineStudy]]]  # of each signal and simple score; older files lack it
    pseudo_experiments: PseudoExperiments
    accepted_share: AcceptedShare
    registers: RegisterValues
    in_use: InUse
    seeds: NotRequired[Trainings]
    contaminated: NotRequired[Trainings]
