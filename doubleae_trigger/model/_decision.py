"""Holds the registers, and turns an event's two losses into its region, its accept bit and the counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.base.schemas import RegisterValues
from doubleae_trigger.events import MAX_CATEGORIES

N_REGIONS = 4
SIGNAL_REGION = 3
PRESCALE_UNIT = 100  # a prescale register is the factor times 100


@dataclass(frozen=True)
class Registers:
    """Holds the values that can be changed without new firmware: thresholds, prescales and the lepton cut.

    `threshold1` and `threshold2` are those of category 0. The prescales are shared by all categories.
    """

    threshold1: int
    threshold2: int
    prescales: tuple[int, ...]
    lepton_pt_code: int
    further_thresholds: tuple[tuple[int, ...], ...] = ()  # a pair for each category from 1 on

    def __post_init__(self) -> None:
        if any(len(pair) != 2 for pair in self.further_thresholds):
            raise ValueError("further_thresholds must hold a pair for each category from 1 on")
        if min(*map(min, self.thresholds), self.lepton_pt_code) < 0:
            raise ValueError("thresholds and lepton_pt_code cannot be negative")
        if len(self.prescales) != N_REGIONS or any(value != 0 and value < PRESCALE_UNIT for value in self.prescales):
            raise ValueError(f"prescales must be four values, each 0 or at least 100, not {list(self.prescales)}")

    @property
    def thresholds(self) -> tuple[tuple[int, ...], ...]:
        """Return the pair of thresholds of each category."""
        return (self.threshold1, self.threshold2), *self.further_thresholds

    def with_thresholds(self, thresholds: Sequence[Sequence[float]]) -> "Registers":
        """Return a copy with these thresholds, given as a pair for each category and truncated to integers."""
        (first, second), *further = (tuple(map(int, pair)) for pair in thresholds)
        return replace(self, threshold1=first, threshold2=second, further_thresholds=tuple(further))

    @property
    def cuts(self) -> str:
        """Describe in words the thresholds and the lepton cut, which decide the region that counts an event."""
        pairs = ", ".join("{} and {}".format(*pair) for pair in self.thresholds)
        return f"thresholds {pairs}, lepton_pt_code {self.lepton_pt_code}"

    def entry(self) -> RegisterValues:
        """Return the registers as a dictionary for JSON, with `further_thresholds` only if there are any."""
        entry: RegisterValues = {
            "threshold1": self.threshold1,
            "threshold2": self.threshold2,
            "prescales": self.prescales,
            "lepton_pt_code": self.lepton_pt_code,
        }
        if self.further_thresholds:
            entry["further_thresholds"] = self.further_thresholds
        return entry


def regions(loss1: Ints | Floats, loss2: Ints | Floats, threshold1: float | Ints, threshold2: float | Ints) -> Ints:
    """Return each event's ABCD region, from 0 to 3. Bit 0 is loss1 > threshold1, and bit 1 is loss2 > threshold2."""
    return (loss1 > threshold1).astype(np.uint8) | ((loss2 > threshold2).astype(np.uint8) << 1)


def regions_by_category(losses: Ints, category: Ints, thresholds: Sequence[Sequence[float]]) -> Ints:
    """Return each event's ABCD region under its own category's pair of thresholds."""
    return regions(losses[0], losses[1], *np.transpose(thresholds).take(category, axis=1))


def prescale(n_events: int, register: int, counter: int) -> tuple[Bools, int]:
    """Return which of a region's next `n_events` its prescaler accepts, and its counter afterwards.

    The chip adds 100 for each event, and accepts and subtracts the register whenever the sum reaches
    it. After k events that is (counter + 100 k) // register accepts, but never more than k, which
    matters while a counter left by a larger register drains. A register from 1 to 99 acts as 100.
    """
    if register == 0:
        return np.zeros(n_events, bool), 0
    register = max(register, PRESCALE_UNIT)
    n_accepts = min(n_events, (counter + PRESCALE_UNIT * n_events) // register)
    # Accepts are few, so go through them and not the events: `seen` is how many events it takes to reach each one.
    ordinals = np.arange(1, n_accepts + 1, dtype=np.int64)
    seen = np.maximum(ordinals, -((counter - register * ordinals) // PRESCALE_UNIT))
    accepted = np.zeros(n_events, bool)
    accepted[seen - 1] = True
    return accepted, counter + PRESCALE_UNIT * n_events - register * n_accepts


@dataclass(frozen=True)
class Outputs:
    """Holds what the core decides for each event, apart from its losses."""

    selected: Bools
    category: Ints
    region: Ints
    accept: Bools


@dataclass
class Counters:
    """Holds the core's only state: the prescalers' counters, and the selected events by category and region.

    A new instance is the state after a reset.
    """

    prescale: list[int] = field(default_factory=lambda: [0] * N_REGIONS)
    events: Ints = field(default_factory=lambda: np.zeros((MAX_CATEGORIES, N_REGIONS), np.int64))

    def decide(self, losses: Ints, category: Ints, selected: Bools, registers: Registers) -> Outputs:
        """Decide the region and accept bit of consecutive events under fixed registers, and advance the counters."""
        region = regions_by_category(losses, category, registers.thresholds)
        accept = np.zeros(len(region), bool)
        for index, register in enumerate(registers.prescales):
            members = np.flatnonzero(selected & (region == index))
            accepted, self.prescale[index] = prescale(len(members), register, self.prescale[index])
            accept[members[accepted]] = True
        cells = (category * N_REGIONS + region)[selected]
        self.events += np.bincount(cells, minlength=self.events.size).reshape(self.events.shape)
        return Outputs(selected, category, region, accept)
