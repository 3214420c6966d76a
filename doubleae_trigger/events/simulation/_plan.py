"""Splits a request into seeded jobs, so that the events do not depend on the number of workers."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events.simulation._processes import BACKGROUND_MIX, PROCESSES
from doubleae_trigger.events.simulation._pythia import FIRST, Job

BLOCK_EVENTS = 50_000  # processes are mixed within a block
SHIPPED_SEED = 2**63  # the shipped events have seeds from here on, and `generate` takes none of them


@dataclass(frozen=True)
class Block:
    """Holds the jobs whose events are shuffled together, and the seed of that shuffle."""

    jobs: tuple[Job, ...]
    shuffle_seed: int


def plan_blocks(process: str, events: int, seed: int, detector: str = FIRST) -> list[Block]:
    """Split a request for events into blocks of seeded jobs. The process "background" is a mix of several."""
    mix = BACKGROUND_MIX if process == "background" else {process: 1.0}
    # Each process and each detector gets collisions of its own.
    stream_name = process if detector == FIRST else f"{process} {detector}"
    stream = zlib.crc32(stream_name.encode())
    blocks = []
    for index, start in enumerate(range(0, events, BLOCK_EVENTS)):
        rng = np.random.default_rng([seed, stream, index])
        counts = rng.multinomial(min(BLOCK_EVENTS, events - start), list(mix.values())).tolist()
        jobs = []
        for name, count in zip(mix, counts, strict=True):
            job_events = PROCESSES[name].job_events
            for done in range(0, count, job_events):
                jobs.append(Job(name, min(job_events, count - done), int(rng.integers(2**62)), detector))
        blocks.append(Block(tuple(jobs), int(rng.integers(2**62))))
    return blocks


def run_blocks(blocks: list[Block], run_jobs: Callable[[list[Job]], Iterable[Floats]]) -> Iterator[Floats]:
    """Yield each block's shuffled events. `run_jobs` must return its results in order."""
    results = iter(run_jobs([job for block in blocks for job in block.jobs]))
    for block in blocks:
        particles = np.concatenate([next(results) for _ in block.jobs])
        yield np.random.default_rng(block.shuffle_seed).permutation(particles)
