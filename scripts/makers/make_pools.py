"""Makes the shipped pools of collisions again. It needs Pythia, and about half an hour of one core.

With a name, it makes one further pool of background, whose collisions follow from that name. That is for a figure on
collisions that steered nothing: `python -m scripts.makers.make_pools fresh`, and `--pool fresh` for zero_bias_study.
"""

import sys
import zlib
from dataclasses import replace

from doubleae_trigger.base import ordered_map
from doubleae_trigger.events.simulation import OVERLAID_SIGNALS, POOL_NAMES, POOLS
from doubleae_trigger.events.simulation._collisions import BUSY, SOFT, PoolJob, run_pool_job
from doubleae_trigger.events.simulation._pools import Pool, write_pool

JOB_COLLISIONS = 20_000
BACKGROUND = {SOFT: 20_000, BUSY: 40_000, "hard": 240_000, "w": 4000, "z": 2000, "ttbar": 1000}
SIGNAL_COLLISIONS = 3000


def make(name: str, processes: dict[str, int], seed: int = 0) -> None:
    """Simulate so many collisions of each process with Pythia, and write them as the pool `name`."""
    jobs = [
        PoolJob(process, min(JOB_COLLISIONS, total - done), zlib.crc32(f"{name} {process} {done}".encode(), seed))
        for process, total in processes.items()
        for done in range(0, total, JOB_COLLISIONS)
    ]
    parts = zip(jobs, ordered_map(run_pool_job, jobs, processes=True), strict=True)
    shares = [replace(part, weights=part.weights * job.collisions / processes[job.process]) for job, part in parts]
    write_pool(POOLS / f"{name}.h5", Pool.join_pools(shares))


if __name__ == "__main__":
    further = sys.argv[1:]
    for pool in further or POOL_NAMES:
        make(pool, BACKGROUND)
    for signal in () if further else OVERLAID_SIGNALS:
        make(f"signal_{signal}", {signal: SIGNAL_COLLISIONS}, seed=1)
