"""Implements `doubleae score`, which gives every event of some files the chip's outputs."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger.base import (
    FORMAT,
    Ints,
    PathLike,
    Paths,
    atomic_hdf5,
    check_output,
    log,
    ordered_map,
    progress_bar,
)
from doubleae_trigger.base.schemas import Scored
from doubleae_trigger.commands.readout import SCORES, Columns, ScoresWriter, column_types, run_attributes
from doubleae_trigger.events import Words, own_features
from doubleae_trigger.events.readers import EventFile, local_files
from doubleae_trigger.model import N_REGIONS, Counters, Scorer
from doubleae_trigger.project import Trained, load_trained, open_project, sampling_stride


@dataclass(frozen=True)
class _Shard:
    """Holds, for a stretch of consecutive events, those outputs that do not depend on earlier events."""

    columns: Columns  # the losses, preselection, category and any kinematics, named as in a scores file
    losses: Ints
    identifiers: dict[str, Ints]
    sample: Words  # some events of each batch, for the checks of their ranges
    in_mev: int


def _score_shard(task: tuple[Scorer, int, EventFile, int, int, bool]) -> _Shard:
    """Score a range of a file's events, as far as that needs no earlier events, so that shards can run in parallel.

    The task is (scorer, lepton pT cut, file, start, stop, whether to add kinematics).
    """
    scorer, lepton_pt_code, file, start, stop, kinematics = task
    stride = sampling_stride(file.source.n_events)
    parts = []
    for batch in file.batches(start, stop):
        category, selected, features = scorer.traits(batch.words, lepton_pt_code, kinematics=kinematics)
        columns = vars(features) | own_features(batch.words, scorer.core.form) if features else {}
        columns = {"selected": selected, "category": category, **columns}
        sample = batch.words[::stride].copy()
        parts.append(_Shard(columns, scorer.losses(batch.words), batch.identifiers, sample, batch.in_mev))
    if len(parts) == 1:
        return parts[0]
    return _Shard(
        {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
        np.concatenate([part.losses for part in parts], axis=1),
        {name: np.concatenate([part.identifiers[name] for part in parts]) for name in parts[0].identifiers},
        np.concatenate([part.sample for part in parts]),
        sum(part.in_mev for part in parts),
    )


class RunScorer:
    """Scores files as one run from a reset, and keeps the run's counters and what was doubtful in its events."""

    def __init__(self, trained: Trained, scorer: Scorer, *, kinematics: bool) -> None:
        self._trained = trained
        self._scorer = scorer
        self._kinematics = kinematics
        self._counters = Counters()
        self.doubts: list[str] = []

    @property
    def counts(self) -> Ints:
        """Return the selected events so far, shaped (categories, regions)."""
        return self._counters.events[: len(self._trained.core.categories)]

    def shards(self, files: Sequence[EventFile], scheduler: str | None = None) -> Iterator[tuple[Columns, Columns]]:
        """Yield the outputs and the identifiers of the files' events, a stretch at a time.

        The prescalers' counters depend on earlier events, so they run here, after the workers.
        """
        registers = self._trained.registers
        ranges = [list(file.shards()) for file in files]
        tasks = (
            (self._scorer, registers.lepton_pt_code, file, *span, self._kinematics)
            for file, spans in zip(files, ranges, strict=True)
            for span in spans
        )
        with closing(ordered_map(_score_shard, tasks, scheduler=scheduler)) as results:
            for file, spans in zip(files, ranges, strict=True):
                doubts = self._trained.run_doubts(file)
                for shard in islice(results, len(spans)):
                    before = self.counts.sum(axis=0)
                    category, selected = shard.columns["category"], shard.columns["selected"]
                    outputs = self._scorer.decide(self._counters, shard.losses, category, selected, registers)
                    doubts.add(shard.sample, self.counts.sum(axis=0) - before, shard.in_mev)
                    decided = {"region": outputs.region, "accept": outputs.accept}
                    yield (
                        {"loss1": shard.losses[0], "loss2": shard.losses[1], **shard.columns, **decided},
                        shard.identifiers,
                    )
                self.doubts += [f"{file.source.path.name} {doubt}" for doubt in doubts.result() if spans]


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
        events that the trigger keeps. `doubts` says what looks wrong with the events. They are stored in the file,
        to which `estimate` then gives no significance.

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
    opened = trained.open_events(files, examined=False)
    n_events = sum(file.source.n_events for file in opened)
    scorer = Scorer(trained.core, n_events)
    run = RunScorer(trained, scorer, kinematics=kinematics)
    accepted = np.zeros(N_REGIONS, int)
    with (
        atomic_hdf5(target) as file,
        progress_bar("scoring", n_events) as bar,
        threadpool_limits(1, "blas"),
    ):
        writer = ScoresWriter(file, n_events, column_types(trained.core.form, kinematics=kinematics))
        for columns, identifiers in run.shards(list(map(scorer.with_matching_reader, opened)), scheduler):
            writer.append(columns, identifiers)
            accepted += np.bincount(columns["region"][columns["accept"]], minlength=N_REGIONS)
            bar.update(len(columns["accept"]))
        writer.finish(run_attributes(trained, run.counts, run.doubts))
    for doubt in run.doubts:
        log.warning("%s", doubt)
    return {
        "format": FORMAT,
        "output": str(target),
        "events": n_events,
        "counts": run.counts.sum(axis=0).tolist(),
        "category_counts": run.counts.tolist(),
        "accepted": accepted.tolist(),
        "working_point": trained.calibration.label,
        "doubts": run.doubts,
    }
