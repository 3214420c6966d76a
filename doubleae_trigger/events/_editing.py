"""Changes the objects of events in place, and keeps their order and their sums consistent."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events._fingerprints import Fingerprints
from doubleae_trigger.events._layout import Collection, WordFormat
from doubleae_trigger.events._words import Words, digitise_objects, hardest_first

_GOLDEN = 0x9E3779B97F4A7C15


@dataclass(frozen=True, eq=False)
class Dice:
    """Draws random numbers that depend on an event's own words, and so not on its file, batch or position."""

    keys: Fingerprints  # of each event
    purpose: str

    def uniform(self, name: str, rows: Any = slice(None), slots: Ints | int = 0) -> Floats:
        """Draw a number strictly between 0 and 1 for each of the events `rows`, by SplitMix64's mixing function.

        The same event, slot, `name` and purpose always give the same number.
        """
        salt = np.uint64(zlib.crc32(f"{self.purpose} {name}".encode()) << 8)
        bits = self.keys[rows] + (np.atleast_1d(slots).astype(np.uint64) + salt) * np.uint64(_GOLDEN)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return np.asarray(((bits >> np.uint64(32)) + 0.5) / 2**32)

    def normal(self, name: str, rows: Any = slice(None), slots: Ints | int = 0) -> Floats:
        """Draw as `uniform` does, but from the standard normal distribution."""
        return np.asarray(ndtri(self.uniform(name, rows, slots)))

    def exponential(self, name: str, rows: Any = slice(None), slots: Ints | int = 0) -> Floats:
        """Draw as `uniform` does, but from an exponential distribution with a mean of 1."""
        return np.asarray(-np.log(self.uniform(name, rows, slots)))


@dataclass(frozen=True, eq=False)
class Objects:
    """Lists the objects of one collection in a batch of events, with an entry for each filled slot."""

    collection: Collection
    rows: Ints  # the event that each is in
    slots: Ints  # its slot in that event
    pt_gev: Floats
    eta: Floats
    phi: Floats

    def __getitem__(self, which: Bools) -> "Objects":
        columns = self.rows, self.slots, self.pt_gev, self.eta, self.phi
        return Objects(self.collection, *(column[which] for column in columns))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Habit:
    """Holds what a detector's events show of one collection: its threshold, its reach in eta and its usual words."""

    least_gev: float  # its threshold
    most_eta: float
    usual_code: int  # the median pT word of its hardest object, which is 0 where most events have none
    harder_share: float  # the share of events whose hardest object is above that
    usual_further: tuple[int, ...]  # the median of each further word of the layout, over all its objects


class Editor:
    """Edits a copy of some events' words, and marks in `changed` the events that it has touched."""

    def __init__(self, words: Words, form: WordFormat, habits: Mapping[str, Habit] | None = None) -> None:
        """Copy the events. To add objects, it needs the `habits` of their collections."""
        self._habits = habits or {}
        self.words = words.copy()
        self.form = form
        self.changed = np.zeros(len(words), bool)

    def objects(self, collection: Collection) -> Objects:
        """Return the objects in a collection's filled slots, with their pT in GeV, eta and phi."""
        rows, slots = np.nonzero(self.words[:, collection.slots, 0])
        slots += collection.start
        codes = self.words.reshape(-1, self.form.n_fields).take(rows * self.form.n_slots + slots, axis=0)
        return Objects(collection, rows, slots, *collection.kinematics(codes[:, :3]).T)

    def _mark_changed(self, rows: Ints) -> Ints:
        """Mark these events as changed, and return their rows in order, each once."""
        marked = np.zeros(len(self.words), bool)
        marked[rows] = True
        self.changed |= marked
        return np.flatnonzero(marked)

    def set_pt(self, objects: Objects, pt_gev: Floats, rounding: Floats | float = 0.5) -> None:
        """Give the objects a new pT, remove those that are left with none, and sort their collection again.

        `rounding` is added before the word is rounded down. Uniform random numbers there keep a change of less than one
        count right on average.
        """
        collection = objects.collection
        codes = np.floor(pt_gev / collection.pt_lsb_gev + rounding) + collection.pt_offset
        codes = np.minimum(codes, collection.formats[0].max_code)
        gone = (pt_gev <= 0) | (codes <= 0)
        self.words[objects.rows, objects.slots, 0] = codes
        self.words[objects.rows[gone], objects.slots[gone]] = 0
        rows = self._mark_changed(objects.rows)
        if collection.size > 1:
            self.words[rows, collection.slots] = hardest_first(self.words[rows, collection.slots])

    def add(self, collection: Collection, rows: Ints, pt_gev: Floats, eta: Floats, phi: Floats) -> None:
        """Add one object to each of the events `rows`. Where the collection is full, its softest object drops out.

        The new objects' further words are their collection's usual ones.
        """
        new = np.empty((len(rows), self.form.n_fields), np.int16)
        new[:, :3] = digitise_objects(np.stack([pt_gev, eta, phi], axis=1), collection)
        new[:, 3:] = self._habits[collection.name].usual_further
        both = np.concatenate([self.words[rows, collection.slots], new[:, None] * (new[:, None, :1] > 0)], axis=1)
        self.words[rows, collection.slots] = hardest_first(both)[:, : collection.size]
        self.changed[rows] = True

    def shift_met(self, rows: Ints, x_gev: Floats, y_gev: Floats) -> None:
        """Add a vector to the MET of the events `rows`. The vectors of an event that is named several times add up."""
        if met := self.form.find("met"):
            events = self._mark_changed(rows)
            pt, _, phi = met.kinematics(self.words[events, met.start, :3]).T
            x = pt * np.cos(phi) + np.bincount(rows, x_gev, len(self.words))[events]
            y = pt * np.sin(phi) + np.bincount(rows, y_gev, len(self.words))[events]
            new = digitise_objects(np.stack([np.hypot(x, y), np.zeros(len(x)), np.arctan2(y, x)], axis=1), met)
            self.words[events, met.start, :3] = new * (new[:, :1] > 0)

    def add_to_sums(self, rows: Ints, gained_gev: Floats, phi: Floats) -> None:
        """Account for pT that jets at `phi` have gained: add it to HT, and shift MET the opposite way."""
        self.shift_met(rows, -gained_gev * np.cos(phi), -gained_gev * np.sin(phi))
        self.add_to_ht(rows, gained_gev)

    def add_to_ht(self, rows: Ints, gained_gev: Floats) -> None:
        """Add to the HT word of the events `rows`, if the layout has one."""
        if ht := self.form.find("ht"):
            events = self._mark_changed(rows)
            gained = np.bincount(rows, gained_gev, len(self.words))[events] / ht.pt_lsb_gev
            codes = np.rint(self.words[events, ht.start, 0] + gained)
            self.words[events, ht.start, 0] = codes.clip(0, ht.formats[0].max_code)


def phi_from_uniform(shares: Floats) -> Floats:
    """Map numbers from 0 to 1 to angles from -pi to pi."""
    return np.asarray(math.tau * shares - math.pi)
