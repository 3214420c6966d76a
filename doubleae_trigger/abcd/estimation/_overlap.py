"""Finds runs that hold the same events, which the estimate would count twice."""

import hashlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.base import InputError, Ints
from doubleae_trigger.model import SIGNAL_REGION

_IN_A_ROW = 4  # single events often have equal losses by chance, and this many in a row do not
_CHANCE_SHARE = 0.01  # of a run's sequences, for a core whose losses take few values
_MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=_IN_A_ROW)


def _pairs(losses: Ints) -> Ints:
    return np.asarray((losses[0].astype(np.int64) << 32) + losses[1], np.int64)


def _sequences(pairs: Ints) -> Ints:
    """A hash of each stretch of different events."""
    if len(pairs) < _IN_A_ROW:
        return np.zeros(0, np.int64)
    windows = sliding_window_view(pairs, _IN_A_ROW)
    return np.unique(windows[np.diff(np.sort(windows)).all(axis=1)] @ _MULTIPLIERS)


def _refuse(first: Run, second: Run) -> InputError:
    return InputError(f"{first.name} and {second.name} hold the same events, which would count twice; leave one out")


def check_distinct(runs: list[Run]) -> None:
    """Refuses a copy in any order, and a run that shares a stretch of events with another under any registers."""
    if len(runs) < 2:
        return
    whole: dict[str, Run] = {}
    for run in runs:
        key = hashlib.sha256(np.sort(_pairs(run.losses)).tobytes()).hexdigest()
        if run.losses.size and whole.setdefault(key, run) is not run:
            raise _refuse(whole[key], run)
    # Every run keeps all events above the tightest thresholds, whatever its prescales.
    tightest = np.max([run.registers.thresholds for run in runs], axis=0).tolist()
    sequences = [_sequences(_pairs(run.losses)[run.regions(tightest) == SIGNAL_REGION]) for run in runs]
    owners = np.repeat(np.arange(len(runs)), [len(hashes) for hashes in sequences])
    _, first, places = np.unique(np.concatenate(sequences), return_index=True, return_inverse=True)
    shared = np.stack([owners[first[places]], owners])
    for (earlier, later), count in zip(*(a.T for a in np.unique(shared, axis=1, return_counts=True)), strict=True):
        if earlier != later and count > _CHANCE_SHARE * min(len(sequences[earlier]), len(sequences[later])):
            raise _refuse(runs[earlier], runs[later])
