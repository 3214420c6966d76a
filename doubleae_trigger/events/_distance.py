"""Measures how far an event lies from the background, in a few numbers that sum it up."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events._layout import LEPTONS, WordFormat
from doubleae_trigger.events._words import Words

HARD_JET_GEV = 30.0


def summaries(words: Words, form: WordFormat) -> Floats:
    """Return the numbers that `Distance` compares events by, shaped (numbers, events).

    They are MET, the two leading leptons' pT, the number of leptons, the leading jet's pT, and the number and summed pT
    of the hard jets. A layout with taus adds the muons' number and summed pT, the leading tau's pT, and HT. What a
    layout lacks is 0.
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
    hard = jets > HARD_JET_GEV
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
    if "tau" in pt:  # a trigger's layout, where jets fill the electrons' slots and so hide the muons
        muons = pt.get("muon", nothing)
        n_muons = (codes[form.slots_of("muon")] > 0).sum(axis=0)
        rows += [n_muons, muons.sum(axis=0), pt["tau"].max(axis=0), pt.get("ht", nothing)[0]]
    return np.stack(rows, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Distance:
    """Scores an event by its summaries' squared Mahalanobis distance from the background. It needs no signal."""

    form: WordFormat
    mean: Floats
    whitening: Floats

    @classmethod
    def fit_to(cls, form: WordFormat, batches: Iterable[tuple[Words, Floats | None]]) -> "Distance":
        """Fit the mean and covariance to batches of background words and their weights."""
        size = len(summaries(form.empty(), form))
        moments = np.zeros((size + 1, size + 1))
        for words, weights in batches:
            rows = np.vstack([np.ones(len(words)), summaries(words, form)])
            moments += (rows if weights is None else rows * weights) @ rows.T
        moments /= moments[0, 0] or 1
        mean = moments[0, 1:]
        variances, axes = np.linalg.eigh(moments[1:, 1:] - np.outer(mean, mean))
        varies = variances > 1e-10 * variances.max()  # a constant summary, or a repeated one, says nothing
        return cls(form, mean, (axes[:, varies] / np.sqrt(variances[varies])).T)

    def __call__(self, words: Words) -> Floats:
        deviations = summaries(words, self.form) - self.mean[:, None]
        return np.asarray(np.square(np.einsum("ij,jn->in", self.whitening, deviations)).sum(axis=0))
