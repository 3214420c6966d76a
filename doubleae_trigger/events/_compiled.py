"""Does `digitise` and `arrange` in one compiled pass, for long runs of plain events in their layout's slots.

An event is plain if its values are finite, no pT is negative, and no phi is beyond pi. The loops take each event's
values in parts of LANES, which is one vector.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from doubleae_trigger.base import (
    LANES,
    Floats,
    convert_lanes,
    count,
    jit_borrowing,
    jit_compile,
    load,
    prefetch,
    store,
    where,
)
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import ROUNDING_OFFSET, Words, follows_its_kind, rounding_constants

_LARGEST = np.finfo(np.float32).max
_PLAIN_RANGE = np.array([[0, -_LARGEST, -math.pi], [_LARGEST, _LARGEST, math.pi]], np.float32)
_AHEAD = 1024  # values between the one being rounded and the one being fetched from memory
_SPARE = 2 * LANES  # words after the last event's, which vectors reach into


# What other modules define comes as arguments: Numba's cache notices changes to this file alone.
@jit_borrowing
def _round_part(values: Any, starts: range, limits: Any, turns: Any, offset: np.float32, codes: Any) -> bool:
    """Round LANES values from each start on into `codes`, and say whether all were in their plain range.

    All the starts are at the same place in their events, so they share one set of `limits` and `turns`.
    """
    gain, lowest, highest = load(limits[0], 0), load(limits[1], 0), load(limits[2], 0)
    least, most = load(limits[3], 0), load(limits[4], 0)
    first, bins = load(turns[0], 0), load(turns[1], 0)  # phi's first code and full turn; 0 for pT and eta
    plain = True
    for start in starts:
        prefetch(values, start + _AHEAD)
        value = load(values, start)
        plain &= count((value >= least) & (value <= most)) == LANES
        code = convert_lanes(codes, min(max(value * gain + offset, lowest), highest))
        store(codes, start, code + where(code < first, bins) - where(code >= first + bins, bins))
    return plain


@jit_compile
def _round_values(values: Any, width: int, limits: Any, turns: Any, offset: np.float32, codes: Any) -> bool:
    """Round the flat values of all events into `codes`, and say whether all were in their plain range.

    An event's last part runs on into the next event. The last events are copied, so as not to read past them.
    """
    edge = max(len(values) - LANES, 0) // width * width
    last = np.zeros(len(values) - edge + LANES, np.float32)
    for index in range(len(values) - edge):
        last[index] = values[edge + index]
    plain = True
    for part in range(len(limits)):
        starts, last_starts = range(part * LANES, edge, width), range(part * LANES, len(values) - edge, width)
        plain &= _round_part(values, starts, limits[part], turns[part], offset, codes)
        plain &= _round_part(last, last_starts, limits[part], turns[part], offset, codes[edge:])
    return plain


@jit_borrowing
def _sort_key(event: Any, slot: int) -> Any:
    """Pack a slot's words into one number that sorts by pT, then eta, then phi."""
    return (np.int64(event[slot, 0]) << 32) + (np.int64(event[slot, 1]) << 16) + event[slot, 2]


@jit_borrowing
def _arrange_event(event: Any, may_move_up: Any, sort: bool) -> None:
    """Clear an event's empty slots, and move its objects up past them, and with `sort` past softer objects too."""
    for slot in range(len(event)):
        if event[slot, 0] == 0:
            event[slot, 1] = event[slot, 2] = 0
            continue
        at = slot
        while may_move_up[at] and (_sort_key(event, at) > _sort_key(event, at - 1) if sort else event[at - 1, 0] == 0):
            for field in range(3):
                event[at, field], event[at - 1, field] = event[at - 1, field], event[at, field]
            at -= 1


@jit_compile
def _arrange_events(words: Any, roles: Any, may_move_up: Any, sort: bool) -> None:
    """Call `_arrange_event` on the few events in which an empty slot has an angle, or an object may have to move up."""
    width = 3 * words.shape[1]
    for part in range(len(roles)):
        is_pt, has_follower = load(roles[part, 0], 0) > 0, load(roles[part, 1], 0) > 0
        for event in range(len(words)):
            at = event * width + part * LANES
            pt, next_pt = load(words, at), load(words, at + 3)
            angles = load(words, at + 1) | load(words, at + 2)
            stray = is_pt & (pt == 0) & (angles != 0)
            if count(stray | has_follower & (next_pt >= max(pt, 1))):
                _arrange_event(words[event], may_move_up, sort)


def _split_into_parts(rows: Any, dtype: type) -> Any:
    """Reshape rows that have a column for each value of an event to (parts, rows, LANES).

    The last part is filled up with the event's first columns again.
    """
    columns = np.arange(math.ceil(rows.shape[1] / LANES) * LANES).reshape(-1, LANES) % rows.shape[1]
    return np.ascontiguousarray(rows[:, columns].swapaxes(0, 1), dtype)


@cache
def _layout_tables(form: WordFormat) -> tuple[Any, Any, Any, Any]:
    """Tabulate a layout's `limits`, `turns` and `roles` for the compiled loops, and which slots may move up."""
    limits = np.concatenate([rounding_constants(form.by_slot), np.tile(_PLAIN_RANGE, form.n_slots)])
    turns = np.hstack([[[0, 0, c.first_phi], [0, 0, c.phi_bins]] for c in form.by_slot])
    follows = follows_its_kind(form)
    is_pt = np.tile([True, False, False], form.n_slots)
    roles = np.array([is_pt, is_pt & np.repeat([*follows[1:], False], 3)])
    return (
        _split_into_parts(limits, np.float32),
        _split_into_parts(turns, np.int16),
        _split_into_parts(roles, np.int16),
        follows,
    )


def plain_words(particles: Floats, form: WordFormat, *, sort: bool, close_gaps: bool = False) -> Words | None:
    """Convert (N, slots, 3) kinematics to words, or return None if the events are not all plain.

    Plain events have finite values, no negative pT and no phi beyond pi. With `close_gaps`, the words are those of
    `regroup`, which leaves no empty slot before a filled one of its kind.
    """
    if particles.dtype != np.float32 and (particles[..., 0] < 0).any():
        return None  # single precision could round it to 0
    with np.errstate(over="ignore"):
        values = np.require(particles, np.float32, ["C", "A"]).ravel().view()
    values.flags.writeable = False  # so that every reader's arrays share one compilation
    limits, turns, roles, follows = _layout_tables(form)
    codes = np.empty(len(values) + _SPARE, np.int16)
    codes[len(values) :] = 0
    if not _round_values(values, form.n_inputs, limits, turns, ROUNDING_OFFSET, codes):
        return None
    words = codes[: len(values)].reshape(len(particles), form.n_slots, 3)
    for collection in form.layout:
        if collection.pt_offset:
            words[:, collection.slots, 0] += particles[:, collection.slots, 0] > 0
    _arrange_events(words, roles, follows & (sort or close_gaps), sort)
    return words
