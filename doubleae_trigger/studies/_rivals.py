"""Defines the two rivals that an anomaly trigger has to beat. Neither needs a signal or a network."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.events import LEPTONS, WordFormat, Words

_STEPS_PER_GEV, _N_STEPS = 4, 2**16  # of the histogram of each quantity that is cut on
_SHRINKAGE = 0.1  # this share of the distance's correlations is dropped


def _hardest(pt_gev: Floats, *ranks: int) -> list[Floats]:
    """Return the pT of the objects with these ranks, from 1, among (events, slots). A missing one has 0."""
    falling = -np.sort(-pt_gev, axis=1)
    return [falling[:, rank - 1] if rank <= falling.shape[1] else np.zeros(len(pt_gev), np.float32) for rank in ranks]


def cut_quantities(words: Words, form: WordFormat) -> Floats:
    """Return the quantities in GeV that the OR of cuts looks at, shaped (quantities, events).

    They are HT, MET, the first and the fourth jet, and the three leading leptons. In a Level-1 layout, two e/gammas,
    three muons and two taus take the leptons' place. Each collection of the user's own adds its first two objects.
    """
    rows = [
        form.pt_gev(words, "ht" if form.find("ht") else "jet").sum(axis=1),
        form.pt_gev(words, "met").sum(axis=1),
        *_hardest(form.pt_gev(words, "jet"), 1, 4),
    ]
    if form.is_level1:
        for kind, ranks in (("electron", (1, 2)), ("muon", (1, 2, 3)), ("tau", (1, 2))):
            rows += _hardest(form.pt_gev(words, kind), *ranks)
    else:
        rows += _hardest(form.pt_gev(words, *LEPTONS), 1, 2, 3)
    for kind in form.own_kinds:
        rows += _hardest(form.pt_gev(words, kind), 1, 2)
    return np.stack(rows)


def distance_quantities(words: Words, form: WordFormat) -> Floats:
    """Return the twelve quantities that the distance is measured in, shaped (12, events).

    They are the log of MET; the count, the log of the summed pT and the log of the leading pT of electrons, of muons
    and of jets; the vector sum of those objects' pT over its scalar sum; and the log of the mass of all leptons.
    """
    rows = [np.log1p(form.pt_gev(words, "met").sum(axis=1))]
    visible = np.zeros((3, len(words)))  # the sums of pT, px and py
    leptons = np.zeros((4, len(words)))  # the sums of the energy, px, py and pz
    for kind in (*LEPTONS, "jet"):
        pt = form.pt_gev(words, kind)
        count = np.count_nonzero(words[:, form.slots_of(kind), 0], axis=1)
        rows += [count, np.log1p(pt.sum(axis=1)), np.log1p(pt.max(axis=1, initial=0))]
        if collection := form.find(kind):
            eta, phi = (words[:, collection.slots, field] * np.float32(collection.lsbs[field]) for field in (1, 2))
            px, py = (pt * np.cos(phi)).sum(axis=1), (pt * np.sin(phi)).sum(axis=1)
            visible += [pt.sum(axis=1), px, py]
            if kind in LEPTONS:
                leptons += [(pt * np.cosh(eta)).sum(axis=1), px, py, (pt * np.sinh(eta)).sum(axis=1)]
    rows.append(np.hypot(visible[1], visible[2]) / np.maximum(visible[0], 1e-9))
    mass_squared = leptons[0] ** 2 - np.square(leptons[1:]).sum(axis=0)
    has_a_pair = rows[1] + rows[4] > 1  # a lone lepton's mass would be rounding noise
    rows.append(np.log1p(np.sqrt(mass_squared.clip(min=0) * has_a_pair)))
    return np.stack(rows, dtype=np.float64)


def _steps(words: Words, form: WordFormat) -> Ints:
    """Return the bin of each quantity that is cut on, shaped (quantities, events)."""
    return np.asarray(np.minimum(np.rint(cut_quantities(words, form) * _STEPS_PER_GEV), _N_STEPS - 1), np.intp)


def _rarities(histograms: Floats) -> Floats:
    """Return, for each bin of each histogram, -ln of the share of the events that reach it.

    Beyond the last event that goes on rising slowly, so that the hardest events still come in their order.
    """
    totals = histograms.sum(axis=1, keepdims=True)
    reaching = np.cumsum(histograms[:, ::-1], axis=1)[:, ::-1] / np.where(totals > 0, totals, 1)
    least = reaching[reaching > 0].min(initial=1) / 2
    reaching = np.minimum.accumulate(reaching.clip(least, 1), axis=1)  # negative weights could make it rise
    last_filled = np.count_nonzero(reaching > least, axis=1, keepdims=True)
    return np.asarray(np.log(np.maximum(np.arange(_N_STEPS) / np.maximum(last_filled, 1), 1) / reaching))


def _whitening(covariance: Floats) -> Floats:
    """Return the matrix that turns deviations from the mean into independent ones of unit size, after shrinking.

    A quantity that never varies in the background is left out.
    """
    variances = np.diag(covariance)
    scales = np.where(variances > 1e-12, np.maximum(variances, 1e-12) ** -0.5, 0)
    shrunk = (1 - _SHRINKAGE) * covariance * np.outer(scales, scales) + _SHRINKAGE * np.eye(len(scales))
    sizes, axes = np.linalg.eigh(shrunk)
    return np.asarray((axes / np.sqrt(np.maximum(sizes, _SHRINKAGE))).T * scales)


@dataclass(frozen=True, eq=False)
class Rivals:
    """Scores events by an OR of simple cuts and by a Mahalanobis distance, once it has seen the background."""

    form: WordFormat
    rarities: Floats  # of each bin of each quantity that is cut on
    mean: Floats
    whitening: Floats

    @classmethod
    def fit_to(cls, form: WordFormat, batches: Iterable[tuple[Words, Floats | None]]) -> "Rivals":
        """Fit both scores to batches of background words and their weights."""
        histograms = np.zeros((len(cut_quantities(form.empty(), form)), _N_STEPS))
        size = len(distance_quantities(form.empty(), form))
        moments = np.zeros((size + 1, size + 1))
        for words, weights in batches:
            for histogram, steps in zip(histograms, _steps(words, form), strict=True):
                counts = np.bincount(steps, weights)
                histogram[: len(counts)] += counts
            rows = np.vstack([np.ones(len(words)), distance_quantities(words, form)])
            moments += (rows if weights is None else rows * weights) @ rows.T
        moments /= moments[0, 0] or 1
        mean = moments[0, 1:]
        return cls(form, _rarities(histograms), mean, _whitening(moments[1:, 1:] - np.outer(mean, mean)))

    def or_of_cuts(self, words: Words) -> Floats:
        """Score each event by its rarest quantity. A cut on that is an OR of cuts that each pass the same share."""
        return np.asarray(np.take_along_axis(self.rarities, _steps(words, self.form), axis=1).max(axis=0))

    def distance(self, words: Words) -> Floats:
        """Score each event by its squared Mahalanobis distance from the background's mean."""
        deviations = distance_quantities(words, self.form) - self.mean[:, None]
        return np.asarray(np.square(np.einsum("ij,jn->in", self.whitening, deviations)).sum(axis=0))
