"""Defines what every reader gives, and the limits on what a file may declare."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import Bools, Floats, InputError, Ints
from doubleae_trigger.events import ADC2021, COUNTS, KINDS, WordFormat, class_code
from doubleae_trigger.events.readers._locations import Location

PILEUP = "pileup"  # the identifier that holds an event's pile-up, whatever its file calls it
WEIGHT = "weight"  # the identifier that holds an event's weight
NO_WEIGHT = "none"
GENERATED_ORIGIN = "doubleae-trigger's own Pythia simulation, not ADC2021"  # marks a file from `generate`
MAX_EVENTS = 1_000_000_000
MAX_OBJECTS = 512  # in one event
BATCH_EVENTS = 8192  # small enough that a batch's work stays in the processor's cache
SHARD_EVENTS = 32 * BATCH_EVENTS


@dataclass(frozen=True)
class RawBatch:
    """Holds events as a file has them: values shaped (events, objects, fields), and classes if it has those."""

    particles: Any
    classes: Floats | Ints | None = None  # for each object, or for each column
    identifiers: dict[str, Ints] = field(default_factory=dict)
    # The reader set the classes itself, so objects outside their slots are no sign of a misreading.
    grouped_by_reader: bool = False
    # If this is given, `particles` are not kinematics but sorted words of this layout.
    form: WordFormat | None = None
    # `particles` are the Global Trigger's integers, in the file's order.
    hardware: bool = False
    # For each class code, what the file calls each field.
    names: dict[int, tuple[str, ...]] = field(default_factory=dict)
    # The kinds of object that the class codes stand for, which end with the layout's own.
    known_kinds: tuple[str, ...] = KINDS

    @property
    def class_codes(self) -> Floats | Ints:
        """Return the class of each object or slot. Without `classes`, they are those of `form`'s or ADC2021's slots."""
        return (self.form or ADC2021).classes if self.classes is None else self.classes

    def kinds(self) -> tuple[str, ...]:
        """Return the kinds of object that the file can give, as far as this batch shows.

        Unless the reader set the classes, all of ADC2021's count, since a class column may hold them in later events.
        """
        codes = self.class_codes if self.grouped_by_reader else np.append(self.class_codes, ADC2021.classes)
        return tuple(kind for kind in self.known_kinds if class_code(kind, self.known_kinds) in codes)

    def has_objects(self, *kinds: str) -> Bools:
        """Mark the objects that are of one of those `kinds` and have a pT above 0, in a mask (events, objects)."""
        codes = [class_code(kind, self.known_kinds) for kind in kinds if kind in self.known_kinds]
        return np.asarray((self.particles[..., 0] > 0) & np.isin(self.class_codes, codes))

    def momenta(self) -> Floats:
        """Return the pT of every object that has one, as a flat array. Counts, such as that of towers, are left out."""
        kinds_with_pt = (kind for kind in self.known_kinds if kind not in COUNTS)
        return np.asarray(self.particles[..., 0][self.has_objects(*kinds_with_pt)])


@dataclass(frozen=True)
class Source(ABC):
    """Describes an events file, and reads it. It holds no open handle, so it can be sent to a worker process."""

    path: Path
    description: str
    n_events: int
    kinds: tuple[str, ...] | None = field(default=None, kw_only=True)  # the collections it can fill, where known
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # what its user must be warned of
    split: str = field(default="", kw_only=True)  # train, valid or test, in a data set that has its own
    simulated: bool = field(default=False, kw_only=True)  # whether the file itself says so
    given: Location | None = field(default=None, kw_only=True)  # as the user named it, with its URL or tree
    is_a_download: bool = field(default=False, kw_only=True)
    follows_settings: bool = field(default=True, kw_only=True)  # if not, no error may name a key of [events] as remedy

    def __post_init__(self) -> None:
        if self.n_events > MAX_EVENTS:
            raise InputError(f"{self.path} declares {self.n_events:,} events; the limit is {MAX_EVENTS:,}. Split it")

    @property
    def location(self) -> Location:
        """Return the location from which the file can be opened again."""
        return self.given or Location(str(self.path))

    @property
    def shard_events(self) -> int:
        """Return how many consecutive events one worker should read."""
        return SHARD_EVENTS

    @property
    def unit_is_known(self) -> bool:
        """Say whether the format itself fixes the unit of pT, so that events.pt_unit does not apply."""
        return False

    @property
    def name(self) -> str:
        """Return a short name for a legend, and for the file's data set in a file of a peer's scores.

        It is the file's stem. A split of the public data set has its folder's name before that.
        """
        stem = Path(self.path.name.removesuffix(".gz")).stem
        return f"{self.path.parent.name}-{stem.split('-of-')[0]}" if self.split else stem

    def in_file(self, event: int) -> int:
        """Return the file's own number for an event, which differs only where events are skipped."""
        return event

    @abstractmethod
    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield the events from `start` up to `stop` in batches, with their values as the file holds them."""
