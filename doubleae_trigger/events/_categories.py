"""Categories of events, from features of the raw words that the chip finds beside the networks."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from doubleae_trigger._settings import SettingError, setting
from doubleae_trigger.events._layout import COLLECTIONS, ELECTRONS, LEPTON_SLOTS, MUONS, Ints
from doubleae_trigger.events._words import WordFormat, Words

MAX_CATEGORIES = 16  # their counters then keep result_out within the 4,096 bits that Vitis allows a port
MAX_COUNTS = 4
_SLOTS = {c.name: tuple(range(c.start, c.start + c.size)) for c in COLLECTIONS} | {"lepton": LEPTON_SLOTS}


@dataclass(frozen=True)
class ObjectCount:
    objects: str = setting("jet", "what to count", choices=tuple(_SLOTS))
    above_gev: float = setting(0.0, "only objects of a higher pT count", 0, 1e5)
    edges: tuple[int, ...] = setting((1,), "the counts at which a new category begins", 1, 10)

    def __post_init__(self) -> None:
        if not self.edges or any(a >= b for a, b in pairwise((*self.edges, len(self.slots) + 1))):
            raise SettingError(
                f"categories.counts: the edges for '{self.objects}' must rise from 1 to at most {len(self.slots)}, "
                f"and {list(self.edges)} do not"
            )

    @property
    def slots(self) -> tuple[int, ...]:
        return _SLOTS[self.objects]

    def above_code(self, form: WordFormat) -> int:
        """An object counts if its pT word is larger."""
        return min(math.floor(round(self.above_gev / form.pt_lsb_gev, 6)), form.formats[0].max_code)

    @property
    def names(self) -> list[str]:
        def name(low: int, high: int) -> str:
            number = str(low) if low == high else f"{low}+" if high == len(self.slots) else f"{low}-{high}"
            return (
                f"{number} {self.objects}{'s' * (number != '1')}{f' > {self.above_gev:g} GeV' * (self.above_gev > 0)}"
            )

        return [name(low, end - 1) for low, end in pairwise((0, *self.edges, len(self.slots) + 1))]


@dataclass(frozen=True)
class Categories:
    """Every combination of the counts' ranges and the flavour, the last of them varying fastest."""

    counts: tuple[ObjectCount, ...] = setting(
        (ObjectCount("jet", 0.0, (1, 2, 3)),), "split by the number of objects above a pT; each edge begins a category"
    )
    lepton_flavour: bool = setting(True, "split by the leading lepton: electron, then muon")

    def __post_init__(self) -> None:
        if len(self.counts) > MAX_COUNTS or len(self) > MAX_CATEGORIES:
            raise SettingError(
                f"[categories] gives {len(self)} categories, and the limit is {MAX_CATEGORIES}; remove edges"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(len(count.edges) + 1 for count in self.counts), *(2,) * self.lepton_flavour)

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        axes = [count.names for count in self.counts] + [["electron", "muon"]] * self.lepton_flavour
        return [", ".join(parts) or "all events" for parts in product(*axes)]

    def of(self, words: Words, form: WordFormat) -> Ints:
        category = np.zeros(len(words), np.uint8)
        for count in self.counts:
            found, least = np.zeros(len(words), np.uint8), count.above_code(form)
            for slot in count.slots:
                found += words[:, slot, 0] > least
            category *= len(count.edges) + 1
            for edge in count.edges:
                category += found >= edge
        if self.lepton_flavour:
            category *= 2
            category += words[:, MUONS.start, 0] > words[:, ELECTRONS.start, 0]
        return category

    def merging(self, category: int, events: list[int]) -> str:
        """The edit of design.toml that joins a category to a neighbour, given every category's events.

        The neighbour is the smallest one that has any, since a join with an empty one would not help.
        """
        place, grid, edits = np.unravel_index(category, self.shape), np.reshape(events, self.shape), []
        for axis, step in product(range(len(self.shape)), (-1, 1)):
            if not 0 <= place[axis] + step < self.shape[axis]:
                continue
            neighbour = (*place[:axis], place[axis] + step, *place[axis + 1 :])
            if axis == len(self.counts):
                edit = "set categories.lepton_flavour to false"
            elif len((count := self.counts[axis]).edges) > 1:
                edit = f"remove {count.edges[min(place[axis], neighbour[axis])]} from the edges for '{count.objects}'"
            else:
                edit = f"remove the entry for '{count.objects}' from categories.counts"
            # An edit joins whole slices, so the one that touches the fewest events loses least.
            touched = grid.take([place[axis], neighbour[axis]], axis).sum()
            edits.append((not grid[neighbour], touched, self.names[np.ravel_multi_index(neighbour, self.shape)], edit))
        *_, name, edit = min(edits)
        return f"merge it with '{name}' ({edit} in design.toml) and train again"


NO_CATEGORIES = Categories((), lepton_flavour=False)
