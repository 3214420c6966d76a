"""Makes new training events by mirroring, rotating and smearing the given ones.

A rare category has only tens of events in its signal region. Shown the same ones again and again, the
twin learns them by heart, and closes on them alone.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events import WordFormat, Words, scale_pt_words

_HARD_SHARE = 0.004  # the share of the events that count as hard, by their hardest object
_SMEARING = 0.15  # the full width of the smearing, in the log of a pT
_FULL_FROM = 0.5  # the width is full once the log of an event's hardest pT is this far above that of `hard_pt`
_SOFT = 7.5  # objects this many times softer than `hard_pt` keep their pT, so that the detector's cuts stay sharp
_SPECTRAL_INDEX = 3  # a spectrum that falls with this power keeps its rate under the smearing


def _pt_on_common_scale(words: Words, form: WordFormat) -> Floats:
    """Return each object's pT and the MET, all in counts of `form.pt_lsb_gev`. Any other slot gets 0."""
    scales = [
        collection.pt_lsb_gev / form.pt_lsb_gev if collection.name in ("met", *form.object_kinds) else 0.0
        for collection in form.by_slot
    ]
    return np.asarray(words[..., 0] * np.array(scales, np.float32))


def hard_pt(words: Words, form: WordFormat) -> float:
    """Return the pT, in counts, that the hardest object exceeds in _HARD_SHARE of the events. Those get smeared."""
    hardest = _pt_on_common_scale(words, form).max(axis=1).astype(float)
    return max(float(np.quantile(hardest, 1 - _HARD_SHARE)), 1.0)


def augment_events(words: Words, form: WordFormat, hard: float, rng: np.random.Generator) -> Words:
    """Return a copy of the events, each mirrored at random in eta and in phi, and rotated about the beam.

    An event with a pT above `hard` is smeared in pT as well.
    """
    result = words.copy()
    pt = _pt_on_common_scale(words, form)

    # Mirror and rotate. A slot without a phi word has one bin.
    phi_grids = [(c.first_phi, c.phi_bins if c.formats[2].bits else 1) for c in form.by_slot]
    first_phi, bins = np.array(phi_grids, np.int16).T
    n_turns = int(np.gcd.reduce(bins[bins > 1], initial=0)) or 1  # the rotations that every collection's grid allows
    eta_signs, phi_signs = 2 * rng.integers(2, size=(2, len(words), 1), dtype=np.int16) - 1
    turns = rng.integers(n_turns, size=(len(words), 1), dtype=np.int16)
    phi = phi_signs * words[..., 2] + turns * (bins // n_turns)
    largest_eta = form.limits[1][:, 1].astype(np.int16)
    result[..., 1] = np.minimum(eta_signs * words[..., 1], largest_eta)
    result[..., 2] = ((phi - first_phi) % bins + first_phi) * (words[..., 0] > 0)

    # Smear the hard events. The width fades to 0 towards the least hard event, and towards soft objects.
    rows = np.flatnonzero(pt.max(axis=1).astype(float) > hard)
    log_ratio = np.log((pt[rows].astype(float) + 0.5) / hard)
    event_fade = (log_ratio.max(axis=1, keepdims=True) / _FULL_FROM).clip(0, 1)
    object_fade = (log_ratio + np.log(_SOFT)).clip(0, 1)
    width = _SMEARING * event_fade * object_fade
    factors = np.exp(width * rng.standard_normal(width.shape) - _SPECTRAL_INDEX / 2 * width**2)
    result[rows] = scale_pt_words(result[rows], factors, form)
    return result
