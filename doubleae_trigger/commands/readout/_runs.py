"""Finds the registers that each run had, and the thresholds that an estimate over all of them uses."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd.estimation import Run, Selection, check_distinct
from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import InputError, PathLike, log
from doubleae_trigger.commands.readout._latched_runs import SECTION, with_latched_counts
from doubleae_trigger.commands.readout._scores_file import Scores, has_dataset, load_run, pins_its_registers
from doubleae_trigger.model import Registers
from doubleae_trigger.project import PREVIOUS, REGISTERS, Trained, has_had_other_registers, load_calibration


def _stated(trained: Trained, path: Path) -> Registers:
    calibration, core_sha256 = load_calibration(path)
    if core_sha256 != trained.core_sha256 or len(calibration.registers.thresholds) != len(trained.core.categories):
        raise InputError(
            f"{path} belongs to another core than {trained.folder}'s; give the project of that core, "
            f"which `doubleae train` keeps in {trained.folder / PREVIOUS}"
        )
    return calibration.registers


def _ambiguous(trained: Trained, path: Scores) -> InputError:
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
    """The runs, and how many of them are only assumed to have had the project's registers.

    `latched` has the sections of each, or is empty. Their counts confirm a run's registers as its own counters do.
    """
    fallback = trained.registers if registers is None else _stated(trained, Path(registers))
    unconfirmed = paths if registers is None and not latched else []
    bare = [path for path in unconfirmed if not pins_its_registers(path, len(fallback.thresholds))]
    if bare and has_had_other_registers(trained):
        raise _ambiguous(trained, bare[0])
    wanted = ([*variables, *[SECTION] * (bool(latched) and has_dataset(path, SECTION))] for path in paths)
    runs = [
        load_run(p, trained.core_sha256, fallback, selection, names) for p, names in zip(paths, wanted, strict=True)
    ]
    if latched:
        runs = [with_latched_counts(run, sections) for run, sections in zip(runs, latched, strict=True)]
    if bare and any(run.registers != fallback for run in runs):
        raise _ambiguous(trained, bare[0])
    for path in bare:
        log.warning("%s does not state its registers, so it is taken to have run under the project's", path)
    check_distinct(runs)
    return runs, len(bare)


def offline_registers(runs: list[Run], thresholds: Sequence[int] | None) -> Registers:
    """With the tightest online thresholds, or the user's: a pair for each category, or one that none lies below."""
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
