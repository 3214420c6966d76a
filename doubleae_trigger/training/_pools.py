"""The events that show closure and the teacher's ranking. A batch draws the rare ones most often, and weights them."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Spectrum
from doubleae_trigger.base import Bools, Floats, spans
from doubleae_trigger.events import WordFormat, features
from doubleae_trigger.model import Preprocessing
from doubleae_trigger.training._tails import POWER, Weighted
from doubleae_trigger.training._teacher import Teacher

# Cuts such as an analysis makes, with the share of the events that each keeps at most.
_CUTS = (
    ("met", 0.55),
    ("ht", 0.6),
    ("ht", 0.2),
    ("n_jets", 0.4),
    ("lepton_pt", 0.25),
    ("lepton_pt", 0.02),
    ("n_leptons", 0.5),
    ("lepton_eta", 0.5),
    ("lepton_abs_eta", 0.5),
    ("towers", 0.5),
)
N_CUTS = len(_CUTS)
_BLOCK_EVENTS = 100_000
_TEACHER_POWER = 0.6  # below POWER, since the control regions need events that the teacher finds ordinary


def analysis_cuts(events: Weighted, form: WordFormat) -> Bools:
    """(events, N_CUTS)"""
    found, towers = features(events.words, form), form.find("towers")
    known = vars(found) | {"lepton_abs_eta": np.abs(found.lepton_eta)}
    known["towers"] = events.words[:, towers.start, 0] if towers else np.zeros(len(events.words))
    return np.column_stack([known[key] > Spectrum(known[key], events.weights).quantiles(kept) for key, kept in _CUTS])


def _shares_above(scores: Floats, weights: Floats | None) -> Floats:
    """Scores that tie come in any order."""
    order, shares = np.argsort(-scores), np.empty(len(scores), np.float32)
    reached = np.cumsum(np.ones(len(scores)) if weights is None else weights[order], dtype=float)
    shares[order] = reached / reached[-1]
    return shares


@dataclass(frozen=True)
class Drawn:
    weights: Floats  # whose mean is 1
    ranks: Floats  # the share of the pool that the teacher scores higher
    cuts: Bools  # (N_CUTS, events)


class Pool:
    """One category's events in one detector."""

    def __init__(self, events: Weighted, preprocessing: Preprocessing, teacher: Teacher, least_share: float) -> None:
        blocks = [events.words[first:last] for first, last in spans(0, len(events.words), _BLOCK_EVENTS)]
        self.inputs = np.concatenate([preprocessing.inputs(block) for block in blocks])
        self._weights, self._least_rank = events.weights, least_share**2
        self._ranks = _shares_above(np.concatenate([teacher(block) for block in blocks]), events.weights)
        self._cuts = analysis_cuts(events, preprocessing.words)
        self._favour(self._ranks, _TEACHER_POWER)

    def _favour(self, ranks: Floats, power: float) -> None:
        self._drawn_weights = np.maximum(ranks, self._least_rank) ** power
        self._reached = np.cumsum((1 if self._weights is None else self._weights) / self._drawn_weights, dtype=float)

    def follow(self, losses: Floats) -> None:
        """Favours the events that are now in the tails of these (2, events) losses too."""
        first, second = (_shares_above(row, self._weights) for row in losses)
        self._favour(np.minimum(first * second, self._ranks), POWER)

    def drawn(self, count: int, rng: np.random.Generator) -> tuple[Floats, Drawn]:
        """The networks' inputs, and what the objective needs to know of those events."""
        steps = (np.arange(count) + rng.random(count)) * (self._reached[-1] / count)
        rows = np.searchsorted(self._reached, steps).clip(max=len(self._reached) - 1)
        weights = self._drawn_weights[rows]
        return self.inputs.take(rows, axis=0), Drawn(weights / weights.mean(), self._ranks[rows], self._cuts[rows].T)
