"""Finds the registers and the working point of each run, and the thresholds of an estimate over all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.abcd.estimation import Run, Selection, check_distinct
from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import InputError, PathLike, log
from doubleae_trigger.commands.readout._latched_runs import SECTION, warn_of_counts, with_latched_counts
from doubleae_trigger.commands.readout._scores_file import Scores, StoredRun, has_dataset, load_run
from doubleae_trigger.model import Registers
from doubleae_trigger.project import (
    WORKING_POINTS,
    Trained,
    has_had_other_registers,
    named_working_point,
    working_point_of,
    working_points_and_edits,
)


@dataclass(frozen=True)
class LoadedRuns:
    """Holds the runs of an estimate, each with the working point that took it, or None if none did."""

    runs: list[Run]
    points: list[Calibration | None]
    n_assumed: int  # of the files are only assumed to have had the project's registers


def _unknown_registers_error(trained: Trained, name: str) -> InputError:
    """Return the error for a scores file that does not show its registers, where several sets could be meant."""
    return InputError(
        f"{name} lacks the attributes for its thresholds or prescales, and this project has had several sets of "
        "registers; store the run's as attributes, or name its working point with `registers=`. "
        f"{trained.folder / WORKING_POINTS} has them all"
    )


def _confirmed_runs(trained: Trained, stored: StoredRun, sections: Sections | None, sets: list[Registers]) -> list[Run]:
    """Return a file's run, in parts if its prescales changed, under the one of these `sets` that its counts confirm.

    Raise InputError if none does, or several do.
    """
    fitting: dict[object, list[Run]] = {}
    errors = []
    for registers in sets:
        try:
            run = stored.under(registers)
            parts = with_latched_counts(run, sections) if sections else [run]
            for part in parts:
                part.check(part.registers.thresholds)
        except InputError as error:
            errors.append(error)
        else:
            fitting.setdefault(tuple((part.registers.thresholds, part.registers.prescales) for part in parts), parts)
    if not fitting:
        raise errors[0]
    exact = [parts for parts in fitting.values() if all(part.live_fraction == 1 for part in parts)]
    best, *others = exact or fitting.values()
    if others:
        raise _unknown_registers_error(trained, stored.run.name)
    return best


def load_runs(
    trained: Trained,
    paths: Sequence[Scores],
    registers: PathLike | None,
    selection: Selection,
    variables: Sequence[str],
    latched: Sequence[Sections] = (),
) -> LoadedRuns:
    """Load the runs, and find the working point of each by its registers.

    A file that does not state its registers has those of the working point that `registers` names, or else those that
    its counters or its `latched` sections confirm.
    """
    points = working_points_and_edits(trained)
    sets = list(dict.fromkeys([trained.registers, *(point.registers for point in reversed(points))]))
    if registers is not None:
        given = named_working_point(trained, registers)
        sets = [given.registers]
        points.insert(0, replace(given, registers=given.origin.registers))
    runs: list[Run] = []
    assumed = []
    for path, sections in zip_longest(paths, latched):
        sectioned = [SECTION] if sections and has_dataset(path, SECTION) else []
        stored = load_run(path, trained, selection, [*variables, *sectioned])
        if not (stored.states_its_registers or stored.run.counts is not None or sections or registers):
            assumed.append(stored.run.name)
            if has_had_other_registers(trained):
                raise _unknown_registers_error(trained, assumed[0])
        # A file may state its thresholds and not its lepton cut, which is then that of the registers that have those.
        alike = [each for each in sets if each.thresholds == stored.run.registers.thresholds]
        runs += _confirmed_runs(trained, stored, sections, alike[:1] if alike and stored.states_its_registers else sets)
        if sections:
            warn_of_counts(stored.run, sections)
    if assumed and any(run.registers != sets[0] for run in runs):
        raise _unknown_registers_error(trained, assumed[0])
    for name in assumed:
        log.warning("%s does not state its registers, so it is taken to have run under the project's", name)
    check_distinct(runs)
    return LoadedRuns(runs, [working_point_of(points, run.registers, run.working_point) for run in runs], len(assumed))


def offline_registers(runs: list[Run], thresholds: Sequence[int] | None) -> Registers:
    """Return the first run's registers with the thresholds that the estimate cuts at.

    By default those are the tightest of all the runs' online thresholds. The user's `thresholds` are either a pair for
    each category, or a single pair to which every lower threshold is raised.
    """
    online = np.max([run.registers.thresholds for run in runs], axis=0)
    if thresholds is None:
        return runs[0].registers.with_thresholds(online.tolist())
    if len(thresholds) not in (2, online.size) or not all(0 <= value < 2**31 for value in thresholds):
        each = f", or {online.size}, a pair for each category" if len(online) > 1 else ""
        raise InputError(f"`thresholds=` needs 2 losses{each}; a loss is from 0 to 2**31 - 1")
    wanted = np.reshape(thresholds, (-1, 2))
    # A pair that is below every category's is left as it is, for the estimate to refuse.
    if len(wanted) < len(online):
        wanted = np.where(wanted >= online.min(axis=0), np.maximum(wanted, online), wanted)
    return runs[0].registers.with_thresholds(wanted.tolist())
