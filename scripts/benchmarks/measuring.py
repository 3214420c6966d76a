"""Measures time and memory, and makes the events that the benchmarks work on."""

import contextlib
import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from doubleae_trigger.base import keep_freed_memory, shipped_path
from doubleae_trigger.events import N_SLOTS, Words, with_classes
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.project.datasets import TEST, sample_files

REFERENCE = shipped_path("hls_projects") / "reference"
ADC2021_EVENTS = 13_500_000
RUNS = 5
T = TypeVar("T")


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.4g} s, {self.peak_mb:.0f} MB"


@dataclass(frozen=True)
class Line:
    """Holds one measured figure, its target, and whether it meets that."""

    what: str
    value: float
    target: str
    holds: bool
    detail: str


def at_least(what: str, value: float, target: float, detail: str) -> Line:
    return Line(what, value, f">= {target:g}", value >= target, detail)


def at_most(what: str, value: float, target: float, detail: str = "") -> Line:
    return Line(what, value, f"<= {target:g}", value <= target, detail)


def peak_mb() -> float:
    """Return this process's peak memory. It reads VmHWM, since ru_maxrss starts from the parent's."""
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS, in bytes


def time_call(work: Callable[[], object]) -> Cost:
    start = time.perf_counter()
    work()
    return Cost(time.perf_counter() - start, peak_mb())


def medians_in_turn(*measures: Callable[[], Cost]) -> list[Cost]:
    """Return each measure's median of five runs. They take turns, so that a slow spell meets them all."""
    rounds = [[measure() for measure in measures] for _ in range(RUNS)]
    return [
        Cost(float(np.median([cost.seconds for cost in costs])), max(cost.peak_mb for cost in costs))
        for costs in zip(*rounds, strict=True)
    ]


def time_after_warm_up(*works: Callable[[], object]) -> list[Cost]:
    """Return the median cost of each call in this process, after one call of each that is not timed."""
    for work in works:
        work()
    return medians_in_turn(*(partial(time_call, work) for work in works))


def in_new_process(measure: Callable[..., T], *arguments: Any) -> T:
    """Call `measure` in a new process, whose peak memory is then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), keep_freed_memory) as pool:
        return pool.submit(measure, *arguments).result()


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "doubleae_trigger", *map(str, arguments)], capture_output=True, check=True)


def reference_events(events: int) -> tuple[Trained, Words]:
    trained = load_trained(open_project(REFERENCE))
    return trained, load_words(sample_files(trained, "background", TEST), events)


def events_file(folder: Path, events: int) -> Path:
    """Write the sample, repeated to that many events, as ADC2021 is stored: float64, chunked and compressed."""
    path = folder / f"{events}.h5"
    if not path.exists():
        trained, words = reference_events(2000 * 225)
        particles = with_classes(trained.design.words.kinematics(words))
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset(
                "Particles", (events, N_SLOTS, 4), float, chunks=(2000, N_SLOTS, 4), compression=1
            )
            dataset[: len(particles)] = particles
            for start in range(len(particles), events, 2000):  # copied without compressing each again
                mask, chunk = dataset.id.read_direct_chunk((start % len(particles), 0, 0))
                dataset.id.write_direct_chunk((start, 0, 0), chunk, mask)
    return path
