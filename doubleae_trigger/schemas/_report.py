"""A project's review, as report.json holds it."""

from typing import NotRequired, TypedDict

from doubleae_trigger.schemas._checks import RegisterValues, Verdict
from doubleae_trigger.schemas._study import RocPoint, Twins, TwinSummary, Value


class LayerRow(TypedDict):
    name: str
    shape: list[int]
    weights: str
    output: str
    sparsity: float
    saturated: float  # the share of a layer's values that hit a limit; of the last layer's, its errors
    adders: int | None
    model_lut: int | None


class RtlModels(TypedDict):
    """What alkaid's models say of our RTL."""

    latency_cycles: int
    slowest_stage_ns: float
    model_luts: int


class TwinSensitivity(TwinSummary):
    auc: dict[str, list[Value]]
    roc: dict[str, list[RocPoint]]


class Agreement(Twins[TwinSensitivity]):
    correlation: list[float]
    migration: list[list[int]]  # events by the float twin's region, then by the firmware's


class Report(Verdict):
    sample: str | None
    signal_sample: NotRequired[str]
    agreement: Agreement | None
    layers: list[LayerRow]
    registers: RegisterValues
    hashes: dict[str, str]
    tools: dict[str, str]


class VendorReport(Verdict):
    """Of a folder of AMD's reports, without a project."""

    reports: list[str]
