"""Defines what a gate is.

Each gate has a line in `_table.py`, and a file of its own unless a tool's record is all its verdict.
"""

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

    def record_values(self) -> dict[str, float]:
        """Return the numbers that the record keeps.

        The keys must be the same before the first batch as after it, and must differ from every other gate's.
        """


@dataclass(frozen=True)
class Gate:
    """Describes one named check: how it gets its result, to which designs it applies, and whether it must pass."""

    name: str
    remedy: str = ""  # what to do if it has not run. A gate without one is listed only when it has a result
    # A gate on stored measurements judges each record of its stage, by the tolerances of the day.
    judge: Callable[[Mapping[str, float], Design], Check] | None = None
    stage: str = HELD_OUT_STAGE
    counter: Callable[[Design], Counter] | None = None  # makes those measurements on held-out events
    # A gate may also inspect the project as it is now, and all the figures that stand. It returns None for no result.
    inspect: Callable[[Trained, Sequence[Figure]], Check | None] | None = None
    # Whether a hand-off needs more than the absence of a failure. It does not where only AMD's tools can judge.
    must_pass: Callable[[Design], bool] = lambda _: False
    applies: Callable[[Design], bool] = lambda _: True


def yosys_can_map(design: Design) -> bool:
    """Say whether the open tools can give the size and the timing of the design's part."""
    return family_of(design.firmware.part) is not None
