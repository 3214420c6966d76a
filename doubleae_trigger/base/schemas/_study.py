"""Gives the types of the results of the paper's study, as evaluation.json holds them."""

from typing import Generic, NotRequired, TypedDict, TypeVar

from doubleae_trigger.base.schemas._checks import RegisterValues, Value, Verdict
from doubleae_trigger.base.schemas._stress import InUse

T = TypeVar("T")
SHOWN_SIGMAS = 2.5  # a miss of closure shows once it is this many standard deviations
MAX_HIDDEN_MISS = 0.3  # events in which a larger miss could hide are too few to show closure


class Twins(TypedDict, Generic[T]):
    """Holds the same result for the float twin and for the firmware."""

    float: T
    firmware: T


class RocPoint(TypedDict):
    """Holds the background and signal efficiencies at some thresholds, and their significance improvement (SIC)."""

    background: Value
    signal: Value
    sic: Value


class ClosurePoint(TypedDict):
    """Holds the observed and the predicted events of the signal region at one background efficiency."""

    efficiency: float
    thresholds: list[float]
    observed: float
    predicted: float
    sigma: float
    ratio: float
    closes: bool


def can_show_closure(point: ClosurePoint | Value) -> bool:
    """Say whether a closure ratio is precise enough that no large miss could hide in it."""
    return SHOWN_SIGMAS * point["sigma"] <= MAX_HIDDEN_MISS


class SignificancePoint(TypedDict):
    """Holds the significance of the signal region's excess at one background efficiency."""

    efficiency: float
    abcd: NotRequired[Value]  # over the predicted background
    true: NotRequired[Value]  # over the true one


class Histogram(TypedDict):
    """Holds a two-dimensional histogram."""

    edges: list[float]  # of both axes
    counts: list[list[int]]


class LossPlane(Histogram):
    """Holds the histogram of the two losses, with the thresholds that divide it into regions."""

    thresholds: list[float]
    region_events: list[int]
    over_thresholds: bool  # whether each loss is divided by its category's threshold


class SicMap(TypedDict):
    """Holds the SIC on a grid of the shares of the background that each autoencoder passes."""

    shares: tuple[float, ...]
    sic: list[list[Value | None]]


class SignalStudy(TypedDict):
    """Holds a twin's sensitivity to one signal, and its closure with that signal mixed in."""

    auc: list[Value]
    roc: dict[str, list[RocPoint]]  # ae1, ae2 and diagonal
    closure: list[ClosurePoint]
    significance: list[SignificancePoint]
    sic_map: SicMap


class BaselineStudy(TypedDict):
    """Holds a simple score's sensitivity to one signal."""

    sic_at_1_percent: Value | None
    roc: list[RocPoint]


class SingleStudy(TypedDict):
    """Holds a single autoencoder's sensitivity to one signal."""

    auc: Value
    roc: list[RocPoint]
    significance: list[SignificancePoint]


class TwinSummary(TypedDict):
    """Holds a twin's closure along the diagonal, and its SIC for each signal at a background efficiency of 1%."""

    diagonal_closure: list[ClosurePoint]
    sic_at_1_percent: dict[str, Value]


class TwinResults(TwinSummary):
    """Holds the whole study of one twin."""

    closure: list[ClosurePoint]
    significance: list[SignificancePoint]
    signals: dict[str, SignalStudy]
    loss_plane: LossPlane


class Pulls(TypedDict):
    """Holds the mean and width of the pulls of observed minus predicted, over pseudo-experiments."""

    experiments: int
    mean: Value
    width: Value


class PseudoExperiments(TypedDict, total=False):
    """Holds the pulls of the pseudo-experiments. It is empty where the signal region is too rare to fill."""

    events_each: int
    pulls: dict[str, Pulls]


class AcceptedShare(TypedDict):
    """Holds the share of selected events that is accepted, as the calibration predicts it and as it is observed."""

    predicted: Value | None  # None where the registers were edited and their events are gone
    observed: Value


class Spread(TypedDict):
    """Holds the mean and the standard deviation of a figure over several trainings."""

    mean: float
    deviation: float


class Trainings(TypedDict):
    """Holds the summaries of several trainings, and the spread of their SICs."""

    trainings: dict[str, Twins[TwinSummary]]
    sic_at_1_percent: dict[str, Spread]


class Evaluation(Verdict, Twins[TwinResults]):
    """Holds the result of `evaluate`."""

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
