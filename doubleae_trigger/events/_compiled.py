"""`digitise` and `arrange` as one compiled pass, for long runs of plain events that are in their layout's slots."""

import math
from functools import cache
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.base._jit import borrowing, compiled, loads
from doubleae_trigger.events._adc2021 import N_SLOTS
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import ROUNDING_OFFSET, Words, follows_its_kind, rounding_constants

_LARGEST = np.finfo(np.float32).max
_PLAIN_RANGE = np.array([[0, -_LARGEST, -math.pi], [_LARGEST, _LARGEST, math.pi]], np.float32)
_RUN = 8  # events worked on in one loop: a loop over one event's 57 values is too short for vector instructions
_ROUNDING_RUN = 32  # longer, since `_round` has no slow path that one event sends a whole run down


# What other modules define comes as arguments: Numba's cache notices changes to this file alone.
@compiled
def _round(values: Any, words: Any, constants: Any, offset: np.float32) -> bool:
    """Whether all values were in their plain range."""
    gain = constants[0]
    lowest = constants[1]
    highest = constants[2]
    least = constants[3]
    most = constants[4]
    first, bins = constants[5], constants[6]  # of phi; a turn of any other value is 0
    plain = True
    for start in range(0, len(values), len(gain)):
        run = values[start : start + len(gain)]
        codes = words[start : start + len(gain)]
        for i in range(len(run)):
            plain &= (run[i] >= least[i]) & (run[i] <= most[i])
            code = np.floor(run[i] * gain[i] + offset)
            code = code if code > lowest[i] else lowest[i]
            code = code if code < highest[i] else highest[i]
            turn = bins[i] if code < first[i] else np.float32(0)
            codes[i] = np.int32(code + (-bins[i] if code >= first[i] + bins[i] else turn))
    return plain


@borrowing
def _key(words: Any, event: int, slot: int) -> Any:
    return (np.int64(words[event, slot, 0]) << 32) + (np.int64(words[event, slot, 1]) << 16) + words[event, slot, 2]


@borrowing
def _is_untidy(codes: Any, roles: Any) -> Any:
    """Not 0 if `_tidy` may change a run of events: if an empty slot has an angle, or an object may have to move up.

    `roles` are masks of all ones, from the second slot on. They stand in for branches, to allow vector instructions.
    """
    is_eta = roles[0]
    is_phi = roles[1]
    may_move_up = roles[2]
    own = codes[3:]
    last = codes[2:]
    second_last = codes[1:]
    third_last = codes
    untidy = np.int16(0 if codes[0] else codes[1] | codes[2])
    for i in range(len(own)):
        mask = is_eta[i] & -np.int16(last[i] == 0) | is_phi[i] & -np.int16(second_last[i] == 0)
        untidy = np.int16(untidy | own[i] & (mask | may_move_up[i] & -np.int16(own[i] >= third_last[i])))
    return untidy


@borrowing
def _tidy(words: Any, may_move_up: Any, sort: bool) -> None:
    """An object moves up past empty slots, and with `sort` past softer objects too."""
    for event in range(len(words)):
        for slot in range(words.shape[1]):
            if words[event, slot, 0] == 0:
                words[event, slot, 1] = words[event, slot, 2] = 0
                continue
            at = slot
            while may_move_up[at] and (
                _key(words, event, at) > _key(words, event, at - 1) if sort else words[event, at - 1, 0] == 0
            ):
                for field in range(3):
                    moved = words[event, at, field]
                    words[event, at, field] = words[event, at - 1, field]
                    words[event, at - 1, field] = moved
                at -= 1


@compiled
def _arrange(words: Any, roles: Any, may_move_up: Any, sort: bool) -> None:
    codes = words.reshape(words.size)
    width = 3 * words.shape[1]
    for first in range(0, len(words), _RUN):
        if _is_untidy(codes[first * width : (first + _RUN) * width], roles):
            _tidy(words[first : first + _RUN], may_move_up, sort)


@cache
def _tables(form: WordFormat) -> tuple[Any, Any, Any]:
    """The constants of `_round` and the roles of `_is_untidy` for each value of a run, and which slots may move up."""
    turns = np.hstack([[[0, 0, c.first_phi], [0, 0, c.phi_bins]] for c in form.by_slot])
    constants = [rounding_constants(form.by_slot), np.tile(_PLAIN_RANGE, form.n_slots), turns]
    field = np.tile(np.arange(3), form.n_slots)
    follows = follows_its_kind(form)
    roles = np.tile([field == 1, field == 2, (field == 0) & np.repeat(follows, 3)], _RUN)
    return np.tile(np.concatenate(constants, dtype=np.float32), _ROUNDING_RUN), -roles[:, 3:].astype(np.int16), follows


def plain_words(particles: Floats, form: WordFormat, *, sort: bool, close_gaps: bool = False) -> Words | None:
    """The words of (N, slots, 3) kinematics; None if any is not finite, a pT is negative or a phi is beyond pi.

    With `close_gaps`, they are those of `regroup`, which leaves no empty slot before a filled one of its kind.
    """
    if particles.dtype != np.float32 and (particles[..., 0] < 0).any():
        return None  # single precision could round it to 0
    with np.errstate(over="ignore"):
        values = np.require(particles, np.float32, ["C", "A"]).ravel().view()
    values.flags.writeable = False  # so that every reader's arrays share one compilation
    constants, roles, follows = _tables(form)
    words = np.empty((len(particles), form.n_slots, 3), np.int16)
    if not _round(values, words.reshape(words.size), constants, ROUNDING_OFFSET):
        return None
    for c in (c for c in form.layout if c.pt_offset):
        words[:, c.slots, 0] += particles[:, c.slots, 0] > 0
    _arrange(words, roles, follows & (sort or close_gaps), sort)
    return words


def _first_call() -> None:
    plain_words(np.zeros((1, N_SLOTS, 3), np.float32), WordFormat(), sort=True)


def available() -> bool:
    return loads(_first_call)
