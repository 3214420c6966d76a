"""What every reader gives, and the limits on what a file may declare."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from doubleae_trigger._errors import InputError
from doubleae_trigger.events._layout import Floats, Ints, WordFormat

PILEUP = "pileup"  # the identifier that holds an event's pile-up, whatever its file calls it
MAX_EVENTS = 1_000_000_000
MAX_OBJECTS = 512  # in one event
BATCH_EVENTS = 8192  # small enough that a batch's work stays in the processor's cache
SHARD_EVENTS = 32 * BATCH_EVENTS


@dataclass(frozen=True)
class RawBatch:
    """Events as a file holds them: (n, objects, 3) kinematics, and classes where it has them."""

    particles: Any
    classes: Floats | None = None
    identifiers: dict[str, Ints] = field(default_factory=dict)
    # The reader set the classes itself, so objects outside their slots are no sign of a misreading.
    grouped_by_reader: bool = False
    # Where it is given, `particles` are no kinematics but sorted words of this layout.
    form: WordFormat | None = None


@dataclass(frozen=True)
class Source(ABC):
    """An events file. It holds no open handle, so it can travel to a worker."""

    path: Path
    description: str
    n_events: int

    def __post_init__(self) -> None:
        if self.n_events > MAX_EVENTS:
            raise InputError(f"{self.path} declares {self.n_events:,} events; the limit is {MAX_EVENTS:,}. Split it")

    @property
    def shard_events(self) -> int:
        """How many events one worker should read in a row."""
        return SHARD_EVENTS

    @property
    def unit_is_known(self) -> bool:
        """Whether the format itself says that pT is in GeV."""
        return False

    @abstractmethod
    def read(self, start: int, stop: int) -> Iterator[RawBatch]: ...


def spans(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, stop)) for first in range(start, stop, step))
