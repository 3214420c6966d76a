"""Defines the stages of a build. What a stage made lies in build/, and what it found is evidence."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from doubleae_trigger.base import FAIL, VIVADO_RTL, Check, CheckFailed, Findings, log
from doubleae_trigger.base.schemas import Agreement, CalibrationCounts, InUse, LayerRow
from doubleae_trigger.project import (
    BROKE_OFF,
    HLS_INPUTS,
    PERIOD,
    RTL_INPUTS,
    Built,
    Cache,
    Data,
    Evidence,
    Input,
    Record,
    Trained,
    firmware_inputs,
    load_records,
    made_from,
)
from doubleae_trigger.project.datasets import calibration_data

Outcome = tuple[Findings, list[Path]]
_NO_DATA = Data()


def _simulation_inputs(trained: Trained) -> list[object]:
    """List what a firmware simulation depends on: the firmware, the model and the [simulation] settings."""
    # The registers are left out: the vectors exercise all sorts of values, so recalibrating disproves nothing.
    return [*firmware_inputs(trained), trained.model_sha256(), asdict(trained.design.simulation)]


def _physics_inputs(trained: Trained) -> list[object]:
    """List what a physics result depends on: the core, the model, the data, the registers and the tolerances."""
    settings = trained.registers.entry(), asdict(trained.design.tolerances)
    return [trained.core_sha256, trained.model_sha256(), calibration_data(trained).sha256, *settings]


def _evaluation_inputs(trained: Trained) -> list[object]:
    """List what `evaluate` depends on: the physics inputs, the menu, the variations and the settings of rates."""
    trigger = trained.design.trigger
    sections = asdict(trained.design.menu), asdict(trained.design.variations)
    return [*_physics_inputs(trained), *sections, trigger.input_rate_hz, trigger.rate_shares]


def _counting_inputs(trained: Trained) -> list[object]:
    """List what the cached region counts depend on: the inputs of `evaluate`, and the calibration's own counts."""
    stored = trained.calibration
    return [*_evaluation_inputs(trained), stored.events, stored.region_events]


@dataclass(frozen=True)
class Stage:
    """Runs one step of the firmware's build, such as a simulation, and finds the record and files that it left."""

    cache: Cache[str]  # holds the id of the stage's record
    check: str  # the name of the check that fails when a tool does
    command: str
    inputs: tuple[Input, ...] = HLS_INPUTS

    @property
    def name(self) -> str:
        return self.cache.name

    def cached_output(self, trained: Trained) -> Built[str] | None:
        """Return what the stage has left in build/ for today's inputs, whichever release wrote it, or None.

        The stage's record says whether that result still holds.
        """
        return self.cache.current(trained, any_code=True)

    def current(self, trained: Trained) -> Record | None:
        """Return the record of what the stage has left in build/, unless it is stale or may be of other firmware."""
        built = self.cached_output(trained)
        if built is None:
            return None
        evidence = Evidence(trained)
        own = (record for record in evidence.records if record.id == built.result)
        return next(filter(evidence.is_of_today, own), None)

    def reusable(self, trained: Trained, request: object = None) -> Record | None:
        """Return the current record if this very code made it for that `request` and later steps may build on it."""
        record = self.current(trained) if self.cache.current(trained, request) else None
        return record if record and record.usable else None

    def has_result(self, trained: Trained) -> bool:
        """Say whether a complete run of the stage on today's firmware stands, whatever it found."""
        records = Evidence(trained).standing(self.name)
        is_complete = [record.data != BROKE_OFF for record in records if not (record.withdrawn or record.caveat)]
        return bool(is_complete) and all(is_complete)

    def is_stale(self, trained: Trained) -> bool:
        """Say whether the stage has run, but what it left in build/ no longer holds for the project."""
        return self.cache.has_run(trained) and self.current(trained) is None

    def run(self, trained: Trained, work: Callable[[], Outcome], request: object = (), data: Data = _NO_DATA) -> Record:
        """Do the `work`, store its findings as evidence, and return their record.

        The work is skipped if this very code has passed it before with the same inputs, `request` and `data`. If it
        raises CheckFailed, that is recorded as a failure of the stage's check.
        """
        load_records(trained.folder)  # if they are damaged, stop before the time is spent
        request = [request, data.sha256]
        if record := self.reusable(trained, request):
            log.info("%s: up to date", self.name)
            return record
        try:
            findings, files = work()
        except CheckFailed as error:
            findings = Findings((Check(self.check, FAIL, str(error)),))
            files = []
            data = BROKE_OFF
        measured = {PERIOD: trained.design.firmware.period_ns}
        record = Evidence(trained).add(Record(self.name, made_from(trained, self.inputs), data, findings, measured))
        self.cache.store(trained, record.id, files, request)
        return record


LAYERS: Cache[tuple[list[LayerRow], str]] = Cache("layers", _physics_inputs)  # with the label of their events
REGION_COUNTS: Cache[CalibrationCounts] = Cache("region-counts", _counting_inputs)
TRAINING_CURVES: Cache[None] = Cache("training", lambda trained: [trained.model_sha256()])
AGREEMENT: Cache[Agreement] = Cache("agreement", _physics_inputs)
EVALUATION: Cache[InUse] = Cache("evaluation", _evaluation_inputs)
CSIM = Stage(Cache("csim", _simulation_inputs), "csim", "hls", (*HLS_INPUTS, "model"))
RTL_SIM = Stage(Cache("rtl-sim", _simulation_inputs), "rtl-sim", "cosim", RTL_INPUTS)
YOSYS = Stage(Cache("yosys", firmware_inputs), "budget", "synth", RTL_INPUTS)
VENDOR_SYNTH = Stage(Cache("vendor-synth", firmware_inputs), "vendor-synth", "synth")
VENDOR_COSIM = Stage(Cache("vendor-cosim", firmware_inputs), "vendor-cosim", "cosim")
VENDOR_EXPORT = Stage(Cache("vendor-export", firmware_inputs), "vendor-export", "synth")
VIVADO = Stage(Cache("vivado", firmware_inputs), "timing", "synth")
RTL_IN_VIVADO = Stage(Cache(VIVADO_RTL, firmware_inputs), VIVADO_RTL, "synth", RTL_INPUTS)
FIRMWARE_STAGES = (CSIM, RTL_SIM, YOSYS, VENDOR_SYNTH, VENDOR_COSIM, VENDOR_EXPORT, VIVADO, RTL_IN_VIVADO)
