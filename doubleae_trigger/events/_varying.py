"""Applies variations to the words of any events. docs/method.md says what each does."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from doubleae_trigger.base import Bools, Floats
from doubleae_trigger.events._editing import Dice, Editor, Habit, Objects, phi_from_uniform
from doubleae_trigger.events._fingerprints import Fingerprints, fingerprints
from doubleae_trigger.events._layout import Collection, WordFormat
from doubleae_trigger.events._variations import Variation
from doubleae_trigger.events._words import Words

# The least pT in GeV and the largest |eta| of a collection in which the events have no object.
_DEFAULT_ACCEPTANCE = {"electron": (3.0, 2.5), "muon": (3.0, 2.1), "tau": (15.0, 2.1), "jet": (15.0, 4.0)}
_ACCEPTANCE_OF_OTHERS = (15.0, 2.5)
_LEAST_SOFT_GEV = 1.0
# An added object's pT is its collection's threshold plus an exponential, whose mean is this many thresholds.
_SOFT_SLOPE = 0.5
_HOT_SLOPE = 2.0
_IN_JET_SHARE = 0.15  # the mean of the exponential share of a jet's pT that a lepton in it gets
_IN_JET_SPREAD = 0.15  # in eta and phi
_LEAST_REPLACED_GEV = 20.0  # a fake replaces only a lepton that is hard enough to have selected its event
_LEAST_FAKE_SHARE = 0.5  # of a jet's pT goes to the lepton that it is taken for
_TOWERS_PER_JET = 0.25  # the share of towers that is added by as much pile-up as adds one jet
_NOISE_PER_JET_GEV = 10.0  # the noise that the same pile-up adds to MET
_HOT_ETA, _HOT_PHI = 1.2, 1.0


def habits_of(words: Words, weights: Floats | None, form: WordFormat) -> dict[str, Habit]:
    """Measure each collection's threshold, reach in eta and median leading pT in these events, by its name."""
    habits = {}
    for collection in form.layout:
        codes = words[:, collection.slots, 0]
        cumulative = np.cumsum(np.bincount(codes.max(axis=1), weights, 1))
        median = int(np.argmax(cumulative >= cumulative[-1] / 2))
        harder_share = float(1 - cumulative[median] / cumulative[-1]) if cumulative[-1] > 0 else 0.0
        least_gev, most_eta = _DEFAULT_ACCEPTANCE.get(
            collection.name, _ACCEPTANCE_OF_OTHERS if collection.is_object else (0.0, 0.0)
        )
        usual_further = np.zeros(form.n_fields - 3, int)
        if collection.is_object and codes.any():
            if collection.further:
                usual_further = np.quantile(words[:, collection.slots, 3:][codes > 0], 0.5, axis=0, method="lower")
            least_gev = float(collection.pt_gev(codes[codes > 0].min()))
            most_eta = float(np.abs(words[:, collection.slots, 1]).max()) * collection.eta_lsb
        habits[collection.name] = Habit(least_gev, most_eta, median, harder_share, tuple(usual_further.tolist()))
    return habits


@dataclass(frozen=True, eq=False)
class Varied:
    """Holds events after their variations have been applied."""

    words: Words
    changed: Bools  # the events whose words may differ
    factors: Floats | None  # on each event's weight; None if no variation reweights


class _VariationEditor(Editor):
    """Applies variations to a copy of the events. Each kind of variation has a method of its name."""

    def __init__(self, words: Words, form: WordFormat, habits: dict[str, Habit]) -> None:
        super().__init__(words, form, habits)
        self.factors: Floats | None = None

    def _remeasure(self, objects: Objects, factors: Floats | float, dice: Dice) -> None:
        """Multiply the objects' pT by `factors`, and lose those that fall below their threshold.

        What a jet gains or loses also enters MET and HT.
        """
        pt_gev = objects.pt_gev * factors
        collection = objects.collection
        if collection.name == "jet":
            self.add_to_sums(objects.rows, pt_gev - objects.pt_gev, objects.phi)
        found = pt_gev >= self._habits[collection.name].least_gev - collection.pt_lsb_gev / 2
        # A muon of the Global Trigger may have a word of 0 GeV.
        self.set_pt(objects, np.maximum(pt_gev, 1e-9) * found, dice.uniform("rounding", objects.rows, objects.slots))

    def _lose(self, objects: Objects) -> None:
        """Remove the objects from their events."""
        self.set_pt(objects, np.zeros(len(objects.rows)))

    def _soft_gev(self, collection: Collection, above: Floats) -> Floats:
        """Return the pT that lies the share `above` over the collection's threshold, taken as 1 GeV or more."""
        return np.asarray(max(self._habits[collection.name].least_gev, _LEAST_SOFT_GEV) * (1 + above))

    def scale(self, collection: Collection, size: float, dice: Dice) -> None:
        """Multiply the pT of the collection's objects by 1 + `size`."""
        self._remeasure(self.objects(collection), 1 + size, dice)

    def resolution(self, collection: Collection, size: float, dice: Dice) -> None:
        """Smear the pT of the collection's objects by a log-normal factor of mean 1 and width `size`."""
        objects = self.objects(collection)
        self._remeasure(objects, np.exp(size * dice.normal("pt", objects.rows, objects.slots) - size**2 / 2), dice)

    def noise_gev(self, _: Collection, size: float, dice: Dice) -> None:
        """Add Gaussian noise of `size` GeV to each axis of MET."""
        self.shift_met(np.arange(len(self.words)), size * dice.normal("x"), size * dice.normal("y"))

    def offset_x_gev(self, _: Collection, size: float, __: Dice) -> None:
        """Add `size` GeV to every event's MET along x, where phi is 0."""
        n_events = len(self.words)
        self.shift_met(np.arange(n_events), np.full(n_events, size), np.zeros(n_events))

    def offset_y_gev(self, _: Collection, size: float, __: Dice) -> None:
        """Add `size` GeV to every event's MET along y."""
        n_events = len(self.words)
        self.shift_met(np.arange(n_events), np.zeros(n_events), np.full(n_events, size))

    def threshold(self, collection: Collection, size: float, _: Dice) -> None:
        """Raise the collection's threshold by the share `size`, and remove the objects below it."""
        objects = self.objects(collection)
        self._lose(objects[objects.pt_gev < self._soft_gev(collection, np.array(size))])

    def efficiency(self, collection: Collection, size: float, dice: Dice) -> None:
        """Remove each of the collection's objects with the probability `size`."""
        objects = self.objects(collection)
        self._lose(objects[dice.uniform("lost", objects.rows, objects.slots) < size])

    def extra(self, collection: Collection, size: float, dice: Dice) -> None:
        """Add a Poisson number of soft objects to each event, with the mean `size`, flat in eta and phi."""
        chances = dice.uniform("number")
        for n_added in itertools.count():
            rows = np.flatnonzero(chances > pdtr(n_added, size))
            if not len(rows):
                break
            pt_gev = self._soft_gev(collection, _SOFT_SLOPE * dice.exponential("pt", rows, n_added))
            eta = self._habits[collection.name].most_eta * (2 * dice.uniform("eta", rows, n_added) - 1)
            self.add(collection, rows, pt_gev, eta, phi_from_uniform(dice.uniform("phi", rows, n_added)))

    def in_jets(self, collection: Collection, size: float, dice: Dice) -> None:
        """Put a lepton of this collection into the share `size` of jets, where it is within the acceptance."""
        jets = self.objects(self._jets)
        jets = jets[dice.uniform("has", jets.rows, jets.slots) < size]
        for slot in np.unique(jets.slots):
            hosts = jets[jets.slots == slot]
            pt_gev = hosts.pt_gev * np.minimum(_IN_JET_SHARE * dice.exponential("pt", hosts.rows, slot), 1)
            eta = hosts.eta + _IN_JET_SPREAD * dice.normal("eta", hosts.rows, slot)
            phi = hosts.phi + _IN_JET_SPREAD * dice.normal("phi", hosts.rows, slot)
            found = (pt_gev >= self._habits[collection.name].least_gev) & (
                np.abs(eta) <= self._habits[collection.name].most_eta
            )
            self.add(collection, hosts.rows[found], pt_gev[found], eta[found], phi[found])

    def fakes(self, collection: Collection, size: float, dice: Dice) -> None:
        """Take the share `size` of jets for leptons of this collection, and their event's leading one for a jet.

        That stands for a detector which selects more multijet events by a hard fake lepton. At most one jet of an event
        is taken, and only one that is harder than the lepton.
        """
        leptons = self.objects(collection)
        leptons = leptons[(leptons.slots == collection.start) & (leptons.pt_gev >= _LEAST_REPLACED_GEV)]
        lepton_gev = np.full(len(self.words), np.inf)
        lepton_gev[leptons.rows] = leptons.pt_gev
        jets = self.objects(self._jets)
        could_fake = (jets.pt_gev > lepton_gev[jets.rows]) & (
            np.abs(jets.eta) <= self._habits[collection.name].most_eta
        )
        jets = jets[could_fake & (dice.uniform("has", jets.rows, jets.slots) < size)]
        jets = jets[np.diff(jets.rows, prepend=-1) > 0]
        leptons = leptons[np.isin(leptons.rows, jets.rows)]
        share = _LEAST_FAKE_SHARE + (1 - _LEAST_FAKE_SHARE) * dice.uniform("pt", jets.rows)
        fake_gev = np.maximum(share * jets.pt_gev, leptons.pt_gev)
        rest_gev = jets.pt_gev - fake_gev
        self._lose(leptons)
        self.add(collection, jets.rows, fake_gev, jets.eta, jets.phi)
        self.set_pt(jets, rest_gev * (rest_gev >= self._habits["jet"].least_gev))
        self.add(self._jets, leptons.rows, leptons.pt_gev, leptons.eta, leptons.phi)

    @property
    def _jets(self) -> Collection:
        """Return the layout's jets. Only variations of a layout that has jets may ask for them."""
        jets = self.form.find("jet")
        assert jets is not None
        return jets

    def pile_up(self, jets: Collection, size: float, dice: Dice) -> None:
        """Add `size` soft jets to each event on average, with the MET noise and the towers that go with them."""
        self.extra(jets, size, dice)
        self.noise_gev(jets, _NOISE_PER_JET_GEV * math.sqrt(size), dice)
        if towers := self.form.find("towers"):
            objects = self.objects(towers)
            self.set_pt(objects, objects.pt_gev * (1 + _TOWERS_PER_JET * size))

    def dead(self, _: Collection, size: float, __: Dice) -> None:
        """Remove all objects but muons from a sector that covers the share `size` of the detector.

        The sector is a wedge in phi at positive eta. From a size of one half on, it also takes a wedge at negative eta.
        """
        for collection in self.form.layout:
            if not collection.is_object or collection.name == "muon":
                continue
            objects = self.objects(collection)
            place = (objects.phi % math.tau / math.tau + (objects.eta < 0)) / 2
            objects = objects[place < size]
            if collection.name == "jet":
                self.add_to_sums(objects.rows, -objects.pt_gev, objects.phi)
            self._lose(objects)

    def hot(self, jets: Collection, size: float, dice: Dice) -> None:
        """Add a jet at one fixed place to the share `size` of events, and to their MET and HT."""
        rows = np.flatnonzero(dice.uniform("fires") < size)
        pt_gev = self._soft_gev(jets, _HOT_SLOPE * dice.exponential("pt", rows))
        eta = np.full(len(rows), min(_HOT_ETA, self._habits["jet"].most_eta))
        phi = np.full(len(rows), _HOT_PHI)
        self.add(jets, rows, pt_gev, eta, phi)
        self.add_to_sums(rows, pt_gev, phi)

    def mix(self, collection: Collection, size: float, _: Dice) -> None:
        """Weight up by 1 + `size` the events whose hardest object in the collection is above the median.

        All weights are then scaled so that their total stays as it was. No word changes.
        """
        habit = self._habits[collection.name]
        harder = self.words[:, collection.slots, 0].max(axis=1) > habit.usual_code
        factors = (1 + size * harder) / (1 + size * habit.harder_share)
        self.factors = factors if self.factors is None else factors * self.factors


def apply_variations(
    words: Words,
    form: WordFormat,
    habits: dict[str, Habit],
    variations: Iterable[Variation],
    keys: Fingerprints | None = None,
) -> Varied:
    """Apply these variations, one after the other, to a copy of the events.

    `habits` has each collection's threshold, reach in eta and usual pT, which any added objects follow.
    An event always changes in the same way, and a larger size of a variation includes what a smaller one does. `keys`
    are the events' fingerprints, for a caller that already has them.
    """
    keys = fingerprints(words) if keys is None else keys
    events = _VariationEditor(words, form, habits)
    for variation in variations:
        change: Callable[[Collection, float, Dice], None] = getattr(events, variation.kind)
        collection = form.find(variation.objects or "jet") or form.layout[0]
        change(collection, variation.size, Dice(keys, f"{variation.kind} {variation.objects}"))
    return Varied(events.words, events.changed, events.factors)
