"""Rebuilds the shipped sample: `python -m scripts.make_sample`. It takes about three hours of one core."""

from collections.abc import Callable

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.base._parallel import ordered_map
from doubleae_trigger.datasets._sample import CALIBRATION, FORMER_TEST, SAMPLE, SAMPLE_LABEL, TEST, TRAIN, VALIDATION
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import arrange, digitise
from doubleae_trigger.generator._plan import plan_blocks, run_blocks
from doubleae_trigger.generator._processes import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.generator._pythia import run_job
from doubleae_trigger.readers._packed import write_packed

# Each run's process and seed, and the files that its events fill in order.
RUNS = [
    ("background", 1, {TRAIN: 450_000, VALIDATION: 50_000}),
    ("background", 2, {CALIBRATION: 200_000}),
    ("background", 3, {FORMER_TEST: 400_000}),
    ("background", 5, {f"{TRAIN}_2": 900_000}),
    ("background", 8, {TEST: 1_000_000}),
    *((signal, 4, {VALIDATION: 2000, FORMER_TEST: 3000}) for signal in SIGNALS),
    *((signal, 4, {VALIDATION: 2000}) for signal in HEAVY_SIGNALS),
    *((signal, 6, {TEST: 3000}) for signal in (*SIGNALS, *HEAVY_SIGNALS)),
]


def simulate(process: str, events: int, seed: int) -> Floats:
    blocks = run_blocks(plan_blocks(process, events, seed), lambda jobs: ordered_map(run_job, jobs, processes=True))
    return np.concatenate(list(blocks))


def main(events_of: Callable[[str, int, int], Floats] = simulate) -> None:
    form = WordFormat()
    for process, seed, splits in RUNS:
        words = arrange(digitise(events_of(process, sum(splits.values()), seed), form), form, sort=True)
        for split, part in zip(splits, np.split(words, np.cumsum(list(splits.values()))), strict=False):
            write_packed(SAMPLE / f"{process}_{split}.h5", part, form, f"{process}, seed {seed}: {SAMPLE_LABEL}")


if __name__ == "__main__":
    main()
