"""Finds the events that are not ours: empty crossings, and those that other triggers take by a seed or a flag."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Bools, SettingError, SettingsTable, setting
from doubleae_trigger.events._counting import (
    Comparison,
    Comparisons,
    count_true,
    objects_above,
    objects_setting,
    where_setting,
)
from doubleae_trigger.events._layout import MAX_SLOTS, WordFormat
from doubleae_trigger.events._words import Words

MAX_SEEDS = 32


@dataclass(frozen=True)
class Seed(SettingsTable):
    """Describes another trigger, which fires if an event has at least so many objects above a pT."""

    objects: str = objects_setting("jet", "what to count")
    above_gev: float = setting(0.0, "only objects of a higher pT count", 0, 1e5)
    at_least: int = setting(1, "how many of them fire the seed", 1, MAX_SLOTS)
    where: str = where_setting()


@dataclass(frozen=True)
class Menu(SettingsTable):
    """Holds the [menu] settings, which say what other triggers take and which crossings are empty."""

    seeds: tuple[Seed, ...] = setting((), "other triggers; an event that fires any is taken")
    saturated: bool = setting(False, "an event with a pT word at its top code is taken too")
    veto: bool = setting(False, "the core leaves taken events out of the regions' counts, and never accepts them")
    least_pt_gev: float = setting(
        0.0, "a crossing with no object or sum of this pT is empty, and is left out likewise; 0 is off", 0, 100
    )

    def __post_init__(self) -> None:
        if len(self.seeds) > MAX_SEEDS:
            raise SettingError(
                f"menu.seeds has {len(self.seeds)} seeds, and the limit is {MAX_SEEDS}; keep the loosest"
            )

    @property
    def on_chip(self) -> "Menu":
        """Return the part of the menu that the core applies.

        Without the veto that is only the test for empty crossings. The seeds then just tell pure rates from total ones.
        """
        return self if self.veto else Menu(least_pt_gev=self.least_pt_gev)

    def not_empty_comparisons(self, form: WordFormat) -> Comparisons:
        """Return the comparisons of which at least one holds in a crossing that is not empty.

        There are none if menu.least_pt_gev is 0, since no crossing then counts as empty.
        """
        if not self.least_pt_gev:
            return ()
        if not form.momentum_slots:
            raise SettingError("menu.least_pt_gev needs objects or sums in words.collections; set it to 0")
        return tuple(Comparison(slot, form.by_slot[slot].below_code(self.least_pt_gev)) for slot in form.momentum_slots)

    def is_empty(self, words: Words, form: WordFormat) -> Bools:
        """Mark the crossings in which no object or sum reaches menu.least_pt_gev."""
        filled = self.not_empty_comparisons(form)
        return count_true(words, filled) == 0 if filled else np.zeros(len(words), bool)

    def conditions(self, form: WordFormat) -> list[tuple[Comparisons, int]]:
        """List the conditions on which other triggers take an event, as comparisons and how many of them must hold.

        Any one condition is enough. The layout's `taken` flag, if it has one, is always among them.
        """
        seeds = list(self.seeds)
        if form.find("taken"):
            seeds.append(Seed("taken"))
        found = [(objects_above(s.objects, s.above_gev, s.where, form, "menu.seeds"), s.at_least) for s in seeds]
        for seed, (comparisons, at_least) in zip(seeds, found, strict=True):
            if at_least > len(comparisons):
                raise SettingError(
                    f"menu.seeds asks for {at_least} of '{seed.objects}', and there are fewer slots; "
                    "lower at_least, or add slots in words.collections"
                )
        if self.saturated:
            highest = form.limits[1]
            at_top_code = tuple(Comparison(slot, int(highest[slot, 0]) - 1) for slot in form.momentum_slots)
            found.append((at_top_code, 1))
        if self.veto and not found:
            raise SettingError("menu.veto needs menu.seeds, menu.saturated, or 'taken' among words.collections")
        return found

    def takes(self, words: Words, form: WordFormat) -> Bools:
        """Mark the events that another trigger takes."""
        taken = np.zeros(len(words), bool)
        for comparisons, at_least in self.conditions(form):
            taken |= count_true(words, comparisons) >= at_least
        return taken

    def vetoes(self, words: Words, form: WordFormat) -> Bools:
        """Mark the events that the core vetoes: those that another trigger takes, if menu.veto is set."""
        return self.takes(words, form) if self.veto else np.zeros(len(words), bool)


NO_MENU = Menu()
