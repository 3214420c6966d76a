"""Holds the pools of events on which closure and the teacher's ranking are trained.

A batch draws the rare events most often, and weights them so that they still stand for the whole pool.
"""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Spectrum
from doubleae_trigger.base import Bools, Floats, spans
from doubleae_trigger.events import LEPTONS, WordFormat, Words, features
from doubleae_trigger.model import Preprocessing
from doubleae_trigger.training._tails import POWER, WeightedEvents
from doubleae_trigger.training._teacher import SplitTeacher, Teacher

# Cuts such as an analysis makes: a quantity, and the share of the events that a lower limit on it keeps at most.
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
    ("transverse_mass", 0.6),
    ("transverse_mass", 0.85),
    ("towers", 0.5),
)
N_CUTS = len(_CUTS)
_RANKS = np.geomspace(1, 1e-7, 140)  # at which a pool remembers the teacher's score
_BLOCK_EVENTS = 100_000
_TEACHER_POWER = 0.6  # below POWER, since the control regions need events that the teacher finds ordinary


def _transverse_mass(words: Words, form: WordFormat) -> Floats:
    """Return the transverse mass of the leading lepton and MET, which tells W bosons from fake leptons, or else 0."""
    met = form.find("met")
    masses, leading_gev = np.zeros((2, len(words)))
    for kind in LEPTONS:
        if met and (leptons := form.find(kind)):
            (met_gev, _, met_phi), (pt_gev, _, phi) = (c.kinematics(words[:, c.start, :3]).T for c in (met, leptons))
            masses = np.where(pt_gev > leading_gev, np.sqrt(2 * pt_gev * met_gev * (1 - np.cos(phi - met_phi))), masses)
            leading_gev = np.maximum(leading_gev, pt_gev)
    return masses


def analysis_cuts(events: WeightedEvents, form: WordFormat) -> Bools:
    """Return whether each event passes each of the typical analysis cuts in _CUTS, shaped (events, N_CUTS)."""
    kinematics = features(events.words, form)
    towers = form.find("towers")
    quantities = vars(kinematics) | {"lepton_abs_eta": np.abs(kinematics.lepton_eta)}
    quantities["towers"] = events.words[:, towers.start, 0] if towers else np.zeros(len(events.words))
    quantities["transverse_mass"] = _transverse_mass(events.words, form)
    passed = []
    for name, kept_share in _CUTS:
        limit = Spectrum(quantities[name], events.weights).quantiles(kept_share)
        passed.append(quantities[name] > limit)
    return np.column_stack(passed)


def _shares_above(scores: Floats, weights: Floats | None) -> Floats:
    """Return for each event the weighted share of all events that score higher, itself included.

    Scores that tie come in any order.
    """
    order = np.argsort(-scores)
    running = np.cumsum(np.ones(len(scores)) if weights is None else weights[order], dtype=float)
    shares = np.empty(len(scores), np.float32)
    shares[order] = running / running[-1]
    return shares


@dataclass(frozen=True)
class DrawnEvents:
    """Holds what the objective needs to know of the events that were drawn from a pool."""

    weights: Floats  # they undo the preference for rare events, and their mean is 1
    ranks: Floats  # the share of the pool that the teacher scores higher
    cuts: Bools  # whether each passes each analysis cut, shaped (N_CUTS, events)


class Pool:
    """Holds one category's events in one detector, and draws from them with a preference for the rare ones."""

    def __init__(
        self, events: WeightedEvents, preprocessing: Preprocessing, teacher: Teacher | SplitTeacher, least_share: float
    ) -> None:
        blocks = [events.words[first:last] for first, last in spans(0, len(events.words), _BLOCK_EVENTS)]
        inputs = [preprocessing.inputs(block) for block in blocks]
        scores = np.concatenate(list(map(teacher, blocks, inputs)))
        self.inputs = np.concatenate(inputs)
        self._weights = events.weights
        self._least_rank = least_share**2
        self._ranks = _shares_above(scores, events.weights)
        self._scores_at_ranks = Spectrum(scores, events.weights).quantiles(_RANKS)
        self._cuts = analysis_cuts(events, preprocessing.words)
        self._favour_low_ranks(self._ranks, _TEACHER_POWER)

    def ranks_of(self, scores: Floats) -> Floats:
        """Return the share of this pool that the teacher scores higher than each of these scores."""
        return np.asarray(np.interp(scores, self._scores_at_ranks, _RANKS, right=0.0), np.float32)

    def _favour_low_ranks(self, ranks: Floats, power: float) -> None:
        """Set each event's chance of being drawn to its weight over rank**power, so that rare ones come more often."""
        self._drawn_weights = np.maximum(ranks, self._least_rank) ** power
        weights = 1 if self._weights is None else self._weights
        self._cumulative_chances = np.cumsum(weights / self._drawn_weights, dtype=float)

    def favour_tails(self, losses: Floats) -> None:
        """Favour in later draws the events in the tails of both these (2, events) losses, beside the teacher's."""
        first, second = (_shares_above(row, self._weights) for row in losses)
        self._favour_low_ranks(np.minimum(first * second, self._ranks), POWER)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, DrawnEvents]:
        """Draw `count` events, and return their inputs, and their weights, teacher's ranks and analysis cuts."""
        # The draw is stratified: one event comes from each of `count` equal parts of the total chance.
        cumulative = self._cumulative_chances
        points = (np.arange(count) + rng.random(count)) * (cumulative[-1] / count)
        rows = np.searchsorted(cumulative, points).clip(max=len(cumulative) - 1)
        weights = self._drawn_weights[rows]
        return self.inputs.take(rows, axis=0), DrawnEvents(
            weights / weights.mean(), self._ranks[rows], self._cuts[rows].T
        )
