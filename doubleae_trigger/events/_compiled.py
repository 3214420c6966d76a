"""`digitise` and `arrange` as one compiled pass, for long runs of plain events in the default layout."""

import math
from typing import Any

import numpy as np

from doubleae_trigger.base._jit import compiled, loads
from doubleae_trigger.events._adc2021 import N_SLOTS
from doubleae_trigger.events._layout import Floats, WordFormat
from doubleae_trigger.events._words import ROUNDING_OFFSET, Words, follows_its_kind, rounding_constants

_LARGEST = np.finfo(np.float32).max
_PLAIN_RANGE = np.tile(np.array([[0, -_LARGEST, -math.pi], [_LARGEST, _LARGEST, math.pi]], np.float32), N_SLOTS)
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
def _arrange(words: Any, half_turn: int, may_move_up: Any) -> None:
    for event in range(len(words)):
        for slot in range(words.shape[1]):
            if words[event, slot, 0] == 0:
                words[event, slot, 1] = words[event, slot, 2] = 0
                continue
            if words[event, slot, 2] == half_turn:
                words[event, slot, 2] = -half_turn
            at = slot
            while may_move_up[at] and _key(words, event, at) > _key(words, event, at - 1):
                for field in range(3):
                    moved = words[event, at, field]
                    words[event, at, field] = words[event, at - 1, field]
                    words[event, at - 1, field] = moved
                at -= 1


def plain_words(particles: Floats, form: WordFormat, *, sort: bool) -> Words | None:
    """The words of (N, 19, 3) kinematics; None if any is not finite, a pT is negative or a phi is beyond pi."""
    if particles.dtype != np.float32 and (particles[..., 0] < 0).any():
        return None  # single precision could round it to 0
    with np.errstate(over="ignore"):
        values = np.require(particles, np.float32, ["C", "A"]).ravel().view()
    values.flags.writeable = False  # so that every reader's arrays share one compilation
    constants = np.tile(np.concatenate([rounding_constants(form.by_slot), _PLAIN_RANGE]), _RUN)
    words = np.empty((len(particles), N_SLOTS, 3), np.int16)
    if not _round(values, words.reshape(words.size), constants, ROUNDING_OFFSET):
        return None
    _arrange(words, form.phi_bins // 2, follows_its_kind(form) & sort)
    return words


def _first_call() -> None:
    plain_words(np.zeros((1, N_SLOTS, 3), np.float32), WordFormat(), sort=True)


def available() -> bool:
    return loads(_first_call)
