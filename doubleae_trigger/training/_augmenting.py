"""New training events from given ones.

A rare category has only tens of events in its signal region. Shown the same ones again and again, the
twin learns them by heart, and closes on them alone.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events import OBJECTS, WordFormat, Words, scaled

_HARD_SHARE = 0.004  # of the events, by their hardest object
_SMEARING = 0.15  # of the log of a pT
_FULL_FROM = 0.5  # above the least hard event, in the log
_SOFT = 7.5  # objects this much softer than that event's keep their pT, so that the detector's cuts stay sharp
_SPECTRAL_INDEX = 3  # a spectrum that falls with this power keeps its rate


def _in_counts(words: Words, form: WordFormat) -> Floats:
    """Each object's pT and MET, all on the scale of [words]."""
    scales = [c.pt_lsb_gev / form.pt_lsb_gev * (c.name in ("met", *OBJECTS)) for c in form.by_slot]
    return np.asarray(words[..., 0] * np.array(scales, np.float32))


def hard_pt(words: Words, form: WordFormat) -> float:
    """The pT above which events are smeared."""
    return max(float(np.quantile(_in_counts(words, form).max(axis=1).astype(float), 1 - _HARD_SHARE)), 1.0)


def augmented(words: Words, form: WordFormat, hard: float, rng: np.random.Generator) -> Words:
    """Each event mirrored at random in eta and in phi, rotated about the beam, and smeared in pT if it is hard."""
    result, pt = words.copy(), _in_counts(words, form)
    first, bins = np.array([(c.first_phi, c.phi_bins if c.formats[2].bits else 1) for c in form.by_slot], np.int16).T
    turns = int(np.gcd.reduce(bins[bins > 1], initial=0)) or 1  # the rotations that every collection's grid allows
    signs = 2 * rng.integers(2, size=(2, len(words), 1), dtype=np.int16) - 1
    phi = signs[1] * words[..., 2] + rng.integers(turns, size=(len(words), 1), dtype=np.int16) * (bins // turns)
    result[..., 1] = np.minimum(signs[0] * words[..., 1], form.limits[1][:, 1].astype(np.int16))
    result[..., 2] = ((phi - first) % bins + first) * (words[..., 0] > 0)
    rows = np.flatnonzero(pt.max(axis=1).astype(float) > hard)
    above = np.log((pt[rows].astype(float) + 0.5) / hard)
    width = _SMEARING * (above.max(axis=1, keepdims=True) / _FULL_FROM).clip(0, 1) * (above + np.log(_SOFT)).clip(0, 1)
    factors = np.exp(width * rng.standard_normal(width.shape) - _SPECTRAL_INDEX / 2 * width**2)
    result[rows] = scaled(result[rows], factors, form)
    return result
