"""Implements `doubleae generate`, which simulates lepton-filtered events or zero-bias crossings."""

import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from doubleae_trigger.base import (
    FORMAT,
    Floats,
    InputError,
    OutputKind,
    PathLike,
    atomic_hdf5,
    check_output,
    ordered_map,
    progress_bar,
    spans,
    suggestion,
)
from doubleae_trigger.base.schemas import Written
from doubleae_trigger.events import GLOBAL_TRIGGER, N_SLOTS, with_classes
from doubleae_trigger.events.readers import BATCH_EVENTS, GENERATED_ORIGIN, PILEUP, words_file
from doubleae_trigger.events.simulation import (
    DETECTORS,
    FIRST,
    MAX_PILEUP,
    OVERLAID_SIGNALS,
    POOL_NAMES,
    POOLS,
    PROCESSES,
    SHIPPED_SEED,
    USUAL_PILEUP,
    ZERO_BIAS,
    Job,
    Mixture,
    plan_blocks,
    run_blocks,
    run_job,
)

MAX_GENERATED_EVENTS = 100_000_000
_FILE_FORMAT = 1


def _was_generated(path: Path) -> bool:
    """Tell whether an HDF5 file's attributes say that `generate` wrote it."""
    with h5py.File(path, "r", locking=False) as file:
        return str(file.attrs.get("origin")) == GENERATED_ORIGIN and "seed" in file.attrs


_GENERATED_EVENTS = OutputKind("a file of events that `doubleae generate` wrote", _was_generated)


def _write_collisions(process: str, events: int, output: Path, seed: int, detector: str, scheduler: str | None) -> None:
    """Simulate lepton-filtered events with Pythia, and write them to an HDF5 file in the ADC2021 layout."""
    if scheduler is None and importlib.util.find_spec("pythia8mc") is None:
        raise InputError("generating needs Pythia; run: pip install 'doubleae-trigger[generate]'")
    if detector not in DETECTORS:
        raise InputError(f"there is no detector '{detector}'; {suggestion(detector, DETECTORS)}")

    def run_jobs(jobs: list[Job]) -> Iterator[Floats]:
        for particles in ordered_map(run_job, jobs, scheduler=scheduler, processes=True):
            bar.update(len(particles))
            yield particles

    with atomic_hdf5(output) as file, progress_bar(process, events) as bar:
        file.attrs.update({"format": _FILE_FORMAT, "origin": GENERATED_ORIGIN, "process": process, "seed": seed})
        file.attrs["detector"] = detector
        file["Particles_Names"] = np.array([b"Pt", b"Eta", b"Phi", b"Class"])
        file["Particles_Classes"] = np.array(
            [b"MET_class_1", b"Four_Ele_class_2", b"Four_Mu_class_3", b"Ten_Jet_class_4"]
        )
        chunks = (min(events, 2000), N_SLOTS, 4)
        dataset = file.create_dataset("Particles", (events, N_SLOTS, 4), np.float64, chunks=chunks, compression=1)
        done = 0
        for particles in run_blocks(plan_blocks(process, events, seed, detector), run_jobs):
            dataset[done : done + len(particles)] = with_classes(particles)
            done += len(particles)


def _checked_mixture(seed: int, pileup: float, signal: str, pool: str) -> Mixture:
    """Check the zero-bias options, and return the `Mixture` that says how to mix the crossings."""
    if not 0 < pileup <= MAX_PILEUP:
        raise InputError(f"`pileup=` must be above 0 and at most {MAX_PILEUP:g}, not {pileup:g}")
    if signal and signal not in OVERLAID_SIGNALS:
        raise InputError(f"there is no signal '{signal}' to lay over crossings; {suggestion(signal, OVERLAID_SIGNALS)}")
    if pool not in POOL_NAMES:
        raise InputError(f"there is no pool '{pool}'; {suggestion(pool, POOL_NAMES)}")
    signal_name = f"signal_{signal}" if signal else ""
    return Mixture(pool, (float(pileup), float(pileup)), seed, signal_name)


def _write_crossings(mixture: Mixture, events: int, output: Path, scheduler: str | None) -> None:
    """Mix `events` zero-bias crossings, and write their words and their pile-up to an HDF5 file."""
    origin = {"origin": GENERATED_ORIGIN, "process": ZERO_BIAS, "pool": mixture.pool, "signal": mixture.signal}
    n_blocks = -(-events // BATCH_EVENTS)  # rounded up
    blocks = ordered_map(partial(mixture.block, form=GLOBAL_TRIGGER), range(n_blocks), scheduler=scheduler)
    with (
        words_file(output, events, GLOBAL_TRIGGER, {**origin, "seed": mixture.seed}) as file,
        progress_bar(ZERO_BIAS, events) as bar,
    ):
        for block, (first, last) in zip(blocks, spans(0, events, BATCH_EVENTS), strict=True):
            file["words"][first:last] = block.particles[: last - first]
            file[PILEUP][first:last] = block.identifiers[PILEUP][: last - first]
            bar.update(last - first)


def generate(
    process: str,
    events: int,
    output: PathLike,
    *,
    seed: int = 1,
    scheduler: str | None = None,
    pileup: float | None = None,
    signal: str | None = None,
    pool: str | None = None,
    detector: str | None = None,
    force: bool = False,
) -> Written:
    """Simulate lepton-filtered events with Pythia, or mix zero-bias crossings from the shipped collisions.

    It may start processes, so a script must call it under `if __name__ == "__main__":`.

    Args:
        process: "zero-bias" for unfiltered crossings. Otherwise "background", one of its parts such as "ttbar", or
            a signal such as "a4l".
        events: The number of events that pass the lepton filter, or of crossings. It is at most 100 million.
        output: The HDF5 file to write.
        seed: The random seed. No seed repeats the shipped sample.
        scheduler: The address of a Dask scheduler. By default the local cores do the work.
        pileup: For zero-bias, the mean number of collisions in a crossing. It is 60 by default, and at most 200.
        signal: For zero-bias, a process of which one collision is laid over every crossing. By default none is.
        pool: For zero-bias, the collisions to mix: "test" (the default), "validation" or "train".
        detector: For lepton-filtered events, the detector: "first" (the default, and the shipped sample's) or
            "second".
        force: Whether the output may replace a file of another kind.

    Returns:
        A dictionary with the `output` file and its number of `events`.

    Raises:
        InputError: An option is unknown, out of range or not for this process, or Pythia is needed and missing.

    Example:
        >>> result = dae.generate("zero-bias", 1000, "crossings.h5", pileup=45)
        >>> result["output"], result["events"]
        ('crossings.h5', 1000)
    """
    known = (ZERO_BIAS, "background", *PROCESSES)
    if process not in known:
        raise InputError(f"there is no process '{process}'; {suggestion(process, known)}")
    if not 1 <= events <= MAX_GENERATED_EVENTS or not 0 <= seed < SHIPPED_SEED:
        raise InputError(f"`events=` must be from 1 to {MAX_GENERATED_EVENTS:,}, and `seed=` from 0 to 2**63 - 1")
    if process == ZERO_BIAS and detector is not None:
        raise InputError(f"`detector=` goes with the lepton-filtered processes, not with {ZERO_BIAS}")
    check_output(Path(output), _GENERATED_EVENTS, [POOLS], force=force)
    if process == ZERO_BIAS:
        mixture = _checked_mixture(seed, USUAL_PILEUP if pileup is None else pileup, signal or "", pool or "test")
        _write_crossings(mixture, events, Path(output), scheduler)
    elif (pileup, signal, pool) != (None, None, None):
        raise InputError(f"`pileup=`, `signal=` and `pool=` go with the process {ZERO_BIAS}")
    else:
        _write_collisions(process, events, Path(output), seed, detector or FIRST, scheduler)
    return {"format": FORMAT, "output": str(output), "events": events}
