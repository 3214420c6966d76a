"""Training events made anew for every batch.

A rare category has only tens of events in its signal region. Shown the same ones again and again, the
twin learns them by heart, and closes on them alone.
"""

import numpy as np

from doubleae_trigger.events._distorting import scaled
from doubleae_trigger.events._words import WordFormat, Words

_HARD_SHARE = 0.004  # of the events, by their hardest object
_SMEARING = 0.15  # of the log of a pT
_FULL_FROM = 0.5  # above the least hard event, in the log
_SOFT = 7.5  # objects this much softer than that event's keep their pT, so that the detector's cuts stay sharp
_SPECTRAL_INDEX = 3  # a spectrum that falls with this power keeps its rate


def hard_pt(words: Words) -> float:
    """The pT code above which events are smeared."""
    return max(float(np.quantile(words[..., 0].max(axis=1), 1 - _HARD_SHARE)), 1.0)


def augmented(words: Words, form: WordFormat, hard: float, rng: np.random.Generator) -> Words:
    """Each event mirrored at random in eta and in phi, rotated about the beam, and smeared in pT if it is hard."""
    result, half = words.copy(), form.phi_bins // 2
    signs = 2 * rng.integers(2, size=(2, len(words), 1), dtype=np.int16) - 1
    phi = signs[1] * words[..., 2] + rng.integers(form.phi_bins, size=(len(words), 1), dtype=np.int16)
    result[..., 1] = np.minimum(signs[0] * words[..., 1], form.formats[1].max_code)
    result[..., 2] = ((phi + half) % form.phi_bins - half) * (words[..., 0] > 0)
    rows = np.flatnonzero(words[..., 0].max(axis=1) > hard)
    above = np.log((words[rows, :, 0] + 0.5) / hard)
    width = _SMEARING * (above.max(axis=1, keepdims=True) / _FULL_FROM).clip(0, 1) * (above + np.log(_SOFT)).clip(0, 1)
    factors = np.exp(width * rng.standard_normal(width.shape) - _SPECTRAL_INDEX / 2 * width**2)
    result[rows] = scaled(result[rows], factors, form)
    return result
