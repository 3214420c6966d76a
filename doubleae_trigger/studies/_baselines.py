"""Defines the baselines, which are other scores, cut so that they pass as much background as the trigger does."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from doubleae_trigger.abcd import Spectrum, Tally, Weights
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.base.schemas import MAHALANOBIS, OR_OF_CUTS
from doubleae_trigger.events import Preselection
from doubleae_trigger.studies._rivals import Rivals
from doubleae_trigger.studies._scored import EventBatch, ScoredBatch

Score = Callable[[ScoredBatch], Floats | Ints]  # a higher one is more anomalous

FITTED_BATCHES = 250  # the rivals are fitted to this many batches of a stream that is well mixed
# These scores are too coarse to be cut at an arbitrary rate, so they appear only in the table of SIC.
COUNTING_CUTS: dict[str, Score] = {
    "leptons": lambda batch: batch.features.n_leptons,
    "objects": lambda batch: batch.features.n_leptons + batch.features.n_jets,
}


def simple_scores(rivals: Rivals) -> dict[str, Score]:
    """Return the scores that an anomaly trigger has to beat, by name. None needs a signal or a network."""
    return {
        OR_OF_CUTS: lambda batch: rivals.or_of_cuts(batch.words),
        MAHALANOBIS: lambda batch: rivals.distance(batch.words),
    }


def _peer_score(name: str, batch: ScoredBatch) -> Floats | Ints:
    """Return the scores that another trigger, the peer `name`, gave these events."""
    return batch.events.peers[name]


def curve_baselines(rivals: Rivals, peers: Iterable[str]) -> dict[str, Score]:
    """Return the scores whose efficiency is drawn against the rate: the simple ones, and then the peers'."""
    return {**simple_scores(rivals), **{f"peer {name}": partial(_peer_score, name) for name in peers}}


def fitted_rivals(preselection: Preselection, background: Iterable[EventBatch]) -> Rivals:
    """Fit the OR of cuts and the Mahalanobis distance to the background events that pass the preselection."""
    selected = (events[preselection.selects(events.words)] for events in background)
    return Rivals.fit_to(preselection.form, ((events.words, events.weights) for events in selected))


class Baseline:
    """Counts the background above each score that a signal has, which settles any cut in constant memory."""

    def __init__(self, signal_scores: Iterable[Floats | Ints]) -> None:
        self._scores = np.unique(np.concatenate([np.zeros(0), *signal_scores]))
        self._above = np.zeros(len(self._scores))
        self._tied = np.zeros(len(self._scores))

    def add(self, scores: Floats | Ints, weights: Weights) -> None:
        """Count a batch of background events that have these scores."""
        spectrum = Spectrum(scores.astype(np.float64), weights)
        up_to = spectrum.up_to(self._scores)
        self._above += spectrum.total - up_to
        self._tied += up_to - spectrum.below(self._scores)

    def kept_signal(self, scores: Floats | Ints, weights: Weights, background: float) -> Tally:
        """Count the signal events that pass the cut which lets through a total weight of `background`.

        Events that tie with the cut count with the chance that a prescale would give them.
        """
        places = np.searchsorted(self._scores, scores)
        room = background - self._above[places]
        tied = self._tied[places]
        chance = np.divide(room, tied, out=(room > 0).astype(float), where=tied > 0).clip(0, 1)
        if weights is None:
            return Tally.of_plain_counts(chance.sum())
        return Tally(chance @ weights, chance @ np.square(weights))
