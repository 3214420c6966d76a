"""Changes the objects of events in place, and keeps their order and their sums consistent."""

import math
import zlib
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
    """Random numbers that depend on an event's own words, and so not on its file, its batch or its place in them."""

    keys: Fingerprints  # of each event
    purpose: str

    def uniform(self, name: str, rows: Any = slice(None), slots: Ints | int = 0) -> Floats:
        """Between 0 and 1, and never either. This is SplitMix64's mixing function."""
        salt = np.uint64(zlib.crc32(f"{self.purpose} {name}".encode()) << 8)
        bits = self.keys[rows] + (np.atleast_1d(slots).astype(np.uint64) + salt) * np.uint64(_GOLDEN)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return np.asarray(((bits >> np.uint64(32)) + 0.5) / 2**32)

    def normal(self, name: str, rows: Any = slice(None), slots: Ints | int = 0) -> Floats:
        return np.asarray(ndtri(self.uniform(name, rows, slots)))

    def exponential(self, name: str, rows: Any = slice(None), slots: Ints | int = 0) -> Floats:
        return np.asarray(-np.log(self.uniform(name, rows, slots)))


@dataclass(frozen=True, eq=False)
class Objects:
    """Filled slots of one collection."""

    collection: Collection
    rows: Ints
    slots: Ints  # of the event
    pt_gev: Floats
    eta: Floats
    phi: Floats

    def __getitem__(self, which: Bools) -> "Objects":
        columns = self.rows, self.slots, self.pt_gev, self.eta, self.phi
        return Objects(self.collection, *(column[which] for column in columns))  # type: ignore[arg-type]


class Editor:
    """Holds a copy of the events."""

    def __init__(self, words: Words, form: WordFormat) -> None:
        self.words = words.copy()
        self.form = form
        self.changed = np.zeros(len(words), bool)

    def objects(self, c: Collection) -> Objects:
        rows, slots = np.nonzero(self.words[:, c.slots, 0])
        slots += c.start
        codes = self.words.reshape(-1, 3).take(rows * self.form.n_slots + slots, axis=0)
        return Objects(c, rows, slots, *c.kinematics(codes).T)

    def _rows_of(self, rows: Ints) -> Ints:
        """Each once, and they count as changed."""
        marked = np.zeros(len(self.words), bool)
        marked[rows] = True
        self.changed |= marked
        return np.flatnonzero(marked)

    def set_pt(self, objects: Objects, pt_gev: Floats, rounding: Floats | float = 0.5) -> None:
        """An object with no pT is gone. Uniform `rounding` keeps a change of less than a count right on average."""
        c = objects.collection
        codes = np.minimum(np.floor(pt_gev / c.pt_lsb_gev + rounding) + c.pt_offset, c.formats[0].max_code)
        gone = (pt_gev <= 0) | (codes <= 0)
        self.words[objects.rows, objects.slots, 0] = codes
        self.words[objects.rows[gone], objects.slots[gone]] = 0
        rows = self._rows_of(objects.rows)
        if c.size > 1:
            self.words[rows, c.slots] = hardest_first(self.words[rows, c.slots])

    def add(self, c: Collection, rows: Ints, pt_gev: Floats, eta: Floats, phi: Floats) -> None:
        """One object to each of these events. The hardest keep the slots."""
        new = digitise_objects(np.stack([pt_gev, eta, phi], axis=1), c)
        both = np.concatenate([self.words[rows, c.slots], new[:, None] * (new[:, None, :1] > 0)], axis=1)
        self.words[rows, c.slots] = hardest_first(both)[:, : c.size]
        self.changed[rows] = True

    def shift_met(self, rows: Ints, x_gev: Floats, y_gev: Floats) -> None:
        """An event may come several times."""
        if c := self.form.find("met"):
            events = self._rows_of(rows)
            pt, _, phi = c.kinematics(self.words[events, c.start]).T
            x = pt * np.cos(phi) + np.bincount(rows, x_gev, len(self.words))[events]
            y = pt * np.sin(phi) + np.bincount(rows, y_gev, len(self.words))[events]
            new = digitise_objects(np.stack([np.hypot(x, y), np.zeros(len(x)), np.arctan2(y, x)], axis=1), c)
            self.words[events, c.start] = new * (new[:, :1] > 0)

    def into_sums(self, rows: Ints, gained_gev: Floats, phi: Floats) -> None:
        """What jets gain is in HT, and MET points away from it."""
        self.shift_met(rows, -gained_gev * np.cos(phi), -gained_gev * np.sin(phi))
        if c := self.form.find("ht"):
            events = self._rows_of(rows)
            gained = np.bincount(rows, gained_gev, len(self.words))[events] / c.pt_lsb_gev
            self.words[events, c.start, 0] = np.rint(self.words[events, c.start, 0] + gained).clip(
                0, c.formats[0].max_code
            )


def turned(shares: Floats) -> Floats:
    """Angles from -pi to pi, for numbers from 0 to 1."""
    return np.asarray(math.tau * shares - math.pi)
