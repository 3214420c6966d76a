"""Measures how the memory of an estimate grows with its reference simulation."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import doubleae_trigger
from scripts.benchmarks.measuring import REFERENCE, Cost, Line, at_most, in_new_process, reference_events, time_call

_RUN_EVENTS, _REFERENCE_EVENTS = 100_000, 400_000


def _estimate(scores: Path, reference: list[Path]) -> Cost:
    return time_call(partial(doubleae_trigger.estimate, REFERENCE, scores, reference=reference, variable="lepton_pt"))


def reference(folder: Path) -> Iterator[Line]:
    """Estimate a run with one file of reference events and with ten. Each has every pT smeared anew, to be no copy."""
    trained, words = reference_events(_RUN_EVENTS + _REFERENCE_EVENTS)
    run, simulated = np.split(trained.design.words.kinematics(words).astype(np.float32), [_RUN_EVENTS])
    np.save(folder / "run.npy", run)
    doubleae_trigger.score(REFERENCE, folder / "run.npy", folder / "run.h5", kinematics=True)
    files = [folder / f"reference{number}.npy" for number in range(10)]
    for seed, file in enumerate(files):
        smeared = simulated.copy()
        smeared[..., 0] *= np.random.default_rng(seed).lognormal(0, 0.05, smeared.shape[:2])
        np.save(file, smeared)
    small, large = (in_new_process(_estimate, folder / "run.h5", given) for given in (files[:1], files))
    yield at_most("memory with ten times the reference", large.peak_mb / small.peak_mb, 1.3, f"{large}; {small}")
