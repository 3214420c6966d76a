"""Rebuilds the shipped sample: `python -m scripts.make_sample`. It takes about an hour and a half of one core."""

from collections.abc import Callable, Iterable

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.base._parallel import ordered_map
from doubleae_trigger.datasets._sample import (
    CALIBRATION,
    CHOICE,
    SAMPLE,
    SAMPLE_LABEL,
    SECOND_DETECTOR,
    TEST,
    TRAIN,
    VALIDATION,
)
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import arrange, digitise
from doubleae_trigger.generator._plan import SHIPPED_SEED, plan_blocks, run_blocks
from doubleae_trigger.generator._processes import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.generator._pythia import FIRST, SECOND, Job, run_job
from doubleae_trigger.readers._packed import write_packed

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
    form = WordFormat()
    for process, detector, seed, splits in RUNS:
        blocks = plan_blocks(process, sum(splits.values()), SHIPPED_SEED + seed, detector)
        words = arrange(digitise(np.concatenate(list(run_blocks(blocks, run_jobs))), form), form, sort=True)
        for split, part in zip(splits, np.split(words, np.cumsum(list(splits.values()))), strict=False):
            origin = f"{process}, {detector} detector: {SAMPLE_LABEL}"
            write_packed(SAMPLE / f"{process}_{split}.h5", part, form, origin)


if __name__ == "__main__":
    main()
