"""Gives the types of the results of the commands that write neither report.json nor evaluation.json."""

from typing import Literal, NotRequired, TypedDict, final

from doubleae_trigger.base.schemas._checks import CheckEntry, RegisterValues, Status, Value, Verdict, Versioned
from doubleae_trigger.base.schemas._report import EarlierFailure, RecordEntry
from doubleae_trigger.base.schemas._study import ClosurePoint


class Initialised(Versioned):
    """Holds the result of `init`."""

    project: str
    trained: bool


class Written(Versioned):
    """Holds the result of a command that writes events: where they went, and how many there are."""

    output: str
    events: int


class Scored(Written):
    """Holds the result of `score`, with the selected and the accepted events of each region."""

    counts: list[int]
    category_counts: list[list[int]]
    accepted: list[int]
    working_point: str
    doubts: list[str]  # with any, `estimate` gives no significance


class CalibrationCounts(TypedDict):
    """Holds the calibration's counts of events in each region, and the input rate that turns them into rates."""

    events: int
    region_events: tuple[int, ...]
    input_rate_hz: float
    category_events: NotRequired[tuple[tuple[int, ...], ...]]


class TargetEntry(TypedDict):
    """Holds what a calibration was asked for."""

    efficiency: float | None
    rate_hz: float | None
    prescales: tuple[float, ...]


class WorkingPointEntry(TypedDict):
    """Holds the name of a working point, and when and for what it was made."""

    name: str
    date: str
    number: int
    target: TargetEntry | None


class StoredRegisters(Versioned):
    """Holds a core's registers and the counts that they were calibrated on, as registers.json does."""

    working_point: WorkingPointEntry
    core_sha256: str
    registers: RegisterValues
    calibration: CalibrationCounts


class LadderRung(TypedDict):
    """Holds the registers for one of the further rates that `calibrate` was asked for, and their closure."""

    asked_hz: float
    name: str
    file: str
    registers: RegisterValues
    efficiency: float
    rate_hz: Value  # all that is accepted
    ratio: Value | None  # observed over predicted; None with too few events
    held_out: bool  # false where training or calibration may have seen the events of that ratio
    closure: CheckEntry


class PointSummary(TypedDict):
    """Holds what a set of registers gives on the events of a calibration."""

    name: str
    registers: RegisterValues
    efficiency: float
    rate_hz: float
    signal_rate_hz: float
    ratio: Value | None  # observed over predicted on held-out events; None with too few


class Calibrated(StoredRegisters):
    """Holds what `train` and `calibrate` both return: the registers, their rate and their checks."""

    efficiency: float
    accepted_share: float
    rate_hz: float
    rate_sigma_hz: float
    precision_ratio: float
    sample: str
    trained_on: str  # SIMULATION or COLLISION_DATA
    calibrated_with: str
    categories: list[str]
    checks: list[CheckEntry]


class CalibratedWithLadder(Calibrated):
    """Holds the result of `calibrate`."""

    before: PointSummary | None  # the replaced registers, if they are of this core and lepton cut
    after: PointSummary
    ladder: list[LadderRung]  # by rising rate; empty unless one was asked for


class TrainingResult(Calibrated):
    """Holds the result of `train`."""

    training_events: int


class AdoptedNetwork(TypedDict):
    """Describes one of the two networks after `adopt`."""

    name: str
    shape: str
    made: Literal["exact", "quantized", "trained"]  # from a QKeras model, from a float one, or as a partner
    weight_bits: int  # of its widest layer
    float_correlation: float | None  # of a quantized one's scores with its float model's, on training events


class Adopted(TrainingResult):
    """Holds the result of `adopt`."""

    networks: list[AdoptedNetwork]
    advice: str | None  # what to do about a pair that fails closure


@final
class FailedPoint(TypedDict):
    """Holds the error of a design that `scan` could not train or measure."""

    name: str
    project: str
    error: str


@final
class ScanPoint(TypedDict):
    """Holds the sensitivity, closure, size and latency of one design of a scan."""

    name: str
    project: str
    sic: float
    sic_sigma: float
    baseline_sic: float | None  # the same for the best simple score
    closure_status: Status  # not-run where the events are too few to show a miss
    closure: list[ClosurePoint]
    lut: float
    lut_source: str
    latency_ns: float
    pareto: NotRequired[bool]  # whether it is on the Pareto front; set once every point is measured


class Scanned(Versioned):
    """Holds the result of `scan`."""

    sample: str
    points: list[ScanPoint | FailedPoint]
    output: str


class DifferenceEntry(TypedDict):
    """Holds one field of one event in which a capture differs from the expected outputs."""

    event: int
    field: str
    expected: int
    observed: int


class Compared(Verdict):
    """Holds the result of `compare`."""

    offset_frames: int | None
    differences: list[DifferenceEntry]


class Override(TypedDict):
    """Holds a gate that the user let a hand-off pass, and the reason that they gave."""

    gate: str
    status: Status
    detail: str
    reason: str


class HandoffVerdicts(Versioned):
    """Holds what a hand-off rests on, as both its manifest and its result state it."""

    working_point: str
    checks: list[CheckEntry]
    rate_hz: float | None
    overrides: list[Override]
    withdrawn: list[RecordEntry]
    earlier_failures: list[EarlierFailure]
    cautions: list[str]  # what no gate fails, and may still spoil the trigger on its board


class Manifest(HandoffVerdicts):
    """Holds the manifest of a hand-off's archive: its files, and the evidence that it rests on."""

    name: str
    hashes: dict[str, str]
    tools: dict[str, str]
    loosened_tolerances: dict[str, float]
    wrappers: list[str]
    wrappers_left_out: dict[str, str]  # each one's reason
    evidence: list[RecordEntry]
    files: dict[str, str]  # each one's SHA-256


class HandedOff(HandoffVerdicts):
    """Holds the result of `handoff`."""

    output: str
    sha256: str
    firmware_sha256: str
