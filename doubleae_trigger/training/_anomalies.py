"""Makes anomalies out of background events, for the teacher to learn from. No signal of any theory enters them.

An anomaly has more objects than its event had, or harder ones, or more MET. How much of each is drawn anew for every
event, so that they range from nearly ordinary to far beyond any background.
"""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.events import LEPTONS, Collection, Editor, WordFormat, Words, habits_of, scale_pt_words


@dataclass(frozen=True)
class _Additions:
    """Says what the anomalies of one kind of layout gain."""

    # For each kind of object: how many an anomaly gains on average, and their mean pT above the threshold, in GeV.
    objects: dict[str, tuple[float, float]]
    pt_spread: float  # of the log of that mean, from event to event
    kicked_share: float  # of the anomalies gain MET
    # For each kind of object: the least and the largest share of its pT with which it shows in other collections.
    echoes: dict[str, dict[str, tuple[float, float]]]


_RECONSTRUCTED = _Additions(
    objects={"electron": (0.2, 15.0), "muon": (0.2, 15.0), "jet": (1.0, 30.0)},
    pt_spread=0.0,
    kicked_share=0.5,
    echoes={},
)
# Here hard objects are left to other triggers, so what an anomaly trigger can add is soft, such as several muons.
_LEVEL1 = _Additions(
    objects={"electron": (0.2, 15.0), "muon": (0.5, 4.0), "jet": (1.0, 30.0)},
    pt_spread=0.8,
    kicked_share=0.25,
    echoes={"electron": {"tau": (1.0, 1.0), "jet": (1.0, 1.2)}, "jet": {"electron": (0.05, 0.5), "tau": (0.35, 0.9)}},
)
_OWN_OBJECTS = (0.2, 25.0)  # what an anomaly gains of each collection that is the user's own
_BUSY_SHARE, _BUSIEST = 0.05, 0.01  # of the anomalies start from this share of the events, with the most objects
_MOST_ETA = 3.0  # of an added object, since heavy particles decay into the centre of the detector
_KICK_GEV = 40.0  # the width of the MET that is gained, on each axis
# MET, the leptons and the jets each become harder in this share of the anomalies, by exp |N(0, width)|.
_HARDER_SHARE, _HARDER_WIDTH = 0.5, 0.6
_WILD_SHARE, _WILD_FACTORS = 0.05, (1.6, 20.0)  # of the anomalies then have every pT multiplied by such a factor


class _AnomalyEditor(Editor):
    """Turns a copy of some background events into anomalies."""

    def __init__(self, words: Words, form: WordFormat, rng: np.random.Generator) -> None:
        super().__init__(words, form, habits_of(words, None, form))
        self._rng = rng
        self._additions = _LEVEL1 if form.is_level1 else _RECONSTRUCTED

    def _add_if_seen(self, collection: Collection, rows: Ints, pt_gev: Floats, eta: Floats, phi: Floats) -> None:
        """Add an object to each of the events `rows`, unless the detector would miss it. HT gains what the jets do."""
        habit = self._habits[collection.name]
        seen = (pt_gev >= habit.least_gev) & (np.abs(eta) <= habit.most_eta)
        self.add(collection, rows[seen], pt_gev[seen], eta[seen], phi[seen])
        if collection.name == "jet":
            self.add_to_ht(rows[seen], pt_gev[seen])

    def add_objects(self, collection: Collection) -> None:
        """Add a Poisson number of objects to each event. Its mean varies too, so that a few events gain many."""
        rng = self._rng
        mean_count, mean_gev = self._additions.objects.get(collection.name, _OWN_OBJECTS)
        habit = self._habits[collection.name]
        echoes = self._additions.echoes.get(collection.name, {})
        counts = rng.poisson(rng.exponential(mean_count, len(self.words)))
        means_gev = mean_gev * np.exp(rng.normal(0, self._additions.pt_spread, len(self.words)))
        for n_added in range(collection.size):
            rows = np.flatnonzero(counts > n_added)
            pt_gev = habit.least_gev + rng.exponential(means_gev[rows])
            eta = min(habit.most_eta, _MOST_ETA) * rng.uniform(-1, 1, len(rows))
            phi = rng.uniform(-math.pi, math.pi, len(rows))
            self._add_if_seen(collection, rows, pt_gev, eta, phi)
            for kind, shares in echoes.items():
                if other := self.form.find(kind):
                    self._add_if_seen(other, rows, pt_gev * rng.uniform(*shares, len(rows)), eta, phi)

    def kick_met(self) -> None:
        """Add a random vector to the MET of some events."""
        rows = np.flatnonzero(self._rng.random(len(self.words)) < self._additions.kicked_share)
        self.shift_met(rows, *self._rng.normal(0, _KICK_GEV, (2, len(rows))))


def _pt_factors(n_events: int, form: WordFormat, rng: np.random.Generator) -> Floats:
    """Draw the factor on the pT of each slot of each event."""
    together = ("muon",) if form.is_level1 else LEPTONS  # a Level-1 calorimeter's e/gammas go with its jets
    group_of_slot = [0 if c.name == "met" else 1 if c.name in together else 2 for c in form.by_slot]
    logarithms = np.abs(rng.normal(0, _HARDER_WIDTH, (n_events, 3))) * (rng.random((n_events, 3)) < _HARDER_SHARE)
    least, most = np.log(_WILD_FACTORS)
    logarithms += rng.uniform(least, most, (n_events, 1)) * (rng.random((n_events, 1)) < _WILD_SHARE)
    return np.asarray(np.exp(logarithms)[:, group_of_slot])


def make_anomalies(background: Words, form: WordFormat, count: int, rng: np.random.Generator) -> Words:
    """Return `count` anomalies, each made from an event of `background` that is drawn at random."""
    busiest_first = np.argsort(-np.count_nonzero(background[..., 0], axis=1), kind="stable")
    is_busy = rng.random(count) < _BUSY_SHARE
    rows = busiest_first[rng.integers(np.where(is_busy, math.ceil(_BUSIEST * len(background)), len(background)))]
    editor = _AnomalyEditor(background[rows], form, rng)
    for collection in form.layout:
        if collection.name in (*LEPTONS, "jet", *form.own_kinds):
            editor.add_objects(collection)
    editor.kick_met()
    return scale_pt_words(editor.words, _pt_factors(count, form, rng), form)
