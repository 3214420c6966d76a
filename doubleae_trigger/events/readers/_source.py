"""What every reader gives, and the limits on what a file may declare."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import Bools, Floats, InputError, Ints
from doubleae_trigger.events import ADC2021, COUNTS, KINDS, WordFormat, class_code
from doubleae_trigger.events.readers._locations import Location

PILEUP = "pileup"  # the identifier that holds an event's pile-up, whatever its file calls it
PILEUP_NAMES = ("nPV_True", "Pileup_nTrueInt", PILEUP)
WEIGHT = "weight"  # likewise, its weight
NO_WEIGHT = "none"
GENERATED_ORIGIN = "doubleae-trigger's own Pythia simulation, not ADC2021"  # marks a file from `generate`
GENERATOR_WEIGHTS = (  # only a simulation has these
    *("genWeight", "Generator_weight", "Event.Weight", "mcWeight"),
    *("EventInfoAuxDyn.mcEventWeights", "EventInfoAuxDyn:mcEventWeights"),
)
_WEIGHT_NAMES = (
    *GENERATOR_WEIGHTS,
    *("weight", "weights", "Weight", "Weights", "eventWeight", "EventWeight", "event_weight"),
)
MAX_EVENTS = 1_000_000_000
MAX_OBJECTS = 512  # in one event
BATCH_EVENTS = 8192  # small enough that a batch's work stays in the processor's cache
SHARD_EVENTS = 32 * BATCH_EVENTS


@dataclass(frozen=True)
class RawBatch:
    """Events as a file holds them: (n, objects, 3) kinematics, and classes where it has them."""

    particles: Any
    classes: Floats | Ints | None = None  # for each object, or for each column
    identifiers: dict[str, Ints] = field(default_factory=dict)
    # The reader set the classes itself, so objects outside their slots are no sign of a misreading.
    grouped_by_reader: bool = False
    # Where it is given, `particles` are no kinematics but sorted words of this layout.
    form: WordFormat | None = None
    # `particles` are the Global Trigger's integers, in the file's order.
    hardware: bool = False
    # For each class code, what the file calls its pT, eta and phi.
    names: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @property
    def class_codes(self) -> Floats | Ints:
        return (self.form or ADC2021).classes if self.classes is None else self.classes

    def kinds(self) -> tuple[str, ...]:
        """A class column may hold any of ADC2021's in later events."""
        codes = self.class_codes if self.grouped_by_reader else np.append(self.class_codes, ADC2021.classes)
        return tuple(kind for kind in KINDS if class_code(kind) in codes)

    def filled(self, *kinds: str) -> Bools:
        """Where objects of those kinds are."""
        return np.asarray((self.particles[..., 0] > 0) & np.isin(self.class_codes, list(map(class_code, kinds))))

    def momenta(self) -> Floats:
        return np.asarray(self.particles[..., 0][self.filled(*(kind for kind in KINDS if kind not in COUNTS))])


@dataclass(frozen=True)
class Source(ABC):
    """An events file. It holds no open handle, so it can travel to a worker."""

    path: Path
    description: str
    n_events: int
    kinds: tuple[str, ...] | None = field(default=None, kw_only=True)  # the collections it can fill, where known
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # what its user must be warned of
    split: str = field(default="", kw_only=True)  # train, valid or test, in a data set that has its own
    simulated: bool = field(default=False, kw_only=True)  # whether the file itself says so
    given: Location | None = field(default=None, kw_only=True)  # where `path` alone would not open it again

    def __post_init__(self) -> None:
        if self.n_events > MAX_EVENTS:
            raise InputError(f"{self.path} declares {self.n_events:,} events; the limit is {MAX_EVENTS:,}. Split it")

    @property
    def location(self) -> Location:
        return self.given or Location(str(self.path))

    @property
    def shard_events(self) -> int:
        """How many events one worker should read in a row."""
        return SHARD_EVENTS

    @property
    def unit_is_known(self) -> bool:
        """Whether the format itself says that pT is in GeV."""
        return False

    @property
    def follows_settings(self) -> bool:
        """Whether [events] says how it is read, so that an error may name a setting as the remedy."""
        return True

    @property
    def name(self) -> str:
        """For a legend, and for its dataset in a file of a peer's scores."""
        stem = Path(self.path.name.removesuffix(".gz")).stem
        return f"{self.path.parent.name}-{stem.split('-of-')[0]}" if self.split else stem

    def in_file(self, event: int) -> int:
        """The file's own count of that event."""
        return event

    @abstractmethod
    def read(self, start: int, stop: int) -> Iterator[RawBatch]: ...


def weight_name(names: Container[str], wanted: str) -> str:
    """Which of `names` holds the events' weights, if any does. `wanted` is events.weight."""
    candidates = () if wanted == NO_WEIGHT else (wanted,) if wanted else _WEIGHT_NAMES
    return next((name for name in candidates if name in names), "")


def weight_notes(name: str, wanted: str) -> tuple[str, ...]:
    """`name` is the answer of `weight_name`."""
    if name:
        return (
            f"has event weights ({name}); train, calibrate and evaluate use them, and a run counts each event once",
        )
    if wanted not in ("", NO_WEIGHT):
        return (f"has no '{wanted}', which events.weight names, so each of its events counts once",)
    return ()
