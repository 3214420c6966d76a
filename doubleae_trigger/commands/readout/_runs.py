"""Finds the registers that each run had, and the thresholds that an estimate over all of them uses."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd.estimation import Run, Selection, check_distinct
from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import InputError, PathLike, log
from doubleae_trigger.commands.readout._latched_runs import SECTION, with_latched_counts
from doubleae_trigger.commands.readout._scores_file import Scores, has_dataset, has_registers_or_counters, load_run
from doubleae_trigger.model import Registers
from doubleae_trigger.project import PREVIOUS, REGISTERS, Trained, has_had_other_registers, load_calibration


def _read_registers(trained: Trained, path: Path) -> Registers:
    """Read the registers from a registers.json. Raise InputError if they belong to another core than the project's."""
    calibration, core_sha256 = load_calibration(path)
    if core_sha256 != trained.core_sha256 or len(calibration.registers.thresholds) != len(trained.core.categories):
        raise InputError(
            f"{path} belongs to another core than {trained.folder}'s; give the project of that core, "
            f"which `doubleae train` keeps in {trained.folder / PREVIOUS}"
        )
    return calibration.registers


def _unknown_registers_error(trained: Trained, path: Scores) -> InputError:
    """Return the error for a scores file that does not state its registers, where several sets could be meant."""
    return InputError(
        f"{path} lacks the attributes for its thresholds or prescales, and this project has had several sets of "
        f"registers; store the run's as attributes, or name them with `registers=`: {trained.folder / REGISTERS} "
        f"has today's, and {trained.folder / PREVIOUS} those that were replaced"
    )


def load_runs(
    trained: Trained,
    paths: Sequence[Scores],
    registers: PathLike | None,
    selection: Selection,
    variables: Sequence[str],
    latched: Sequence[Sections] = (),
) -> tuple[list[Run], int]:
    """Load the runs, and return them with the number that are only assumed to have had the project's registers.

    `registers` names a registers.json for files that do not state theirs. `latched` has the sections of each run, or is
    empty. Their counts confirm a run's registers as its own counters do.
    """
    fallback = trained.registers if registers is None else _read_registers(trained, Path(registers))
    unconfirmed = paths if registers is None and not latched else []
    assumed = [path for path in unconfirmed if not has_registers_or_counters(path, len(fallback.thresholds))]
    if assumed and has_had_other_registers(trained):
        raise _unknown_registers_error(trained, assumed[0])
    runs = []
    for path in paths:
        names = list(variables)
        if latched and has_dataset(path, SECTION):
            names.append(SECTION)
        runs.append(load_run(path, trained.core_sha256, fallback, selection, names))
    if latched:
        runs = [part for pair in zip(runs, latched, strict=True) for part in with_latched_counts(*pair)]
    if assumed and any(run.registers != fallback for run in runs):
        raise _unknown_registers_error(trained, assumed[0])
    for path in assumed:
        log.warning("%s does not state its registers, so it is taken to have run under the project's", path)
    check_distinct(runs)
    return runs, len(assumed)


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
