"""The stages of a build, and what each depends on."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from doubleae_trigger._errors import CheckFailed
from doubleae_trigger._files import file_digest
from doubleae_trigger._progress import log
from doubleae_trigger._results import FAIL, Check, Figure, Findings
from doubleae_trigger.project._cache import Cache
from doubleae_trigger.project._folder import MODEL, Trained
from doubleae_trigger.schemas._report import Agreement, LayerRow, RtlModels


def _firmware_inputs(trained: Trained) -> list[object]:
    return [trained.core_sha256, asdict(trained.design.firmware)]


def _simulation_inputs(trained: Trained) -> list[object]:
    # Not the registers: the vectors exercise all sorts of values, so recalibrating disproves nothing.
    model = trained.stored(MODEL)
    return [*_firmware_inputs(trained), model.is_file() and file_digest(model), asdict(trained.design.simulation)]


def _physics_inputs(trained: Trained) -> list[object]:
    return [*_simulation_inputs(trained), asdict(trained.registers), asdict(trained.design.tolerances)]


@dataclass(frozen=True)
class Stage:
    cache: Cache[Any]
    check: str  # the one that fails when a tool does
    command: str

    def current(self, trained: Trained, request: object = None) -> Findings | None:
        if not (built := self.cache.current(trained, request)):
            return None
        checks, figures = (Check(**c) for c in built.result["checks"]), (Figure(**f) for f in built.result["figures"])
        return Findings(tuple(checks), tuple(figures), built.result["tools"])

    def run(
        self, trained: Trained, work: Callable[[], tuple[Findings, Iterable[Path]]], request: object = ()
    ) -> Findings:
        """Do the work, unless it has passed before with the same inputs and the same `request`."""
        if (findings := self.current(trained, request)) and not findings.failed:
            log.info("%s: up to date", self.cache.name)
            return findings
        try:
            findings, files = work()
        except CheckFailed as error:
            findings, files = Findings((Check(self.check, FAIL, str(error)),)), ()
        self.cache.store(trained, asdict(findings), files, request)
        return findings


RTL: Cache[RtlModels] = Cache("rtl", _firmware_inputs)
LAYERS: Cache[list[LayerRow]] = Cache("layers", lambda trained: trained.core_sha256)
AGREEMENT: Cache[Agreement] = Cache("agreement", _physics_inputs)
EVALUATION: Cache[None] = Cache("evaluation", _physics_inputs)
PHYSICS = Stage(Cache("physics", _physics_inputs), "float-agreement", "hls")
CSIM = Stage(Cache("csim", _simulation_inputs), "csim", "hls")
RTL_SIM = Stage(Cache("rtl-sim", _simulation_inputs), "rtl-sim", "cosim")
YOSYS = Stage(Cache("yosys", _firmware_inputs), "budget", "synth")
VENDOR_SYNTH = Stage(Cache("vendor-synth", _firmware_inputs), "vendor-synth", "synth")
VENDOR_COSIM = Stage(Cache("vendor-cosim", _firmware_inputs), "vendor-cosim", "cosim")
VENDOR_EXPORT = Stage(Cache("vendor-export", _firmware_inputs), "vendor-export", "synth")
VIVADO = Stage(Cache("vivado", _firmware_inputs), "timing", "synth")
FIRMWARE_STAGES = (CSIM, RTL_SIM, YOSYS, VENDOR_SYNTH, VENDOR_COSIM, VENDOR_EXPORT, VIVADO)
