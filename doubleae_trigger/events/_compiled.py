"""`digitise` and `arrange` as one compiled pass, for long runs of plain events that are in their layout's slots."""

import math
from functools import cache
from typing import Any

import numpy as np

from doubleae_trigger.base._jit import compiled, loads
from doubleae_trigger.events._adc2021 import N_SLOTS
from doubleae_trigger.events._layout import Floats, WordFormat
from doubleae_trigger.events._words import ROUNDING_OFFSET, Words, follows_its_kind, rounding_constants

_LARGEST = np.finfo(np.float32).max
_PLAIN_RANGE = np.array([[0, -_LARGEST, -math.pi], [_LARGEST, _LARGEST, math.pi]], np.float32)
_RUN = 16  # events rounded in one loop: a loop over one event's 57 values is too short for vector instructions


# What other modules define comes as arguments: Numba's cache notices changes to this file alone.
@compiled
def _round(values: Any, words: Any, constants: Any, offset: np.float32) -> bool:
    """Whether all values were in their plain range."""
    gain, lowest, highest, least, most = constants[0], constants[1], constants[2], constants[3], constants[4]
    plain = True
    for start in range(0, len(values), len(gain)):
        run, codes = values[start : start + len(gain)], words[start : start + len(gain)]
        for i in range(len(run)):
            plain &= (run[i] >= least[i]) & (run[i] <= most[i])
            code = np.floor(run[i] * gain[i] + offset)
            code = code if code > lowest[i] else lowest[i]
            codes[i] = np.int32(code if code < highest[i] else highest[i])
    return plain


@compiled
def _key(words: Any, event: int, slot: int) -> Any:
    return (np.int64(words[event, slot, 0]) << 32) + (np.int64(words[event, slot, 1]) << 16) + words[event, slot, 2]


@compiled
def _arrange(words: Any, first_phi: Any, phi_bins: Any, may_move_up: Any, sort: bool) -> None:
    """An object moves up past empty slots, and with `sort` past softer objects too."""
    for event in range(len(words)):
        for slot in range(words.shape[1]):
            if words[event, slot, 0] == 0:
                words[event, slot, 1] = words[event, slot, 2] = 0
                continue
            turned = words[event, slot, 2] - first_phi[slot]
            words[event, slot, 2] += phi_bins[slot] * (np.int32(turned < 0) - np.int32(turned >= phi_bins[slot]))
            at = slot
            while may_move_up[at] and (
                _key(words, event, at) > _key(words, event, at - 1) if sort else words[event, at - 1, 0] == 0
            ):
                for field in range(3):
                    moved = words[event, at, field]
                    words[event, at, field] = words[event, at - 1, field]
                    words[event, at - 1, field] = moved
                at -= 1


@cache
def _tables(form: WordFormat) -> tuple[Any, ...]:
    constants = np.concatenate([rounding_constants(form.by_slot), np.tile(_PLAIN_RANGE, form.n_slots)])
    first_phi, phi_bins = np.array([(c.first_phi, c.phi_bins) for c in form.by_slot], np.int16).T.copy()
    return np.tile(constants, _RUN), first_phi, phi_bins, follows_its_kind(form)


def plain_words(particles: Floats, form: WordFormat, *, sort: bool, close_gaps: bool = False) -> Words | None:
    """The words of (N, slots, 3) kinematics; None if any is not finite, a pT is negative or a phi is beyond pi.

    With `close_gaps`, they are those of `regroup`, which leaves no empty slot before a filled one of its kind.
    """
    if particles.dtype != np.float32 and (particles[..., 0] < 0).any():
        return None  # single precision could round it to 0
    with np.errstate(over="ignore"):
        values = np.require(particles, np.float32, ["C", "A"]).ravel().view()
    values.flags.writeable = False  # so that every reader's arrays share one compilation
    constants, first_phi, phi_bins, follows = _tables(form)
    words = np.empty((len(particles), form.n_slots, 3), np.int16)
    if not _round(values, words.reshape(words.size), constants, ROUNDING_OFFSET):
        return None
    for c in (c for c in form.layout if c.pt_offset):
        words[:, c.slots, 0] += particles[:, c.slots, 0] > 0
    _arrange(words, first_phi, phi_bins, follows & (sort or close_gaps), sort)
    return words


def _first_call() -> None:
    plain_words(np.zeros((1, N_SLOTS, 3), np.float32), WordFormat(), sort=True)


def available() -> bool:
    return loads(_first_call)
