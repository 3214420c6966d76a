"""Compares the host side with its baselines, for `make bench`. `ARGS="disco score"` picks sections.

A time is the median of five runs, which take turns with those of its baseline. Memory is measured in a new process.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import doubleae_trigger
from scripts.benchmarks.estimating import reference
from scripts.benchmarks.measuring import (
    Cost,
    Line,
    at_least,
    at_most,
    command,
    in_new_process,
    medians_in_turn,
    time_after_warm_up,
    time_call,
)
from scripts.benchmarks.scoring import api, score, size
from scripts.benchmarks.training import disco, step, train, train_few


def _generate(path: Path, crossings: int) -> Cost:
    return time_call(lambda: doubleae_trigger.generate("zero-bias", crossings, path, pileup=60))


def generate(folder: Path) -> Iterator[Line]:
    """Time the drawing of zero-bias crossings into a file, with the start of a new process."""
    crossings = 10_000_000
    (cost,) = medians_in_turn(partial(in_new_process, _generate, folder / "crossings.h5", crossings))
    yield at_least("zero-bias crossings a second", crossings / cost.seconds, 200_000, str(cost))


def startup(_: Path) -> Iterator[Line]:
    yield at_most("doubleae --help, s", time_after_warm_up(partial(command, "--help"))[0].seconds, 0.5)


def main(names: list[str]) -> int:
    """Run the named sections, or all, and return 1 if a target was missed."""
    sections = {
        section.__name__: section
        for section in (startup, disco, step, score, api, size, reference, train, train_few, generate)
    }
    if unknown := set(names) - set(sections):
        sys.exit(f"there is no section {unknown.pop()}; choose from {', '.join(sections)}")
    missed = 0
    with TemporaryDirectory() as scratch:
        for line in (line for name in names or sections for line in sections[name](Path(scratch))):
            verdict = "ok" if line.holds else "MISSED"
            print(f"{line.what:<36}{line.value:>9.4g} {line.target:<10}{verdict:<7}{line.detail}", flush=True)
            missed += not line.holds
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
