"""Finds events that an estimate would count twice: in two runs, in a run and its reference, or in a reference."""

import hashlib
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._weighted import ReferenceEvents
from doubleae_trigger.base import InputError, Ints
from doubleae_trigger.events import fingerprints
from doubleae_trigger.model import SIGNAL_REGION

_IN_A_ROW = 4  # single events often have equal losses by chance, and this many in a row do not
_CHANCE_SHARE = 0.01  # of a run's sequences may match by chance, if the core's losses take few values
_MOST_IN_A_REFERENCE = 0.1  # of a run's signal region
_MOST_SHARED, _LEAST_TO_MATCH = 0.5, 50  # for losses alone, as a share of at least so many
_LEAST_DISTINCT = 0.9  # of the losses, or they match too often by chance
_MOST_PAIRED = 20  # with more runs, comparing each pair would take too long
_TELLING = ("met", "ht", "lepton_pt", "lepton_eta")  # as many as _IN_A_ROW
_MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=_IN_A_ROW)


def _packed_losses(losses: Ints) -> Ints:
    """Pack each event's two losses into one 64-bit number."""
    return np.asarray((losses[0].astype(np.int64) << 32) + losses[1], np.int64)


def _sequence_hashes(packed: Ints) -> Ints:
    """Return the distinct hashes of all stretches of consecutive events whose losses all differ."""
    if len(packed) < _IN_A_ROW:
        return np.zeros(0, np.int64)
    windows = sliding_window_view(packed, _IN_A_ROW)
    all_differ = np.diff(np.sort(windows)).all(axis=1)
    return np.unique(windows[all_differ] @ _MULTIPLIERS)


def _are_mostly_shared(first: Ints, second: Ints) -> bool:
    """Say whether most packed losses of the smaller set are in the other, in any order, and not by chance.

    Chance gives matches about twice as often as the larger set repeats a value, so coarse losses can show nothing.
    """
    smaller, larger = sorted((first, second), key=len)
    distinct = np.unique(larger)
    if len(smaller) < _LEAST_TO_MATCH or len(distinct) < _LEAST_DISTINCT * len(larger):
        return False
    return bool(np.isin(smaller, distinct).mean() > _MOST_SHARED)


def _overlap_error(first: Run, second: Run) -> InputError:
    return InputError(f"{first.name} and {second.name} hold the same events, which would count twice; leave one out")


def check_distinct(runs: list[Run]) -> None:
    """Raise InputError if two runs hold the same events.

    It finds a copy in any order, and a run that shares a stretch of events with another under any registers.
    """
    if len(runs) < 2:
        return
    run_by_hash: dict[str, Run] = {}
    for run in runs:
        key = hashlib.sha256(np.sort(_packed_losses(run.losses)).tobytes()).hexdigest()
        if run.losses.size and run_by_hash.setdefault(key, run) is not run:
            raise _overlap_error(run_by_hash[key], run)
    # Every run keeps all events above the tightest thresholds, whatever its prescales.
    tightest = np.max([run.registers.thresholds for run in runs], axis=0).tolist()
    kept_by_all = [_packed_losses(run.losses)[run.regions(tightest) == SIGNAL_REGION] for run in runs]
    for one, other in combinations(range(len(runs)) if len(runs) <= _MOST_PAIRED else (), 2):
        if _are_mostly_shared(kept_by_all[one], kept_by_all[other]):
            raise _overlap_error(runs[one], runs[other])
    sequences = list(map(_sequence_hashes, kept_by_all))
    owners = np.repeat(np.arange(len(runs)), [len(hashes) for hashes in sequences])
    _, first, places = np.unique(np.concatenate(sequences), return_index=True, return_inverse=True)
    first_owners = owners[first[places]]  # the earliest run that has each sequence
    run_pairs, n_shared = np.unique(np.stack([first_owners, owners]), axis=1, return_counts=True)
    for (earlier, later), count in zip(run_pairs.T, n_shared, strict=True):
        if earlier != later and count > _CHANCE_SHARE * min(len(sequences[earlier]), len(sequences[later])):
            raise _overlap_error(runs[earlier], runs[later])


def _shared_share(first: Ints, second: Ints) -> float:
    """Return the share of the smaller set of distinct values that the other has too, or 0 if that is only a few."""
    shared = len(np.intersect1d(first, second))
    return shared / min(len(np.unique(first)), len(np.unique(second))) if shared >= _IN_A_ROW else 0.0


def run_within(reference: ReferenceEvents, runs: list[Run]) -> Run | None:
    """Return a run whose events a reference simulation holds, or None if there is none."""
    columns = reference.events.columns
    rows = columns["region"] == SIGNAL_REGION
    theirs = _packed_losses(np.stack([columns["loss1"][rows], columns["loss2"][rows]]))
    for run in runs:
        own = run.regions(reference.registers.thresholds) == SIGNAL_REGION
        ours = _packed_losses(run.losses)[own]
        shared = _shared_share(_sequence_hashes(ours), _sequence_hashes(theirs))
        if run.variables.keys() >= set(_TELLING):
            # With the kinematics, single events tell, in any order.
            keys = (
                losses
                + np.rint(1000 * np.column_stack([table[name][kept] for name in _TELLING])).astype(int) @ _MULTIPLIERS
                for losses, table, kept in ((ours, run.variables, own), (theirs, columns, rows))
            )
            shared = max(shared, _shared_share(*keys))
        is_a_copy = len(ours) >= _IN_A_ROW and np.array_equal(np.sort(ours), np.sort(theirs))
        if shared > _MOST_IN_A_REFERENCE or is_a_copy or _are_mostly_shared(ours, theirs):
            return run
    return None


def check_reference(reference: ReferenceEvents, runs: list[Run], label: str) -> None:
    """Raise InputError if a reference simulation repeats its events, or holds those of one of the runs."""
    hashes = fingerprints(reference.signal_words)
    repeated = len(hashes) - len(np.unique(hashes))
    if repeated > _IN_A_ROW + _CHANCE_SHARE * len(hashes):
        raise InputError(
            f"{label} repeats its events ({repeated:,} of {len(hashes):,} in the signal region), so it would seem more "
            "precise than it is; give each event once, with a weight if it stands for several"
        )
    if run := run_within(reference, runs):
        raise InputError(
            f"{label} holds the events of {run.name}, so a signal in them would be corrected away; "
            "give a simulation without signal as `reference=`"
        )
