"""`doubleae generate`."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._hdf5 import atomic_hdf5
from doubleae_trigger._parallel import ordered_map
from doubleae_trigger._progress import log, progress_bar
from doubleae_trigger._results import FORMAT
from doubleae_trigger._settings import suggestion
from doubleae_trigger.events._adc2021 import N_SLOTS, with_classes
from doubleae_trigger.events._layout import Floats
from doubleae_trigger.events._reading import PathLike
from doubleae_trigger.generator._plan import GENERATED_ORIGIN, USED_SAMPLE_SEEDS, plan_blocks, run_blocks
from doubleae_trigger.generator._processes import PROCESSES
from doubleae_trigger.generator._pythia import Job, run_job
from doubleae_trigger.schemas._commands import Written

MAX_GENERATED_EVENTS = 100_000_000
_FILE_FORMAT = 1


def generate(process: str, events: int, output: PathLike, *, seed: int = 1, scheduler: str | None = None) -> Written:
    """Simulate events that pass the lepton filter, and write them in the ADC2021 layout."""
    known = ("background", *PROCESSES)
    if process not in known:
        raise InputError(f"there is no process '{process}'; {suggestion(process, known)}")
    if not 1 <= events <= MAX_GENERATED_EVENTS or not 0 <= seed < 2**63:
        raise InputError(f"--events must be from 1 to {MAX_GENERATED_EVENTS:,}, and --seed from 0 to 2**63 - 1")
    if scheduler is None and importlib.util.find_spec("pythia8mc") is None:
        raise InputError("generating needs Pythia; run: pip install 'doubleae-trigger[generate]'")
    if process == "background" and seed in USED_SAMPLE_SEEDS:
        log.warning("seed %d repeats events that the reference has seen; --seed 100 does not", seed)

    def run_jobs(jobs: list[Job]) -> Iterator[Floats]:
        for particles in ordered_map(run_job, jobs, scheduler=scheduler, processes=True):
            bar.update(len(particles))
            yield particles

    with atomic_hdf5(Path(output)) as file, progress_bar(process, events) as bar:
        file.attrs.update({"format": _FILE_FORMAT, "origin": GENERATED_ORIGIN, "process": process, "seed": seed})
        file["Particles_Names"] = np.array([b"Pt", b"Eta", b"Phi", b"Class"])
        file["Particles_Classes"] = np.array(
            [b"MET_class_1", b"Four_Ele_class_2", b"Four_Mu_class_3", b"Ten_Jet_class_4"]
        )
        chunks = (min(events, 2000), N_SLOTS, 4)
        dataset = file.create_dataset("Particles", (events, N_SLOTS, 4), np.float64, chunks=chunks, compression=1)
        done = 0
        for particles in run_blocks(plan_blocks(process, events, seed), run_jobs):
            dataset[done : done + len(particles)] = with_classes(particles)
            done += len(particles)
    return {"format": FORMAT, "output": str(output), "events": events}
