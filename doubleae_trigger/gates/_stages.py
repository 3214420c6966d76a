"""The stages of a build. What a stage made lies in build/, and what it found is evidence."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from doubleae_trigger.base._errors import CheckFailed
from doubleae_trigger.base._progress import log
from doubleae_trigger.base._results import FAIL, Check, Findings
from doubleae_trigger.datasets._held_out import calibration_data
from doubleae_trigger.project._cache import Cache
from doubleae_trigger.project._evidence import BROKE_OFF, FIRMWARE, Data, Evidence, Input, Record
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.schemas._report import Agreement, LayerRow, RtlModels, TriggerRates
from doubleae_trigger.schemas._stress import InUse

Outcome = tuple[Findings, list[Path]]
_NO_DATA = Data()


def _firmware_inputs(trained: Trained) -> list[object]:
    return [trained.core_sha256, asdict(trained.design.firmware)]


def _simulation_inputs(trained: Trained) -> list[object]:
    # Not the registers: the vectors exercise all sorts of values, so recalibrating disproves nothing.
    return [*_firmware_inputs(trained), trained.model_sha256(), asdict(trained.design.simulation)]


def _physics_inputs(trained: Trained) -> list[object]:
    settings = trained.registers.entry(), asdict(trained.design.tolerances)
    return [trained.core_sha256, trained.model_sha256(), calibration_data(trained).sha256, *settings]


def _evaluation_inputs(trained: Trained) -> list[object]:
    trigger = trained.design.trigger
    return [*_physics_inputs(trained), asdict(trained.design.menu), trigger.input_rate_hz, trigger.rate_shares]


@dataclass(frozen=True)
class Stage:
    cache: Cache[str]  # of its record's id
    check: str  # the one that fails when a tool does
    command: str
    made_from: tuple[Input, ...] = FIRMWARE

    @property
    def name(self) -> str:
        return self.cache.name

    def current(self, trained: Trained, request: object = None) -> Record | None:
        """The record of what the stage has left in build/, unless that is stale."""
        if not (built := self.cache.current(trained, request)):
            return None
        return next((record for record in Evidence(trained).standing(self.name) if record.id == built.result), None)

    def is_stale(self, trained: Trained) -> bool:
        return self.cache.has_run(trained) and self.current(trained) is None

    def run(self, trained: Trained, work: Callable[[], Outcome], request: object = (), data: Data = _NO_DATA) -> Record:
        """Do the work, unless it has passed before with the same inputs, `request` and `data`."""
        evidence, request = Evidence(trained), [request, data.sha256]
        if (record := self.current(trained, request)) and record.usable:
            log.info("%s: up to date", self.name)
            return record
        try:
            findings, files = work()
        except CheckFailed as error:
            findings, files, data = Findings((Check(self.check, FAIL, str(error)),)), [], BROKE_OFF
        record = evidence.add(Record(self.name, evidence.inputs(self.made_from), data, findings))
        self.cache.store(trained, record.id, files, request)
        return record


RTL: Cache[RtlModels] = Cache("rtl", _firmware_inputs)
LAYERS: Cache[list[LayerRow]] = Cache("layers", lambda trained: [trained.core_sha256])
RATES: Cache[TriggerRates] = Cache("rates", _evaluation_inputs)
TRAINING_CURVES: Cache[None] = Cache("training", lambda trained: [trained.model_sha256()])
AGREEMENT: Cache[Agreement] = Cache("agreement", _physics_inputs)
EVALUATION: Cache[InUse] = Cache("evaluation", _evaluation_inputs)
CSIM = Stage(Cache("csim", _simulation_inputs), "csim", "hls", (*FIRMWARE, "model"))
RTL_SIM = Stage(Cache("rtl-sim", _simulation_inputs), "rtl-sim", "cosim")
YOSYS = Stage(Cache("yosys", _firmware_inputs), "budget", "synth")
VENDOR_SYNTH = Stage(Cache("vendor-synth", _firmware_inputs), "vendor-synth", "synth")
VENDOR_COSIM = Stage(Cache("vendor-cosim", _firmware_inputs), "vendor-cosim", "cosim")
VENDOR_EXPORT = Stage(Cache("vendor-export", _firmware_inputs), "vendor-export", "synth")
VIVADO = Stage(Cache("vivado", _firmware_inputs), "timing", "synth")
FIRMWARE_STAGES = (CSIM, RTL_SIM, YOSYS, VENDOR_SYNTH, VENDOR_COSIM, VENDOR_EXPORT, VIVADO)
