"""Gives the type of a project's review, as report.json holds it."""

from typing import TypedDict, final

from doubleae_trigger.base.schemas._checks import CheckEntry, RegisterValues, Status, Value, Verdict
from doubleae_trigger.base.schemas._study import RocPoint, Twins, TwinSummary


class LayerRow(TypedDict):
    """Holds the shape, formats and cost of one layer, for the review's table."""

    name: str
    shape: list[int]
    weights: str
    output: str
    sparsity: float
    saturated: float  # the share of a layer's values that hit a limit; of the last layer's, its errors
    values: list[float]  # the least and the largest output on these events, before it saturates
    limits: list[float]  # those that its type holds
    from_float: float | None  # the rms difference from the float twin's layer, over that layer's rms
    adders: int | None
    model_lut: int | None


class Block(TypedDict):
    """Holds one block's part in the latency and the LUTs of our RTL. The blocks add up to the whole."""

    name: str
    latency_ns: float
    lut: int


class RtlModels(TypedDict):
    """Holds the latency, timing and size that alkaid's models predict for our RTL."""

    latency_cycles: int
    slowest_stage_ns: float
    model_luts: int
    blocks: list[Block]


class TwinSensitivity(TwinSummary):
    """Adds each signal's AUCs and ROC curve to a twin's summary."""

    auc: dict[str, list[Value]]
    roc: dict[str, list[RocPoint]]


class KeptByTwins(Twins[Value]):
    """Holds the share of one signal that the float twin and the firmware keep."""

    ratio: Value | None  # the firmware's over the float twin's; None where that keeps nothing


class Agreement(Twins[TwinSensitivity]):
    """Holds how well the float twin and the firmware agree, and the sensitivity of each."""

    correlation: list[float]
    migration: list[list[int]]  # events by the float twin's region, then by the firmware's
    kept: dict[str, KeptByTwins]
    # Shares of the background: at the working point, and where the events allowed `migration` and `kept`.
    efficiency: float
    migration_efficiency: float
    signal_efficiency: float


class RecordEntry(TypedDict):
    """Holds one record of the evidence: a stage's checks, and the data and inputs that they were made from."""

    id: str
    stage: str
    status: Status
    checks: list[CheckEntry]
    data: str
    data_sha256: str
    made_from: dict[str, str]
    withdrawn: str | None  # why it was withdrawn, if it was


class EarlierFailure(RecordEntry):
    """Holds a failed record of the same core that no longer stands, and so blocks nothing."""

    lapsed_because: str


class TriggerRates(TypedDict):
    """Holds the rates under the registers, counted on the calibration's events and scaled to trigger.input_rate_hz."""

    input_hz: float
    efficiency: float  # the signal region's share of the selected events
    accepted_hz: Value
    region_hz: list[float]  # accepted from each region


class CategoryCuts(TypedDict):
    """Holds one category's thresholds, the shares of its events that pass them, and its closure."""

    name: str
    thresholds: list[int]
    mean_squared_errors: list[float]  # the float losses that the thresholds stand for
    passing: list[float] | None  # the share of its held-out events above each; None where it has none
    closure: Value | None


class OperatingPoint(TypedDict):
    """Holds what the registers mean physically. None is what is not known, or what too few events cannot tell."""

    rates: TriggerRates | None
    closure: Value | None  # observed over predicted, on the events of the closure gate
    transfer_factor: Value | None  # of the reference simulation, where the gates had one
    corrected_closure: Value | None  # the same with the prediction corrected by that, which the gate then judges
    categories: list[CategoryCuts]
    lepton_pt_gev: float


@final
class Report(Verdict):
    """Holds a project's whole review."""

    trained_on: str
    sample: str | None
    held_out: bool  # false where training or calibration may have seen its events
    signal_sample: str | None  # None where float agreement makes no claim about signals
    agreement: Agreement | None
    layers: list[LayerRow]
    layers_sample: str
    blocks: list[Block]  # empty until our RTL has been written
    blocks_source: str  # of their LUTs: "yosys" or "model"
    registers: RegisterValues
    working_point: OperatingPoint
    evidence: list[RecordEntry]
    earlier_failures: list[EarlierFailure]
    loosened_tolerances: dict[str, float]
    hashes: dict[str, str]
    tools: dict[str, str]


@final
class VendorReport(Verdict):
    """Holds the verdict on a folder of AMD's reports that was read without a project."""

    reports: list[str]
