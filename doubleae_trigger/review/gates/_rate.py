"""Defines the rate gate: the registers accept no more than the readout was promised."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from doubleae_trigger.abcd import Calibration, planned_rate_hz
from doubleae_trigger.base import NOT_RUN, Check, Figure, status
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import Background, calibration_data, reopen_calibration, shipped_calibration
from doubleae_trigger.review.gates._gate import Gate
from doubleae_trigger.review.gates._stages import REGION_COUNTS

RATE = "rate"
_MOST_OVER_THE_PLAN = 1.5


def shipped_counts(trained: Trained, at_hand: Background | None = None) -> Calibration | None:
    """Count the calibration's events under today's registers, or return None if that needs events that are gone.

    The counts are cached, since edited thresholds have all the events read again, unless they are `at_hand`.
    """
    if built := REGION_COUNTS.current(trained):
        stored = built.result
        return replace(
            trained.calibration,
            events=stored["events"],
            input_rate_hz=stored["input_rate_hz"],
            region_events=tuple(stored["region_events"]),
            category_events=tuple(map(tuple, stored["category_events"])),
        )
    counted = shipped_calibration(trained, partial(reopen_calibration, trained, at_hand))
    if counted:
        REGION_COUNTS.store(
            trained,
            {
                "events": counted.events,
                "input_rate_hz": counted.input_rate_hz,
                "region_events": counted.region_events,
                "category_events": counted.category_events,
            },
        )
    return counted


def rate_check(trained: Trained, counted: Calibration) -> Check:
    """Compare the rate of the `counted` events with budget.rate_hz, or else with what the calibration planned."""
    limit_hz = trained.design.budget.rate_hz
    limit = "budget.rate_hz"
    if limit_hz is None:
        settings = trained.calibration.trigger or trained.design.trigger
        limit_hz = _MOST_OVER_THE_PLAN * planned_rate_hz(trained.calibration, settings.precision_ratio)
        limit = f"{_MOST_OVER_THE_PLAN:g} times what their calibration planned"
    detail = (
        f"the registers accept {counted.rate_hz:,.6g} Hz, and the limit is {limit_hz:,.6g} Hz, which is {limit}; "
        f"on {calibration_data(trained).label}"
    )
    return Check(RATE, status(counted.rate_hz <= limit_hz), detail, counted.events)


def _inspect_rate(trained: Trained, _: Sequence[Figure]) -> Check:
    """Judge the rate of today's registers, or report "not run" if the calibration's events cannot be counted."""
    if counted := shipped_counts(trained):
        return rate_check(trained, counted)
    return Check(RATE, NOT_RUN, "the events of the calibration cannot be counted; put them back, or calibrate again")


GATE = Gate(RATE, inspect=_inspect_rate, must_pass=lambda _: True)
