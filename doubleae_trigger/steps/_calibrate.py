"""`doubleae calibrate`."""

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._progress import log
from doubleae_trigger.abcd._calibration import Calibration, calibrate_registers, efficiency_for_rate
from doubleae_trigger.abcd._method import MIN_EXPECTED_EVENTS, Tails, warn_beyond_training
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.core._storage import core_digest
from doubleae_trigger.events._layout import Ints
from doubleae_trigger.events._reading import PathLike, Paths
from doubleae_trigger.project._data import CALIBRATION, TRAIN, VALIDATION, Background, held_out_background, preselected
from doubleae_trigger.project._folder import REGISTERS, locked
from doubleae_trigger.project._registers_file import calibration_document, save_calibration
from doubleae_trigger.schemas._commands import Calibrated


class Calibrator:
    """The losses of a background's calibration events, which any number of working points can be set on."""

    def __init__(self, core: Core, background: Background, splits: tuple[str, ...] = (CALIBRATION,)) -> None:
        self._project, self.events = background.project, 0
        parts: list[Ints] = [np.zeros((2, 0), np.int32)]
        for words in background.batches(*splits):
            self.events += len(words)
            parts.append(core.losses(preselected(words, self._project.lepton_pt_code)))
        self.tails = Tails(np.concatenate(parts, axis=1))

    def efficiency_for(self, rate_hz: float) -> float:
        trigger = self._project.design.trigger
        selected_rate_hz = trigger.input_rate_hz * self.tails.n_events / max(self.events, 1)
        return efficiency_for_rate(rate_hz, selected_rate_hz, trigger.precision_ratio)

    def at(self, efficiency: float) -> Calibration:
        design, lepton_code = self._project.design, self._project.lepton_pt_code
        return calibrate_registers(
            self.tails, self.events, efficiency, design.trigger, lepton_code, design.firmware.prescale_bits
        )


def calibrated(
    core: Core, background: Background, efficiency: float | None, rate_hz: float | None = None
) -> Calibration:
    calibrator = Calibrator(core, background)
    if rate_hz is not None:
        efficiency = calibrator.efficiency_for(rate_hz)
    elif efficiency is None:
        efficiency = background.project.design.trigger.efficiency
    # With few events the rate would be known to no better than 30%. The test split is never used.
    if calibrator.tails.n_events * efficiency < 3 * MIN_EXPECTED_EVENTS and (background.files or not background.whole):
        log.warning("the calibration split is small for this efficiency, so the training and validation splits join it")
        calibrator = Calibrator(core, background, (CALIBRATION, VALIDATION, TRAIN))
    calibration = calibrator.at(efficiency)
    warn_beyond_training(calibration.region_events)
    return calibration


def calibration_summary(calibration: Calibration, core_sha256: str) -> Calibrated:
    return {
        **calibration_document(calibration, core_sha256),
        "efficiency": calibration.efficiency,
        "accepted_share": calibration.accepted_share,
        "rate_hz": calibration.rate_hz,
        "rate_sigma_hz": calibration.rate_hz * calibration.relative_rate_sigma,
        "precision_ratio": calibration.precision_ratio,
    }


def calibrate(
    project: PathLike, *, background: Paths = (), efficiency: float | None = None, rate_hz: float | None = None
) -> Calibrated:
    """Write new register values for a signal-region efficiency, or for a total accepted rate."""
    if efficiency is not None and rate_hz is not None:
        raise InputError("give an efficiency or a rate, not both")
    with locked(project) as opened:
        core, provenance = opened.load_core()
        calibration = calibrated(core, held_out_background(opened, provenance, background), efficiency, rate_hz)
        save_calibration(opened.folder / REGISTERS, calibration, core_digest(core))
    return calibration_summary(calibration, core_digest(core))
