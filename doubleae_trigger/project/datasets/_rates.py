"""Gives the rates that a hand-off states, all counted on the data that the registers were calibrated for."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from doubleae_trigger.abcd import TRIGGER_EFFICIENCIES, Calibration, flood_problem
from doubleae_trigger.base import InputError, log
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets._background import Background
from doubleae_trigger.project.datasets._calibrating import Calibrator, calibration_background
from doubleae_trigger.project.datasets._held_out import calibration_data


@dataclass(frozen=True)
class Rates:
    """Holds the counts of the registers that a hand-off ships, and of other working points for its table."""

    shipped: Calibration | None  # None where its events cannot be counted
    others: list[Calibration]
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


def stated_rates(trained: Trained) -> Rates:
    """Count the rate of the project's registers, and of each efficiency of the ladder that the events allow."""
    read = cache(lambda: reopen_calibration(trained))  # edited registers and the table need the same events
    shipped = shipped_calibration(trained, read)
    others = []
    input_rate_hz = trained.design.trigger.input_rate_hz
    calibrated_hz = trained.calibration.input_rate_hz
    if input_rate_hz != calibrated_hz:
        log.warning(
            "rates are for design.toml's input of %g Hz, where calibration took %g Hz", input_rate_hz, calibrated_hz
        )
    try:
        calibrator = read()
    except InputError as error:
        log.warning("the hand-off has no table of other rates: %s", error)
    else:
        for efficiency in TRIGGER_EFFICIENCIES:
            with suppress(InputError):  # the table ends where the events do
                row = calibrator.at_efficiency(efficiency)
                if not flood_problem(row, trained.design.trigger.precision_ratio):
                    others.append(row)
    return Rates(shipped, others, calibration_data(trained).label, input_rate_hz)
