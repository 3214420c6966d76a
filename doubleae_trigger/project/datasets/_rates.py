"""Gives the rates that a hand-off states, all counted on the data that the registers were calibrated for."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from doubleae_trigger.abcd import TRIGGER_EFFICIENCIES, Calibration, Target, flood_problem, prescales_for_rate
from doubleae_trigger.base import InputError, log
from doubleae_trigger.model import SIGNAL_REGION
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets._background import Background
from doubleae_trigger.project.datasets._calibrating import Calibrator, calibration_background
from doubleae_trigger.project.datasets._held_out import calibration_data

_EMERGENCY_SHARES = {"a half": 1 / 2, "a fifth": 1 / 5, "a tenth": 1 / 10}  # of the shipped rate
_SIGNAL_SHARE = 0.5  # of an emergency's rate goes to a signal region that had to shrink
_MOST_SIGNAL_SHARE = 0.6  # one that takes no more than this stays as it is


@dataclass(frozen=True)
class Rates:
    """Holds the counts of the registers that a hand-off ships, and of other working points for its table."""

    shipped: Calibration | None  # None where its events cannot be counted
    others: list[Calibration]
    emergency: dict[str, Calibration]  # by their share of the shipped rate, in words
    sample: str
    input_rate_hz: float

    @property
    def rate_hz(self) -> float | None:
        return self.shipped.rate_hz if self.shipped else None


def reopen_calibration(trained: Trained, at_hand: Background | None = None) -> Calibrator:
    """Score the calibration's events again. Unless they are `at_hand`, raise InputError if they cannot be found."""
    origin = trained.calibration.origin
    background = at_hand or calibration_background(trained, trained.provenance, origin)
    return Calibrator(trained.core, background, origin.splits, trained.registers.lepton_pt_code)


def shipped_calibration(trained: Trained, read: Callable[[], Calibrator] | None = None) -> Calibration | None:
    """Return the region counts under the project's present registers, or None if they cannot be known.

    The stored counts hold only for their own cuts. After an edit of those, the events are scored again, by `read` if it
    is given.
    """
    stored = trained.calibration
    if stored.origin.is_known and stored.origin.registers.cuts == trained.registers.cuts:
        return replace(stored, input_rate_hz=trained.design.trigger.input_rate_hz)
    try:
        calibrator = read() if read else reopen_calibration(trained)
    except InputError as error:
        log.warning("the rate of these registers is not known: %s", error)
        return None
    return calibrator.under_registers(trained.registers)


def _at_a_lower_rate(shipped: Calibration, share: float, calibrator: Calibrator | None) -> Calibration:
    """Return registers that accept this share of the shipped rate, at the least cost to the signal region.

    The control regions are prescaled further, and if that is not enough, the thresholds rise. Only where the events
    cannot set higher thresholds is the signal region prescaled too.
    """
    rate_hz = share * shipped.rate_hz
    signal_share = shipped.kept_events[SIGNAL_REGION] / (share * sum(shipped.kept_events) or 1)
    with suppress(InputError):
        if signal_share <= _MOST_SIGNAL_SHARE:
            return shipped.with_prescales(prescales_for_rate(shipped, rate_hz))
        if calibrator:
            efficiency = float(f"{shipped.efficiency * _SIGNAL_SHARE / signal_share:.2g}")
            tighter = replace(calibrator.at_efficiency(efficiency), target=Target(efficiency, rate_hz))
            return tighter.with_prescales(prescales_for_rate(tighter, rate_hz))
    return shipped.with_prescales([math.ceil(prescale / share) for prescale in shipped.registers.prescales])


def stated_rates(trained: Trained) -> Rates:
    """Count the rate of the project's registers, of lower ones for an emergency, and of the ladder's efficiencies."""
    read = cache(lambda: reopen_calibration(trained))  # edited registers and the table need the same events
    shipped = shipped_calibration(trained, read)
    others = []
    input_rate_hz = trained.design.trigger.input_rate_hz
    calibrated_hz = trained.calibration.input_rate_hz
    if input_rate_hz != calibrated_hz:
        log.warning(
            "rates are for design.toml's input of %g Hz, where calibration took %g Hz", input_rate_hz, calibrated_hz
        )
    calibrator = None
    try:
        calibrator = read()
    except InputError as error:
        log.warning("the hand-off has no table of other efficiencies: %s", error)
    else:
        for efficiency in TRIGGER_EFFICIENCIES:
            with suppress(InputError):  # the table ends where the events do
                row = calibrator.at_efficiency(efficiency)
                if not flood_problem(row, trained.design.trigger.precision_ratio):
                    others.append(row)
    emergency = {
        words: _at_a_lower_rate(shipped, share, calibrator) for words, share in _EMERGENCY_SHARES.items() if shipped
    }
    return Rates(shipped, others, emergency, calibration_data(trained).label, input_rate_hz)
