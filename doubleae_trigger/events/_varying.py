"""Applies variations to the words of any events. docs/variations.md says what each does."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from doubleae_trigger.base import Bools, Floats
from doubleae_trigger.events._editing import Dice, Editor, Objects, turned
from doubleae_trigger.events._features import OBJECTS
from doubleae_trigger.events._fingerprints import Fingerprints, fingerprints
from doubleae_trigger.events._layout import Collection, WordFormat
from doubleae_trigger.events._variations import Variation
from doubleae_trigger.events._words import Words

_UNSEEN = {"electron": (3.0, 2.5), "muon": (3.0, 2.1), "tau": (15.0, 2.1), "jet": (15.0, 4.0)}  # least pT and most eta
_LEAST_SOFT_GEV = 1.0
_SOFT_SLOPE = 0.5  # of a collection's least pT: the mean of an exponential above it
_HOT_SLOPE = 2.0
_IN_JET_SHARE = 0.15  # of the jet's pT, likewise
_IN_JET_SPREAD = 0.15  # in eta and phi
_TOWERS_PER_JET = 0.25  # pile-up that adds one jet adds this share of towers,
_NOISE_PER_JET_GEV = 10.0  # and this noise to MET
_HOT_ETA, _HOT_PHI = 1.2, 1.0


@dataclass(frozen=True)
class Habit:
    """What a detector's events say of one collection."""

    least_gev: float  # its threshold
    most_eta: float
    usual_code: int  # the median pT word of its hardest, which is 0 where most events have none
    harder_share: float  # of the events, above that


def habits_of(words: Words, weights: Floats | None, form: WordFormat) -> dict[str, Habit]:
    habits = {}
    for c in form.layout:
        codes = words[:, c.slots, 0]
        reached = np.cumsum(np.bincount(codes.max(axis=1), weights, 1))
        median = int(np.argmax(reached >= reached[-1] / 2))
        harder_share = float(1 - reached[median] / reached[-1]) if reached[-1] > 0 else 0.0
        least_gev, most_eta = _UNSEEN.get(c.name, (0.0, 0.0))
        if c.name in OBJECTS and codes.any():
            least_gev = float(c.pt_gev(codes[codes > 0].min()))
            most_eta = float(np.abs(words[:, c.slots, 1]).max()) * c.eta_lsb
        habits[c.name] = Habit(least_gev, most_eta, median, harder_share)
    return habits


@dataclass(frozen=True, eq=False)
class Varied:
    words: Words
    changed: Bools  # the events whose words may differ
    factors: Floats | None  # on each event's weight


class _Varying(Editor):
    """Has a method for each kind of variation."""

    def __init__(self, words: Words, form: WordFormat, habits: dict[str, Habit]) -> None:
        super().__init__(words, form)
        self._habits = habits
        self.factors: Floats | None = None

    def _remeasure(self, objects: Objects, factors: Floats | float, dice: Dice) -> None:
        pt_gev = objects.pt_gev * factors
        c = objects.collection
        if c.name == "jet":
            self.into_sums(objects.rows, pt_gev - objects.pt_gev, objects.phi)
        found = pt_gev >= self._habits[c.name].least_gev - c.pt_lsb_gev / 2
        # A muon of the Global Trigger may have a word of 0 GeV.
        self.set_pt(objects, np.maximum(pt_gev, 1e-9) * found, dice.uniform("rounding", objects.rows, objects.slots))

    def _lose(self, objects: Objects) -> None:
        self.set_pt(objects, np.zeros(len(objects.rows)))

    def _soft_gev(self, c: Collection, above: Floats) -> Floats:
        return np.asarray(max(self._habits[c.name].least_gev, _LEAST_SOFT_GEV) * (1 + above))

    def scale(self, c: Collection, size: float, dice: Dice) -> None:
        self._remeasure(self.objects(c), 1 + size, dice)

    def resolution(self, c: Collection, size: float, dice: Dice) -> None:
        objects = self.objects(c)
        self._remeasure(objects, np.exp(size * dice.normal("pt", objects.rows, objects.slots) - size**2 / 2), dice)

    def noise_gev(self, _: Collection, size: float, dice: Dice) -> None:
        self.shift_met(np.arange(len(self.words)), size * dice.normal("x"), size * dice.normal("y"))

    def threshold(self, c: Collection, size: float, _: Dice) -> None:
        objects = self.objects(c)
        self._lose(objects[objects.pt_gev < self._soft_gev(c, np.array(size))])

    def efficiency(self, c: Collection, size: float, dice: Dice) -> None:
        objects = self.objects(c)
        self._lose(objects[dice.uniform("lost", objects.rows, objects.slots) < size])

    def extra(self, c: Collection, size: float, dice: Dice) -> None:
        """A Poisson number."""
        chances = dice.uniform("number")
        already = 0
        while len(rows := np.flatnonzero(chances > pdtr(already, size))):
            pt_gev = self._soft_gev(c, _SOFT_SLOPE * dice.exponential("pt", rows, already))
            eta = self._habits[c.name].most_eta * (2 * dice.uniform("eta", rows, already) - 1)
            self.add(c, rows, pt_gev, eta, turned(dice.uniform("phi", rows, already)))
            already += 1

    def in_jets(self, c: Collection, size: float, dice: Dice) -> None:
        jets = self.objects(self._jets)
        jets = jets[dice.uniform("has", jets.rows, jets.slots) < size]
        for slot in np.unique(jets.slots):
            own = jets[jets.slots == slot]
            pt_gev = own.pt_gev * np.minimum(_IN_JET_SHARE * dice.exponential("pt", own.rows, slot), 1)
            eta = own.eta + _IN_JET_SPREAD * dice.normal("eta", own.rows, slot)
            phi = own.phi + _IN_JET_SPREAD * dice.normal("phi", own.rows, slot)
            found = (pt_gev >= self._habits[c.name].least_gev) & (np.abs(eta) <= self._habits[c.name].most_eta)
            self.add(c, own.rows[found], pt_gev[found], eta[found], phi[found])

    @property
    def _jets(self) -> Collection:
        jets = self.form.find("jet")
        assert jets is not None
        return jets

    def pile_up(self, jets: Collection, size: float, dice: Dice) -> None:
        self.extra(jets, size, dice)
        self.noise_gev(jets, _NOISE_PER_JET_GEV * math.sqrt(size), dice)
        if towers := self.form.find("towers"):
            objects = self.objects(towers)
            self.set_pt(objects, objects.pt_gev * (1 + _TOWERS_PER_JET * size))

    def dead(self, _: Collection, size: float, __: Dice) -> None:
        """A wedge in phi, on the side of positive eta, and from one half on also on the other."""
        for c in (c for c in self.form.layout if c.name in OBJECTS and c.name != "muon"):
            objects = self.objects(c)
            place = (objects.phi % math.tau / math.tau + (objects.eta < 0)) / 2
            objects = objects[place < size]
            if c.name == "jet":
                self.into_sums(objects.rows, -objects.pt_gev, objects.phi)
            self._lose(objects)

    def hot(self, jets: Collection, size: float, dice: Dice) -> None:
        rows = np.flatnonzero(dice.uniform("fires") < size)
        pt_gev = self._soft_gev(jets, _HOT_SLOPE * dice.exponential("pt", rows))
        eta, phi = np.full(len(rows), min(_HOT_ETA, self._habits["jet"].most_eta)), np.full(len(rows), _HOT_PHI)
        self.add(jets, rows, pt_gev, eta, phi)
        self.into_sums(rows, pt_gev, phi)

    def mix(self, c: Collection, size: float, _: Dice) -> None:
        """The events weigh as much as before, in all."""
        habit = self._habits[c.name]
        harder = self.words[:, c.slots, 0].max(axis=1) > habit.usual_code
        factors = (1 + size * harder) / (1 + size * habit.harder_share)
        self.factors = factors if self.factors is None else factors * self.factors


def varied(
    words: Words,
    form: WordFormat,
    habits: dict[str, Habit],
    variations: Iterable[Variation],
    keys: Fingerprints | None = None,
) -> Varied:
    """The events under all these variations, one after the other. `keys` saves taking their fingerprints again.

    An event always changes in the same way, and a larger size of a variation includes what a smaller one does.
    """
    keys = fingerprints(words) if keys is None else keys
    events = _Varying(words, form, habits)
    for variation in variations:
        change: Callable[[Collection, float, Dice], None] = getattr(events, variation.kind)
        collection = form.find(variation.objects or "jet") or form.layout[0]
        change(collection, variation.size, Dice(keys, f"{variation.kind} {variation.objects}"))
    return Varied(events.words, events.changed, events.factors)
