"""Implements `doubleae score`, which gives every event of some files the chip's outputs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger.base import (
    FORMAT,
    Bools,
    Ints,
    PathLike,
    Paths,
    atomic_hdf5,
    check_output,
    ordered_map,
    progress_bar,
)
from doubleae_trigger.base.schemas import Scored
from doubleae_trigger.commands.readout import SCORES, Columns, ScoresWriter, column_types
from doubleae_trigger.events import own_features
from doubleae_trigger.events.readers import Batch, EventFile, local_files
from doubleae_trigger.model import N_REGIONS, Counters, Registers, Scorer
from doubleae_trigger.project import load_trained, open_project


@dataclass(frozen=True)
class Shard:
    """Holds, for a stretch of consecutive events, those outputs that do not depend on earlier events."""

    losses: Ints
    category: Ints
    selected: Bools
    identifiers: dict[str, Ints]
    kinematics: Columns

    @property
    def columns(self) -> Columns:
        """Return the losses, preselection, category and kinematics, named as the datasets of a scores file."""
        loss1, loss2 = self.losses
        return {"loss1": loss1, "loss2": loss2, "selected": self.selected, "category": self.category, **self.kinematics}

    def decide(self, scorer: Scorer, counters: Counters, registers: Registers) -> Columns:
        """Return the columns `region` and `accept`, and advance `counters`, which run on from the shard before."""
        outputs = scorer.decide(counters, self.losses, self.category, self.selected, registers)
        return {"region": outputs.region, "accept": outputs.accept}


def _score_batch(scorer: Scorer, lepton_pt_code: int, batch: Batch, kinematics: bool) -> Shard:
    """Compute the losses, categories and preselection of one batch, and its kinematics if asked."""
    category, selected, features = scorer.traits(batch.words, lepton_pt_code, kinematics=kinematics)
    columns = vars(features) | own_features(batch.words, scorer.core.form) if features else {}
    return Shard(scorer.losses(batch.words), category, selected, batch.identifiers, columns)


def score_shard(task: tuple[Scorer, int, EventFile, int, int, bool]) -> Shard:
    """Score a range of a file's events, as far as that needs no earlier events, so that shards can run in parallel.

    The task is (scorer, lepton pT cut, file, start, stop, whether to add kinematics). The prescalers' counters do
    depend on earlier events, so `Shard.decide` runs them afterwards, in one place.
    """
    scorer, lepton_pt_code, file, start, stop, kinematics = task
    parts = [_score_batch(scorer, lepton_pt_code, batch, kinematics) for batch in file.batches(start, stop)]
    if len(parts) == 1:
        return parts[0]
    return Shard(
        np.concatenate([part.losses for part in parts], axis=1),
        np.concatenate([part.category for part in parts]),
        np.concatenate([part.selected for part in parts]),
        {name: np.concatenate([part.identifiers[name] for part in parts]) for name in parts[0].identifiers},
        {name: np.concatenate([part.kinematics[name] for part in parts]) for name in parts[0].kinematics},
    )


def score(
    project: PathLike,
    files: Paths,
    output: PathLike,
    *,
    scheduler: str | None = None,
    kinematics: bool = False,
    force: bool = False,
) -> Scored:
    """Write the chip's outputs for every event to a scores file, as if the files were one run from a reset.

    Args:
        project: The folder of a trained project.
        files: The events files, as paths or URLs.
        output: The HDF5 scores file to write.
        scheduler: The address of a Dask scheduler. By default the local cores do the work.
        kinematics: Whether to add MET, HT, the leading objects and the counts of objects, for `estimate` to cut on
            and bin in.
        force: Whether the output may replace a file of another kind. It never replaces an input.

    Returns:
        A dictionary with the `output` file and its number of `events`. For regions 0 to 3, `counts` gives the
        selected events before the prescale, `category_counts` the same for each category, and `accepted` the
        events that the trigger keeps.

    Raises:
        InputError: A file cannot be read as events, or the output would replace a file that it may not.

    Example:
        >>> result = dae.score("my_trigger", "events.npy", "scores.h5", kinematics=True)
        >>> result["accepted"][3] == result["counts"][3]  # The signal region is not prescaled.
        True
    """
    trained = load_trained(open_project(project))
    target = Path(output)
    check_output(target, SCORES, [*local_files(files), *trained.own_files()], force=force)
    opened = trained.open_events(files)
    n_events = sum(file.source.n_events for file in opened)
    scorer = Scorer(trained.core, n_events)
    opened = list(map(scorer.with_matching_reader, opened))
    counters = Counters()
    accepted = np.zeros(N_REGIONS, int)
    with (
        atomic_hdf5(target) as file,
        progress_bar("scoring", n_events) as bar,
        threadpool_limits(1, "blas"),
    ):
        writer = ScoresWriter(file, n_events, column_types(trained.core.form, kinematics=kinematics))
        lepton_pt_code = trained.registers.lepton_pt_code
        tasks = ((scorer, lepton_pt_code, each, *span, kinematics) for each in opened for span in each.shards())
        for shard in ordered_map(score_shard, tasks, scheduler=scheduler):
            columns = shard.columns | shard.decide(scorer, counters, trained.registers)
            writer.append(columns, shard.identifiers)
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
