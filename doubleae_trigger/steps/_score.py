"""`doubleae score`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger.base._arrays import Bools, Ints
from doubleae_trigger.base._files import PathLike, Paths, expand, refuse_overwriting
from doubleae_trigger.base._hdf5 import atomic_hdf5
from doubleae_trigger.base._parallel import ordered_map
from doubleae_trigger.base._progress import progress_bar
from doubleae_trigger.base._results import FORMAT
from doubleae_trigger.core._decision import N_REGIONS, Counters
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.events._features import features
from doubleae_trigger.events._preselection import Preselection
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._folder import Trained, load_trained, open_project
from doubleae_trigger.readers._reading import EventFile
from doubleae_trigger.readout._scores_file import Columns, ScoresWriter
from doubleae_trigger.schemas._commands import Scored

COMPILED_FROM_EVENTS = 250_000  # NumPy scores fewer in well under the time that Numba takes to load


@dataclass(frozen=True)
class _Shard:
    losses: Ints
    category: Ints
    selected: Bools
    identifiers: dict[str, Ints]
    kinematics: Columns


def loss_function(core: Core, file: EventFile) -> Callable[[Words], Ints]:
    if not file.compiled:
        return core.losses

    from doubleae_trigger.core._compiled import fastest

    return fastest(core).losses


def _score_shard(task: tuple[Core, Preselection, EventFile, int, int, bool]) -> _Shard:
    """All that does not depend on the events before. The counters do, so they run in one place."""
    core, preselection, file, start, stop, kinematics = task
    losses, parts = loss_function(core, file), []
    for batch in file.batches(start, stop):
        words, found = batch.words, vars(features(batch.words, core.form)) if kinematics else {}
        parts.append(_Shard(losses(words), core.category(words), preselection.of(words), batch.identifiers, found))
    return _Shard(
        np.concatenate([part.losses for part in parts], axis=1),
        np.concatenate([part.category for part in parts]),
        np.concatenate([part.selected for part in parts]),
        {name: np.concatenate([part.identifiers[name] for part in parts]) for name in parts[0].identifiers},
        {name: np.concatenate([part.kinematics[name] for part in parts]) for name in parts[0].kinematics},
    )


def scored(
    trained: Trained, files: Sequence[EventFile], counters: Counters, kinematics: bool, scheduler: str | None = None
) -> Iterator[tuple[Columns, dict[str, Ints]]]:
    """The chip's outputs and the identifiers, a shard at a time. `counters` run on through them."""
    core, preselection = trained.core, trained.preselection
    tasks = ((core, preselection, file, *span, kinematics) for file in files for span in file.shards())
    for shard in ordered_map(_score_shard, tasks, scheduler=scheduler):
        decisions = counters.decide(shard.losses, shard.category, shard.selected, trained.registers)
        yield (
            {"loss1": shard.losses[0], "loss2": shard.losses[1], **vars(decisions), **shard.kinematics},
            shard.identifiers,
        )


def score(
    project: PathLike, files: Paths, output: PathLike, *, scheduler: str | None = None, kinematics: bool = False
) -> Scored:
    """Give every event the chip's outputs, as if the files were one run that starts from a reset.

    `kinematics` adds MET, HT, the leading objects and the counts of objects, for `estimate` to cut on and bin in.
    """
    trained, target = load_trained(open_project(project)), Path(output)
    opened = trained.open_events(files)
    refuse_overwriting([target], [*expand(files), *trained.own_files()])
    n_events = sum(file.source.n_events for file in opened)
    opened = [replace(file, compiled=n_events >= COMPILED_FROM_EVENTS) for file in opened]
    counters, accepted = Counters(), np.zeros(N_REGIONS, int)
    with (
        atomic_hdf5(target) as file,
        progress_bar("scoring", n_events) as bar,
        threadpool_limits(1, "blas"),
    ):
        writer = ScoresWriter(file, n_events, kinematics=kinematics)
        for columns, identifiers in scored(trained, opened, counters, kinematics, scheduler):
            writer.append(columns, identifiers)
            accepted += np.bincount(columns["region"][columns["accept"]], minlength=N_REGIONS)
            bar.update(len(columns["accept"]))
        counts = counters.events[: len(trained.core.categories)]
        writer.finish(trained.core_sha256, trained.registers, counts)
    return {
        "format": FORMAT,
        "output": str(target),
        "events": n_events,
        "counts": counts.sum(axis=0).tolist(),
        "category_counts": counts.tolist(),
        "accepted": accepted.tolist(),
    }
