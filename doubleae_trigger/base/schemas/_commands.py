"""The results of the commands that write neither report.json nor evaluation.json."""

from typing import NotRequired, TypedDict, final

from doubleae_trigger.base.schemas._checks import CheckEntry, RegisterValues, Status, Value, Verdict, Versioned
from doubleae_trigger.base.schemas._report import EarlierFailure, RecordEntry
from doubleae_trigger.base.schemas._study import ClosurePoint


class Initialised(Versioned):
    project: str
    trained: bool


class Written(Versioned):
    output: str
    events: int


class Scored(Written):
    counts: list[int]
    category_counts: list[list[int]]
    accepted: list[int]


class CalibrationCounts(TypedDict):
    events: int
    region_events: tuple[int, ...]
    input_rate_hz: float
    category_events: NotRequired[tuple[tuple[int, ...], ...]]


class StoredRegisters(Versioned):
    core_sha256: str
    registers: RegisterValues
    calibration: CalibrationCounts


class LadderRung(TypedDict):
    asked_hz: float
    file: str
    registers: RegisterValues
    efficiency: float
    rate_hz: Value  # all that is accepted
    ratio: Value | None  # observed over predicted; None with too few events
    held_out: bool  # false where training or calibration may have seen the events of that ratio
    closure: CheckEntry


class Calibrated(StoredRegisters):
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
    ladder: list[LadderRung]  # by rising rate; empty unless one was asked for


class TrainingResult(Calibrated):
    training_events: int


@final
class FailedPoint(TypedDict):
    name: str
    project: str
    error: str


@final
class ScanPoint(TypedDict):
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
    pareto: NotRequired[bool]  # known once every point is


class Scanned(Versioned):
    sample: str
    points: list[ScanPoint | FailedPoint]
    output: str


class DifferenceEntry(TypedDict):
    event: int
    field: str
    expected: int
    observed: int


class Compared(Verdict):
    offset_frames: int | None
    differences: list[DifferenceEntry]


class Override(TypedDict):
    gate: str
    status: Status
    detail: str
    reason: str


class Manifest(Versioned):
    name: str
    hashes: dict[str, str]
    tools: dict[str, str]
    checks: list[CheckEntry]
    rate_hz: float | None
    overrides: list[Override]
    withdrawn: list[RecordEntry]
    earlier_failures: list[EarlierFailure]
    cautions: list[str]  # what no gate fails, and may still spoil the trigger on its board
    loosened_tolerances: dict[str, float]
    wrappers: list[str]
    wrappers_left_out: dict[str, str]  # each one's reason
    evidence: list[RecordEntry]
    files: dict[str, str]  # each one's SHA-256


class HandedOff(Versioned):
    output: str
    sha256: str
    firmware_sha256: str
    checks: list[CheckEntry]
    rate_hz: float | None
    overrides: list[Override]
    withdrawn: list[RecordEntry]
    earlier_failures: list[EarlierFailure]
    cautions: list[str]  # what no gate fails, and may still spoil the trigger on its board
