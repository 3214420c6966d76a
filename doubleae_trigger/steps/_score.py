"""`doubleae score`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger._files import refuse_overwriting
from doubleae_trigger._hdf5 import atomic_hdf5
from doubleae_trigger._parallel import ordered_map
from doubleae_trigger._progress import progress_bar
from doubleae_trigger._results import FORMAT
from doubleae_trigger.core._decision import N_REGIONS, Counters
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.events._layout import Ints
from doubleae_trigger.events._reading import EventFile, PathLike, Paths, expand
from doubleae_trigger.events._words import leading_lepton_pt
from doubleae_trigger.project._folder import load_trained, open_project
from doubleae_trigger.project._scores_file import ScoresWriter
from doubleae_trigger.schemas._commands import Scored

COMPILED_FROM_EVENTS = 250_000  # NumPy scores fewer in well under the time that Numba takes to load


@dataclass(frozen=True)
class _Shard:
    losses: Ints
    lepton_pt: Ints
    identifiers: dict[str, Ints]


def _score_shard(task: tuple[Core, EventFile, int, int]) -> _Shard:
    """All that does not depend on the events before. The counters do, so they run in one place."""
    core, file, start, stop = task
    losses = core.losses
    if file.compiled:
        from doubleae_trigger.core._compiled import fastest

        losses = fastest(core).losses
    parts = [_Shard(losses(b.words), leading_lepton_pt(b.words), b.identifiers) for b in file.batches(start, stop)]
    return _Shard(
        np.concatenate([part.losses for part in parts], axis=1),
        np.concatenate([part.lepton_pt for part in parts]),
        {name: np.concatenate([part.identifiers[name] for part in parts]) for name in parts[0].identifiers},
    )


def score(project: PathLike, files: Paths, output: PathLike, *, scheduler: str | None = None) -> Scored:
    """Give every event the chip's outputs, as if the files were one run that starts from a reset."""
    trained, target = load_trained(open_project(project)), Path(output)
    opened = trained.open_events(files)
    refuse_overwriting([target], [*expand(files), *trained.own_files()])
    n_events = sum(file.source.n_events for file in opened)
    opened = [replace(file, compiled=n_events >= COMPILED_FROM_EVENTS) for file in opened]
    tasks = ((trained.core, file, start, stop) for file in opened for start, stop in file.shards())
    counters, accepted = Counters(), np.zeros(N_REGIONS, int)
    with (
        atomic_hdf5(target) as file,
        progress_bar("scoring", n_events) as bar,
        threadpool_limits(1, "blas"),
    ):
        writer = ScoresWriter(file, n_events)
        for shard in ordered_map(_score_shard, tasks, scheduler=scheduler):
            decisions = counters.decide(shard.losses, shard.lepton_pt, trained.registers)
            writer.append({"loss1": shard.losses[0], "loss2": shard.losses[1], **vars(decisions)}, shard.identifiers)
            accepted += np.bincount(decisions.region[decisions.accept], minlength=N_REGIONS)
            bar.update(len(shard.lepton_pt))
        writer.finish(trained.core_sha256, trained.registers, counters.events)
    return {
        "format": FORMAT,
        "output": str(target),
        "events": n_events,
        "counts": counters.events,
        "accepted": accepted.tolist(),
    }
