"""What a gate is. Each has a line in `_table.py`, and a file of its own unless a tool's record is all its verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from doubleae_trigger.base import Check, Figure
from doubleae_trigger.design import Design
from doubleae_trigger.firmware.rtl import family_of
from doubleae_trigger.project import Trained
from doubleae_trigger.studies import ScoredBatch

HELD_OUT_STAGE = "closure"  # the record that holds what every gate has counted on held-out events
AFTER_A_REVIEW = "run `doubleae hls`"


class Counter(Protocol):
    """Takes the held-out events of a pass, a batch at a time."""

    def add(self, batch: ScoredBatch) -> None: ...

    def measured(self) -> dict[str, float]:
        """What the record keeps. Its keys are the same before the first batch, and are no other gate's."""


@dataclass(frozen=True)
class Gate:
    name: str
    remedy: str = ""  # for when it has not run. A gate without one is listed only when it has a result
    # A gate on stored measurements judges each record of its stage, by the tolerances of the day.
    judge: Callable[[Mapping[str, float], Design], Check] | None = None
    stage: str = HELD_OUT_STAGE
    counter: Callable[[Design], Counter] | None = None  # makes those measurements on held-out events
    # A gate on the project as it is now, and on all the figures that stand. None is no result.
    inspect: Callable[[Trained, Sequence[Figure]], Check | None] | None = None
    # Whether a hand-off needs more than the absence of a failure. Not so where only AMD's tools can judge.
    must_pass: Callable[[Design], bool] = lambda _: False
    applies: Callable[[Design], bool] = lambda _: True


def yosys_can_map(design: Design) -> bool:
    """Say whether the open tools can give the size and the timing of the design's part."""
    return family_of(design.firmware.part) is not None
