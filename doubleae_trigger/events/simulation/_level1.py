"""Simulates a parametrised Level-1 trigger, from a crossing's collisions to the Global Trigger's words.

docs/presets.md describes it. All that is rare in a jet, such as a hard photon or a muon, is drawn anew each
time that its collision is used. Stored with the collision, it would come back with it again and again.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from doubleae_trigger.base import Ints, jit_borrowing
from doubleae_trigger.events import WordFormat, Words
from doubleae_trigger.events.simulation._pools import LEAST_PT_GEV, PHI_STEPS, PT_STEP

# Numba's cache notices changes to this file alone, so the loops use no name of another.
_JET, _ELECTRON, _MUON = range(3)  # as in a pool
_EGAMMAS, _MUONS, _TAUS, _JETS = range(4)
_TURN = 144  # steps of phi
_MOST_CANDIDATES = 1024  # in one crossing
_STEP = np.uint64(0x9E3779B97F4A7C15)  # advances the random state
_TABLE = 4096  # values of each distribution, at equal steps of its quantiles
# The rows of `_response_tables`.
_NORMAL, _EGAMMA_SHARE, _TAU_SHARE, _MUON_SHARE, _SOFT_MUON_GEV, _TRUE_GEV, _WIDTH, _SEEDED, _COS, _SIN = range(10)
# The largest |eta| of each kind of object, and the largest boost, in the calorimeter's steps of eta.
_HT_ETA, _TAU_ETA, _EGAMMA_ETA, _MUON_ETA, _JET_ETA, _MOST_BOOST = 55, 53, 60, 56, 114, 4
_USUAL_GEV = 3500.0  # the sum of pT in a crossing at a pile-up of 60
_TOWERS_PER_GEV = 0.17
_SOFT_MUONS_PER_GEV = 7.5e-5
_JET_NOISE_GEV, _MET_NOISE_GEV = 8.0, 14.0  # in such a crossing; they grow with the root of that sum


@cache
def _response_tables() -> Any:
    """Tabulate what the compiled loops look up: quantiles of distributions, and functions of the pT and phi codes."""
    assert PHI_STEPS == _TURN
    steps = np.arange(_TABLE)
    u = (steps + 0.5) / _TABLE
    true_gev = LEAST_PT_GEV * PT_STEP ** np.minimum(steps, 255)
    rows = (
        ndtri(u),
        betaincinv(1.5, 5.5, u),
        betaincinv(6.0, 4.5, u),
        betaincinv(1.5, 6.0, u),
        # Mostly decays in flight, and a tail of badly measured ones.
        1.0 + 2.2 * (u / (1 - u)) ** 0.45 * np.maximum((0.03 / (1 - u)) ** 0.3, 1),
        true_gev,
        np.hypot(0.12, 0.9 / np.sqrt(true_gev)),
        _TABLE / (1 + (21 / true_gev) ** 3.3),  # how often a jet has a tower that seeds it
        np.cos(steps * 2 * np.pi / _TURN),
        np.sin(steps * 2 * np.pi / _TURN),
    )
    return np.array(rows, np.float32)


@jit_borrowing
def _mix_bits(state: Any) -> Any:
    """Turn a state into 64 random bits, by SplitMix64.

    A crossing's numbers follow from its own seed, so no layout or batch size changes them.
    """
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@jit_borrowing
def _table_index(bits: Any, index: int) -> Any:
    """Return one of the five 12-bit table indices that 64 random bits hold."""
    return np.int64((bits >> np.uint64(12 * index)) & np.uint64(_TABLE - 1))


@jit_borrowing
def _sort_key(passes: Any, code: int, eta: int, phi: int) -> Any:
    """Pack an object into one number that sorts by pT, then eta, then phi. Return 0 unless it `passes`."""
    return ((code << 20) | ((eta + 256) << 10) | phi) * passes


@jit_borrowing
def _draw_collision(bits: Any, n_even: int, cumulative: Any, guide: Any) -> Any:
    """Draw the index of a collision from random `bits`, in proportion to the pool's weights.

    The first `n_even` are the soft collisions, which have equal weights. That spares nearly every draw the search.
    """
    u = np.int64(bits >> np.uint64(24)) * 2.0**-40
    if u < cumulative[np.uint64(n_even - 1)]:
        return np.uint64(np.int64(u * (n_even / cumulative[np.uint64(n_even - 1)])))
    index = np.uint64(guide[np.int64(u * len(guide))])
    while cumulative[index] <= u:
        index += np.uint64(1)
    return index


@jit_borrowing
def _gather_candidates(bits: Any, candidates: Any, first: Any, count: int, gathered: Any, filled: int) -> int:
    """Append a collision's candidates to the `filled` rows of `gathered`, and return the new number of rows.

    At random, the collision is turned in phi, mirrored in eta and phi, and boosted a little.
    """
    turn, boost = (
        (_table_index(bits, 0) * _TURN) >> 12,
        ((_table_index(bits, 1) * (2 * _MOST_BOOST + 1)) >> 12) - _MOST_BOOST,
    )
    eta_sign, phi_sign = 2 * (_table_index(bits, 2) & 1) - 1, (_table_index(bits, 2) & 2) - 1
    count = min(count, _MOST_CANDIDATES - filled)
    for index in range(count):
        row, at = np.uint64(first + index), np.uint64(filled + index)
        phi = phi_sign * candidates[row, 3] + turn
        gathered[at, 0], gathered[at, 1] = candidates[row, 0], candidates[row, 1]
        gathered[at, 2] = eta_sign * candidates[row, 2] + boost
        gathered[at, 3] = phi + _TURN * (np.int64(phi < 0) - np.int64(phi >= _TURN))
    return filled + count


@jit_borrowing
def _measure_candidates(
    state: Any, gathered: Any, count: int, tables: Any, noise: Any, keys: Any
) -> tuple[Any, Any, int]:
    """Measure each candidate as an e/gamma, a muon, a tau and a jet, and write their sort keys into `keys`.

    Return the x and y of the pT that the calorimeter missed, in GeV, and the code of HT.
    """
    x, y, ht, one = np.float32(0), np.float32(0), 0, np.float32(1)
    for row in range(count):
        kind, code, eta, phi = gathered[row, 0], np.uint64(gathered[row, 1]), gathered[row, 2], gathered[row, 3]
        state += _STEP
        bits = _mix_bits(state)
        true, normal, chance = tables[_TRUE_GEV, code], tables[_NORMAL, _table_index(bits, 0)], _table_index(bits, 1)
        seen = egamma = tau = muon = np.float32(0)
        if kind == _JET:
            spread = tables[_WIDTH, code] * normal
            seen = true * (one + spread * (one + np.float32(0.25) * spread))
            egamma = seen * tables[_EGAMMA_SHARE, _table_index(bits, 2)]
            tau = max(seen * tables[_TAU_SHARE, _table_index(bits, 3)], egamma)
            if _table_index(bits, 4) < min(true, np.float32(100)) * np.float32(2):
                muon = true * tables[_MUON_SHARE, _table_index(_mix_bits(bits), 0)]
        elif kind == _ELECTRON:
            seen = tau = true * (one + np.float32(0.05) * normal)
            egamma = seen * np.float32(chance < 0.95 * _TABLE)
        elif kind == _MUON and chance < 0.93 * _TABLE:
            muon = true * np.exp(np.float32(0.15) * normal)
        x += (true - seen) * tables[_COS, np.uint64(phi)]
        y += (true - seen) * tables[_SIN, np.uint64(phi)]
        egamma_code, tau_code = min(int(egamma + egamma), 511), min(int(tau + tau), 511)
        keys[_EGAMMAS, row] = _sort_key((egamma_code >= 4) & (abs(eta) <= _EGAMMA_ETA), egamma_code, eta, phi)
        keys[_TAUS, row] = _sort_key((tau_code >= 6) & (abs(eta) <= _TAU_ETA), tau_code, eta, phi)
        keys[_MUONS, row] = keys[_JETS, row] = 0
        if muon >= 3:
            keys[_MUONS, row] = _sort_key(abs(eta) <= _MUON_ETA, min(int(2 * muon) + 1, 511), 4 * eta, 4 * phi)
        if chance < tables[_SEEDED, code] and kind <= _ELECTRON and abs(eta) <= _JET_ETA:
            jet = int(2 * (seen + noise * (np.float32(0.6) + tables[_NORMAL, _table_index(_mix_bits(bits), 1)])))
            keys[_JETS, row] = _sort_key(jet > 0, min(jet, 2047), eta, phi)
            ht += jet * (jet > 60 and abs(eta) <= _HT_ETA)
    return x, y, ht


@jit_borrowing
def _add_soft_muons(bits: Any, mean: float, tables: Any, keys: Any, count: int) -> int:
    """Append a Poisson number of soft muons to the `count` muon keys, and return the new number of keys."""
    chance, least = 1.0, np.exp(-mean)
    while count < keys.shape[1]:
        bits = _mix_bits(bits + _STEP)
        chance *= (_table_index(bits, 0) + 0.5) / _TABLE
        if chance < least:
            break
        eta = int(4 * _MUON_ETA * (_table_index(bits, 1) / _TABLE) ** 0.35) * (2 * (_table_index(bits, 2) & 1) - 1)
        code = min(int(2 * tables[_SOFT_MUON_GEV, _table_index(bits, 3)]) + 1, 511)
        keys[_MUONS, count] = _sort_key(True, code, eta, (_table_index(bits, 4) * 4 * _TURN) >> 12)
        count += 1
    return count


@jit_borrowing
def _write_hardest(words: Any, event: int, first: int, size: int, keys: Any, count: int) -> None:
    """Unpack the largest of `count` sort keys, in falling order, into an event's `size` slots from `first` on."""
    below = np.int32(2**31 - 1)
    for slot in range(first, first + size):
        key = np.int32(0)
        for index in range(count):
            key = max(key, keys[index] if keys[index] < below else np.int32(0))
        if key == 0:
            break
        words[event, slot, 0], words[event, slot, 1], words[event, slot, 2] = (
            key >> 20,
            ((key >> 10) & 1023) - 256,
            key & 1023,
        )
        below = key


@jit_borrowing
def _simulate_crossings(
    words: Any, sizes: Any, seeds: Any, collisions: Any, pool: Any, signal: Any, tables: Any, scratch: Any
) -> None:
    """Fill `words` with a crossing for each seed: draw its collisions, gather their candidates, and measure those.

    `collisions` has each crossing's number of them, and `sizes` the slots for e/gammas, muons, taus and jets.
    """
    (headers, candidates, n_even, cumulative, guide), (drawn, gathered, keys) = pool, scratch
    for event in range(len(words)):
        state, total_gev, count, n_busy = seeds[event], 0, 0, 0
        for draw in range(collisions[event]):
            state += _STEP
            drawn[0, draw] = _draw_collision(_mix_bits(state), n_even, cumulative, guide)
        for draw in range(collisions[event]):
            index = np.uint64(drawn[0, draw])
            total_gev += headers[index, 2]
            drawn[1, draw], drawn[2, draw] = headers[index, 0], headers[index, 1]
        # Row 0 of `drawn` now becomes a list of the draws that have candidates.
        for draw in range(collisions[event]):
            drawn[0, np.uint64(n_busy)] = draw
            n_busy += drawn[2, draw] > 0
        if len(signal[1]):
            index = _draw_collision(_mix_bits(state + np.uint64(1)), signal[2], signal[3], signal[4])
            count = _gather_candidates(
                _mix_bits(state + np.uint64(2)), signal[1], signal[0][index, 0], signal[0][index, 1], gathered, 0
            )
            total_gev += signal[0][index, 2]
        for place in range(n_busy):
            state += _STEP
            draw = drawn[0, place]
            count = _gather_candidates(_mix_bits(state), candidates, drawn[1, draw], drawn[2, draw], gathered, count)
        noise_scale, bits = np.float32(np.sqrt(total_gev / _USUAL_GEV)), _mix_bits(state + np.uint64(3))
        x, y, ht = _measure_candidates(state, gathered, count, tables, np.float32(_JET_NOISE_GEV) * noise_scale, keys)
        n_muons = _add_soft_muons(bits, _SOFT_MUONS_PER_GEV * total_gev, tables, keys, count)
        x += _MET_NOISE_GEV * noise_scale * tables[_NORMAL, _table_index(bits, 0)]
        y += _MET_NOISE_GEV * noise_scale * tables[_NORMAL, _table_index(bits, 1)]
        met, met_phi = (
            np.int64(2 * np.sqrt(x * x + y * y)),
            np.int64((np.arctan2(y, x) / (2 * np.pi) + 1) * _TURN + 0.5),
        )
        words[event, 0, 0], words[event, 0, 2] = min(met, 4095), met_phi % _TURN * (met > 0)
        at, towers = 1, _TOWERS_PER_GEV * total_gev
        for kind in range(4):
            _write_hardest(words, event, at, sizes[kind], keys[kind], n_muons if kind == _MUONS else count)
            at += sizes[kind]
        words[event, at, 0] = min(ht, 4095)
        words[event, at + 1, 0] = min(
            max(int(towers + np.sqrt(towers) * tables[_NORMAL, _table_index(bits, 2)]), 0), 8191
        )


def respond(form: WordFormat, seeds: Any, collisions: Ints, pool: tuple[Any, ...], signal: tuple[Any, ...]) -> Words:
    """Simulate the Level-1 words of a crossing for each seed, with that many `collisions` from `pool`.

    Each also gets one collision from `signal`, unless that is empty. `form` must have the Global Trigger's collections
    in their order, perhaps with fewer slots.
    """
    words = form.empty(len(seeds))
    sizes = np.array([c.size for c in form.layout[1:5]])
    shapes = (3, collisions.max()), (_MOST_CANDIDATES, 4), (4, _MOST_CANDIDATES)
    scratch = tuple(np.zeros(shape, np.int32) for shape in shapes)
    _simulate_crossings(words, sizes, seeds, collisions, pool, signal, _response_tables(), scratch)
    return words
