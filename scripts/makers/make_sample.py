"""Rebuilds the shipped sample, in about 90 minutes of one core: `python -m scripts.makers.make_sample`."""

from collections.abc import Callable, Iterable

import numpy as np

from doubleae_trigger.base import Floats, ordered_map
from doubleae_trigger.base.schemas import SAMPLE_LABEL
from doubleae_trigger.events import WordFormat, arrange, digitise
from doubleae_trigger.events.readers._packed import write_packed
from doubleae_trigger.events.simulation import (
    FIRST,
    HEAVY_SIGNALS,
    SHIPPED_SEED,
    SIGNALS,
    Job,
    plan_blocks,
    run_blocks,
    run_job,
)
from doubleae_trigger.events.simulation._pythia import SECOND
from doubleae_trigger.project.datasets import (
    CALIBRATION,
    CHOICE,
    SECOND_DETECTOR,
    TEST,
    TRAIN,
    VALIDATION,
)
from doubleae_trigger.project.datasets._sample import SAMPLE

# Each run's process, detector and seed, and the files that its events fill in order.
RUNS = [
    ("background", FIRST, 1, {TRAIN: 550_000, VALIDATION: 50_000}),
    ("background", FIRST, 2, {CALIBRATION: 250_000}),
    ("background", FIRST, 3, {CHOICE: 200_000}),
    *((signal, FIRST, 4, {VALIDATION: 2000, CHOICE: 3000}) for signal in SIGNALS),
    *((signal, FIRST, 4, {VALIDATION: 2000}) for signal in HEAVY_SIGNALS),
    *((signal, FIRST, 11, {TEST: 3000}) for signal in (*SIGNALS, *HEAVY_SIGNALS)),
    ("background", FIRST, 10, {TEST: 1_000_000}),
    ("background", SECOND, 7, {SECOND_DETECTOR: 300_000}),
]


def simulate(jobs: list[Job]) -> Iterable[Floats]:
    return ordered_map(run_job, jobs, processes=True)


def main(run_jobs: Callable[[list[Job]], Iterable[Floats]] = simulate) -> None:
    """Simulate each of the RUNS, and write its events to the files of its splits."""
    form = WordFormat()
    for process, detector, seed, splits in RUNS:
        blocks = plan_blocks(process, sum(splits.values()), SHIPPED_SEED + seed, detector)
        words = arrange(digitise(np.concatenate(list(run_blocks(blocks, run_jobs))), form), form, sort=True)
        for split, part in zip(splits, np.split(words, np.cumsum(list(splits.values()))), strict=False):
            origin = f"{process}, {detector} detector: {SAMPLE_LABEL}"
            write_packed(SAMPLE / f"{process}_{split}.h5", part, form, origin)


if __name__ == "__main__":
    main()
