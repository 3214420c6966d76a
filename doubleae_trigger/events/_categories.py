"""Sorts events into categories, by features of the raw words that the chip finds beside the networks."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from doubleae_trigger.base import Bools, Ints, SettingError, SettingsTable, setting
from doubleae_trigger.events._counting import (
    Comparison,
    Comparisons,
    count_true,
    objects_above,
    objects_setting,
    where_setting,
)
from doubleae_trigger.events._layout import LEPTONS, SINGLES, WordFormat
from doubleae_trigger.events._words import Words

MAX_CATEGORIES = 16  # their counters then keep result_out within the 4,096 bits that Vitis allows a port
MAX_COUNTS = 4


@dataclass(frozen=True)
class ObjectCount(SettingsTable):
    """Splits events by how many objects they have above a pT. It is an entry of categories.counts."""

    objects: str = objects_setting("jet", "what to count, where the towers' word is their count")
    above_gev: float = setting(0.0, "only objects of a higher pT count", 0, 1e5)
    edges: tuple[int, ...] = setting((1,), "the counts at which a new category begins", 1, 2**15 - 1)
    where: str = where_setting()

    def __post_init__(self) -> None:
        if not self.edges or any(a >= b for a, b in pairwise(self.edges)):
            raise SettingError(
                f"categories.counts: the edges for '{self.objects}' must rise from 1, and {list(self.edges)} do not"
            )
        if self.objects == "towers" and self.above_gev:
            raise SettingError("categories.counts: towers have no pT, so leave out above_gev")

    def comparisons_and_edges(self, form: WordFormat) -> tuple[Comparisons, tuple[int, ...]]:
        """Return the comparisons that the chip makes, and how many of them must hold to reach each edge.

        Raise SettingError if the layout lacks these objects, or cannot hold as many as the last edge.
        """
        comparisons = objects_above(self.objects, self.above_gev, self.where, form, "categories.counts")
        towers = form.find("towers") if self.objects == "towers" else None
        most = towers.formats[0].max_code if towers else len(comparisons)
        if self.edges[-1] > most:
            raise SettingError(
                f"categories.counts: the edges for '{self.objects}' must rise from 1 to at most {most}, "
                f"and {list(self.edges)} do not"
            )
        if towers:
            # The word already holds the count, so the chip compares it with each edge.
            comparisons = tuple(Comparison(towers.start, edge - 1) for edge in self.edges)
            return comparisons, tuple(range(1, len(self.edges) + 1))
        return comparisons, self.edges

    @property
    def names(self) -> list[str]:
        """Name each range of the count, such as "0 jets" or "3+ jets > 30 GeV"."""
        numbers = [str(low) if end == low + 1 else f"{low}-{end - 1}" for low, end in pairwise((0, *self.edges))]
        has_at_most_one = self.objects in SINGLES and self.objects != "towers"
        numbers.append(str(self.edges[-1]) if has_at_most_one else f"{self.edges[-1]}+")
        cut = f" > {self.above_gev:g} GeV" if self.above_gev > 0 else ""
        if self.where:
            cut += f" with {' '.join(self.where.split())}"
        names = []
        for number in numbers:
            noun = self.objects if number == "1" or self.objects in SINGLES else f"{self.objects}s"
            names.append(f"{number} {noun}{cut}")
        return names


@dataclass(frozen=True)
class Categories(SettingsTable):
    """Holds [categories], which makes a category of every combination of the counts' ranges and the lepton flavour.

    In the numbering of the categories, the last of these varies fastest.
    """

    counts: tuple[ObjectCount, ...] = setting(
        (ObjectCount("jet", 0.0, (1, 2, 3)),),
        "split by the number of objects above a pT; each edge begins a category",
        common=True,
    )
    lepton_flavour: bool = setting(True, "split by the leading lepton: electron, then muon", common=True)

    def __post_init__(self) -> None:
        if len(self.counts) > MAX_COUNTS or len(self) > MAX_CATEGORIES:
            raise SettingError(
                f"[categories] gives {len(self)} categories, and the limit is {MAX_CATEGORIES}; remove edges"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of ranges of each count, followed by 2 if the lepton flavour splits the events too."""
        ranges = tuple(len(count.edges) + 1 for count in self.counts)
        return (*ranges, 2) if self.lepton_flavour else ranges

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        """Name each category, such as "2 jets, muon"."""
        axes = [count.names for count in self.counts]
        if self.lepton_flavour:
            axes.append(["electron", "muon"])
        return [", ".join(parts) or "all events" for parts in product(*axes)]

    def check(self, form: WordFormat) -> None:
        """Raise SettingError if the layout lacks what the categories need."""
        for count in self.counts:
            count.comparisons_and_edges(form)
        if self.lepton_flavour and len({form.by_slot[slot].name for slot in form.lepton_slots}) < len(LEPTONS):
            raise SettingError("categories.lepton_flavour needs electrons and muons with one pT scale; set it to false")

    def category_numbers(self, words: Words, form: WordFormat) -> Ints:
        """Return the number of each event's category."""
        category = np.zeros(len(words), np.uint8)
        for count in self.counts:
            comparisons, edges = count.comparisons_and_edges(form)
            found = count_true(words, comparisons)
            category *= len(edges) + 1
            for edge in edges:
                category += found >= edge
        if self.lepton_flavour:
            electron, muon = (form.slots_of(kind)[0] for kind in LEPTONS)
            category *= 2
            category += words[:, muon, 0] > words[:, electron, 0]
        return category

    def nearest_in_towers(self, usable: Bools) -> list[int]:
        """Return, for each category, the nearest `usable` one that differs only in its number of towers.

        A category that has no such neighbour stands for itself.
        """
        places = list(np.ndindex(self.shape))
        is_towers = [count.objects == "towers" for count in self.counts]
        if self.lepton_flavour:
            is_towers.append(False)
        must_match = np.logical_not(is_towers)

        def nearest(category: int) -> int:
            steps = np.abs(np.subtract(places, places[category]))
            alike = np.flatnonzero(usable & ~steps[:, must_match].any(axis=1))
            return int(alike[steps[alike].sum(axis=1).argmin()]) if len(alike) else category

        return list(map(nearest, range(len(self))))

    def merge_advice(self, category: int, events: list[int]) -> str:
        """Advise, for an error message, which edit of design.toml merges a category with a neighbour.

        `events` has the number of events in each category. The edit that touches the fewest events is chosen. An empty
        neighbour comes last, since merging with it would not help.
        """
        place = np.unravel_index(category, self.shape)
        grid = np.reshape(events, self.shape)
        edits = []
        for axis, step in product(range(len(self.shape)), (-1, 1)):
            if not 0 <= place[axis] + step < self.shape[axis]:
                continue
            neighbour = (*place[:axis], place[axis] + step, *place[axis + 1 :])
            if axis == len(self.counts):
                edit = "set categories.lepton_flavour to false"
            elif len(self.counts[axis].edges) > 1:
                count = self.counts[axis]
                edit = f"remove {count.edges[min(place[axis], neighbour[axis])]} from the edges for '{count.objects}'"
            else:
                edit = f"remove the entry for '{self.counts[axis].objects}' from categories.counts"
            # An edit joins whole slices, so the one that touches the fewest events loses least.
            touched = grid.take([place[axis], neighbour[axis]], axis).sum()
            name = self.names[np.ravel_multi_index(neighbour, self.shape)]
            edits.append((not grid[neighbour], touched, name, edit))
        *_, name, edit = min(edits)
        return f"merge it with '{name}' ({edit} in design.toml) and train again"


NO_CATEGORIES = Categories((), lepton_flavour=False)
