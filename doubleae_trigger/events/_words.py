"""Hardware words: the integers that reach the chip, as (N, 19, 3) int16 of pT, eta and phi."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger._fixed import Fixed
from doubleae_trigger._settings import SettingError, setting
from doubleae_trigger.events._layout import COLLECTIONS, ELECTRONS, JETS, N_SLOTS, SLOT_CLASSES, Floats, Ints

Words = NDArray[np.int16]
NO_WORDS: Words = np.zeros((0, N_SLOTS, 3), np.int16)

# Trigger data sits on grids whose points can be exactly half-way between two of ours. Rounding a
# hair above one half puts such a point on the same side however the file rounded it.
ROUNDING_OFFSET = np.float32(0.5 + 2**-10)
FOLLOWS_ITS_KIND = np.diff(SLOT_CLASSES, prepend=0) == 0


@dataclass(frozen=True)
class WordFormat:
    pt_bits: int = setting(12, "width of the unsigned pT word, which saturates", 6, 15)
    pt_lsb_gev: float = setting(0.5, "pT of one count", 0.001, 100)
    eta_bits: int = setting(8, "width of the signed eta word, which saturates", 4, 12)
    eta_lsb: float = setting(0.0435, "eta of one count", 1e-4, 2)
    phi_bits: int = setting(8, "width of the signed phi word", 4, 12)
    phi_bins: int = setting(144, "counts in a full turn; codes run from -phi_bins/2", 4, 4096)

    def __post_init__(self) -> None:
        if self.phi_bins % 2 or self.phi_bins > 2**self.phi_bits:
            raise SettingError(f"words.phi_bins must be even and at most 2**phi_bits, not {self.phi_bins}")

    @property
    def formats(self) -> tuple[Fixed, Fixed, Fixed]:
        return Fixed(self.pt_bits, False), Fixed(self.eta_bits, True), Fixed(self.phi_bits, True)

    @property
    def lsbs(self) -> tuple[float, float, float]:
        return self.pt_lsb_gev, self.eta_lsb, math.tau / self.phi_bins

    def kinematics(self, words: Words) -> Floats:
        return np.multiply(words, self.lsbs, dtype=np.float64)

    def rounding_constants(self, n_slots: int) -> Floats:
        """Three rows, for each value of an event: its counts per unit, and its lowest and highest code."""
        (pt, eta, _), half_turn = self.formats, self.phi_bins // 2
        rows = 1 / np.array(self.lsbs), (0, eta.min_code, -half_turn), (pt.max_code, eta.max_code, half_turn)
        return np.tile(np.array(rows, np.float32), n_slots)


def digitise(particles: Floats, form: WordFormat) -> Words:
    """Round finite (N, slots, 3) kinematics to words. pT and eta saturate, and phi goes round."""
    n_slots = particles.shape[1]
    gain, lowest, highest = form.rounding_constants(n_slots)
    with np.errstate(over="ignore"):
        # Single precision from here on, so that a float32 copy of a file gives the same words.
        codes = particles.astype(np.float32, order="C")
        if np.abs(codes[..., 2]).max(initial=0) > np.float32(math.pi):
            phi = particles[..., 2].astype(np.float64)
            codes[..., 2] = np.clip(phi - math.tau * np.rint(phi / math.tau), -math.pi, math.pi)
        flat = codes.reshape(len(codes), 3 * n_slots)
        flat *= gain
    flat += ROUNDING_OFFSET
    np.floor(flat, out=flat)
    np.maximum(flat, lowest, out=flat)
    np.minimum(flat, highest, out=flat)
    half_turn = form.phi_bins // 2
    words = codes.astype(np.int16)
    phi_codes = words[..., 2]
    phi_codes[phi_codes == half_turn] = -half_turn
    return words


def _by_falling_pt(objects: Words) -> Words:
    """Equal pT words go by falling eta, then phi, so that the file's order never matters."""
    wide = objects.astype(np.int64)
    key = (wide[..., 0] << 32) + (wide[..., 1] << 16) + wide[..., 2]
    return np.take_along_axis(objects, np.argsort(-key, axis=1)[..., None], axis=1)


def arrange(words: Words, *, sort: bool) -> Words:
    """Clear the angles of empty slots, and sort each collection. Works in place, on a contiguous array."""
    objects = words.reshape(-1, 3)
    pt, eta, phi = np.ascontiguousarray(objects.T)
    filled = pt > 0
    objects[np.flatnonzero(((eta | phi) != 0) & ~filled)] = 0
    if sort:
        # Few events need it, and finding them is much quicker than sorting all.
        rising = np.flatnonzero((pt[1:] >= pt[:-1]) & filled[1:] & np.tile(FOLLOWS_ITS_KIND, len(words))[1:])
        suspects = np.unique((rising + 1) // N_SLOTS)
        for collection in COLLECTIONS[1:]:
            words[suspects, collection.slots] = _by_falling_pt(words[suspects, collection.slots])
    return words


def regroup(objects: Words, classes: Ints, *, sort: bool) -> Words:
    """Fill the 19 slots from any number of objects with a class each, keeping the hardest."""
    words = np.zeros((len(objects), N_SLOTS, 3), np.int16)
    for collection in COLLECTIONS:
        member = (classes == collection.class_code) & (objects[..., 0] > 0)
        kept: Words = objects * member[..., None]
        if sort:
            kept = _by_falling_pt(kept)
        else:
            kept = np.take_along_axis(kept, np.argsort(~member, axis=1, kind="stable")[..., None], axis=1)
        kept = kept[:, : collection.size]
        words[:, collection.start : collection.start + kept.shape[1]] = kept
    return words


def leading_lepton_pt(words: Words) -> Words:
    """The largest pT word of all eight lepton slots, so unsorted inputs cannot lose an event."""
    leading = words[:, ELECTRONS.start, 0].copy()
    for slot in range(ELECTRONS.start + 1, JETS.start):
        np.maximum(leading, words[:, slot, 0], out=leading)
    return leading
