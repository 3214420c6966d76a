"""Defines the part of the teacher that keeps the hardest events.

It is a Mahalanobis distance, not of an event's summaries but of how rare each of them is. So three leptons and a
hard jet count by their chances, and no long tail drowns the others.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events import LEPTONS, WordFormat, Words, sum_pt

_POWER = 1.5  # on a rarity, so that one very rare summary outweighs several unusual ones
_SUM_WEIGHT = 2  # of the sum of pT, which is the cut that any anomaly trigger is held against
_HARD_JET_GEV = 30.0
_KNOTS = 60
_LEAST_EVENTS = 30  # above the last knot; from there a summary's rarity rises as over the decade before
_FAR = 1000.0  # decades, which no word reaches
# With the correlations kept in full, an event that is hard in every way would count as ordinary.
_CORRELATION_KEPT = 0.5


def _kinematic_summaries(words: Words, form: WordFormat) -> Floats:
    """Return the numbers that the distance compares events by, shaped (numbers, events).

    They are MET, the two leading leptons' pT, the number of leptons, the leading jet's pT, and the number and summed pT
    of the hard jets. A Level-1 layout adds the muons' number and summed pT, the leading tau's pT, and HT. Each
    collection of the user's own adds its number and its leading pT. What a layout lacks is 0.
    """
    codes = np.ascontiguousarray(words[..., 0].T)
    nothing = np.zeros((1, len(words)), np.float32)
    pt = {c.name: c.pt_gev(codes[c.slots]) for c in form.layout}
    first, second = np.zeros((2, len(words)), np.float32)
    for kind in LEPTONS:
        for lepton in pt.get(kind, ()):
            second = np.maximum(second, np.minimum(first, lepton))
            first = np.maximum(first, lepton)
    jets = pt.get("jet", nothing)
    hard = jets > _HARD_JET_GEV
    n_leptons = (codes[form.slots_of(*LEPTONS)] > 0).sum(axis=0)
    rows = [
        pt.get("met", nothing)[0],
        first,
        second,
        n_leptons,
        jets.max(axis=0),
        hard.sum(axis=0),
        (jets * hard).sum(axis=0),
    ]
    if form.is_level1:  # jets fill the electrons' slots and so hide the muons
        muons = pt.get("muon", nothing)
        n_muons = (codes[form.slots_of("muon")] > 0).sum(axis=0)
        rows += [n_muons, muons.sum(axis=0), pt["tau"].max(axis=0), pt.get("ht", nothing)[0]]
    for kind in form.own_kinds:
        rows += [np.count_nonzero(pt[kind], axis=0), pt[kind].max(axis=0)]
    return np.stack(rows, dtype=np.float64)


def rarity_curve(values: Floats) -> tuple[Floats, Floats]:
    """Return the knots of a curve that maps a value to its rarity: -ln of the share of `values` that reach it.

    A last knot far away continues the curve beyond the sample, at the slope of its last decade.
    """
    rising = np.sort(values)
    n = len(values)
    least = min(_LEAST_EVENTS, n)
    knots = np.unique(rising[n - np.geomspace(n, least, _KNOTS).astype(int)])
    rarities = -np.log(1 - np.searchsorted(rising, knots) / n)
    decade = max(rising[-least] - rising[-min(10 * least, n)], 1)
    return np.append(knots, knots[-1] + _FAR * decade), np.append(rarities, rarities[-1] + _FAR * np.log(10))


class RarityDistance:
    """Scores how unusual an event is, once it has been fitted to background alone."""

    def __init__(self, background: Words, form: WordFormat) -> None:
        self._form = form
        self._curves = [rarity_curve(row) for row in self._summaries(background)]
        rarities = self._rarities(background)
        self._mean = rarities.mean(axis=1, keepdims=True)
        covariance = np.cov(rarities)
        variances = np.diag(np.diag(covariance))
        self._precision = np.linalg.pinv(variances + _CORRELATION_KEPT * (covariance - variances))
        self._precision[-1, -1] += (_SUM_WEIGHT - 1) * np.linalg.pinv(variances)[-1, -1]  # the last is the sum of pT

    def _summaries(self, words: Words) -> Floats:
        """Return the events' kinematic summaries, their number of jets and their sum of pT, with a row for each."""
        n_jets = np.count_nonzero(words[:, self._form.slots_of("jet"), 0], axis=1)
        return np.vstack([_kinematic_summaries(words, self._form), n_jets, sum_pt(words, self._form)])

    def _rarities(self, words: Words) -> Floats:
        """Return how rare each summary of each event is in the background, raised to _POWER."""
        pairs = zip(self._summaries(words), self._curves, strict=True)
        return np.asarray(np.power([np.interp(row, *curve) for row, curve in pairs], _POWER))

    def __call__(self, words: Words) -> Floats:
        """Return each event's score: the squared Mahalanobis distance of its rarities from the background's mean."""
        deviations = self._rarities(words) - self._mean
        return np.asarray(np.einsum("in,in->n", deviations, self._precision @ deviations), np.float32)
