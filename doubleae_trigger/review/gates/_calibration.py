"""Defines the calibration gate: the registers were calibrated under the [trigger] that design.toml now has."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np

from doubleae_trigger.abcd import planned_rate_hz, share_factors
from doubleae_trigger.base import NOT_RUN, Check, Figure
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION
from doubleae_trigger.project import DESIGN, REGISTERS, Trained
from doubleae_trigger.review.gates._gate import Gate

CALIBRATION = "calibration"
_MOST_INFERRED_MISS = 0.1  # ties and rounding keep a calibration's counts from meeting its settings exactly
_FEWEST_TELLING_EVENTS = 100  # above a threshold; a category with fewer may have borrowed its thresholds


def _counts_follow_the_rate_shares(trained: Trained) -> bool:
    """Say whether the categories' thresholds pass events in the proportions that trigger.rate_shares asks for."""
    counts = np.array(trained.calibration.category_events).reshape(-1, N_REGIONS)
    selected = counts.sum(axis=1)
    factors = share_factors(selected.tolist(), trained.design.trigger)
    asked = math.sqrt(trained.calibration.efficiency) * selected * factors
    passing = counts[:, SIGNAL_REGION] + (counts[:, 1] + counts[:, 2]) / 2
    can_tell = np.maximum(asked, passing) >= _FEWEST_TELLING_EVENTS
    ratios = passing[can_tell] / asked[can_tell]
    return len(ratios) < 2 or bool(ratios.max() <= (1 + _MOST_INFERRED_MISS) * ratios.min())


def _differences_from_counts(trained: Trained) -> Iterator[str]:
    """Name the settings that the counts contradict, for registers that do not state their own."""
    calibration = trained.calibration
    trigger = trained.design.trigger
    registers = calibration.origin.registers
    if calibration.input_rate_hz != trigger.input_rate_hz:
        yield "input_rate_hz"
    if registers.lepton_pt_code != trained.lepton_pt_code:
        yield "lepton_pt_gev"
    if not math.isclose(calibration.efficiency, trigger.efficiency, rel_tol=_MOST_INFERRED_MISS):
        yield "efficiency"
    planned_hz = planned_rate_hz(calibration, trigger.precision_ratio)
    if not math.isclose(replace(calibration, registers=registers).rate_hz, planned_hz, rel_tol=_MOST_INFERRED_MISS):
        yield "precision_ratio"
    if not _counts_follow_the_rate_shares(trained):
        yield "rate_shares"


def _differences(trained: Trained) -> list[str]:
    """Describe each setting of [trigger] that differs from what the registers were calibrated under."""
    if trained.calibration.trigger is None:
        keys = _differences_from_counts(trained)
        return [f"the counts in {REGISTERS} do not follow from trigger.{key} in {DESIGN}" for key in keys]
    then = asdict(trained.calibration.trigger)
    return [
        f"trigger.{key} is {now} in {DESIGN}, and was {then[key]} in the calibration"
        for key, now in asdict(trained.design.trigger).items()
        if now != then[key]
    ]


def _check_calibration(trained: Trained, _: Sequence[Figure]) -> Check | None:
    """Give the calibration gate "not run" if [trigger] has changed since the calibration, and else no result.

    The registers are not at fault, so that is no failure.
    """
    if differences := _differences(trained):
        return Check(CALIBRATION, NOT_RUN, f"{'; '.join(differences)}; run `doubleae calibrate`, or change it back")
    return None


GATE = Gate(CALIBRATION, inspect=_check_calibration, must_pass=lambda _: True)
