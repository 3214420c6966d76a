"""Defines the prescales gate: the signal region is kept whole, and every control region gives some events."""

from collections.abc import Iterator, Sequence

from doubleae_trigger.base import FAIL, Check, Figure
from doubleae_trigger.model import PRESCALE_UNIT, SIGNAL_REGION
from doubleae_trigger.project import REGISTERS, Trained
from doubleae_trigger.review.gates._gate import Gate

PRESCALES = "prescales"


def _prescale_problems(prescales: Sequence[int]) -> Iterator[str]:
    """Yield a description of each region that is blocked, and of a signal region that is prescaled."""
    for region, prescale in enumerate(prescales):
        if region != SIGNAL_REGION and prescale == 0:
            yield f"control region {region} is blocked, so no run will give a prediction"
        elif prescale == 0:
            yield "the signal region is blocked, so all its events are lost"
        elif region == SIGNAL_REGION and prescale != PRESCALE_UNIT:
            yield f"the signal region is prescaled by {prescale / PRESCALE_UNIT:g}, so some of its events are lost"


def _check_prescales(trained: Trained, _: Sequence[Figure]) -> Check | None:
    """Fail if a region is blocked or the signal region is prescaled, and return None otherwise.

    `calibrate` never writes such values, so only edited registers can fail.
    """
    problems = list(_prescale_problems(trained.registers.prescales))
    if not problems:
        return None
    return Check(PRESCALES, FAIL, f"{'; '.join(problems)}; correct {REGISTERS}, or run `doubleae calibrate`")


GATE = Gate(PRESCALES, inspect=_check_prescales)
