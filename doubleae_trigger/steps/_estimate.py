"""`doubleae estimate`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import refuse_overwriting, write_json
from doubleae_trigger._progress import log
from doubleae_trigger._results import FAIL, FORMAT
from doubleae_trigger.abcd._estimate import Run, estimate_background
from doubleae_trigger.abcd._method import (
    paper_significance,
    region_counts,
    significance_with_uncertainty,
    warn_beyond_training,
)
from doubleae_trigger.abcd._overlap import check_distinct
from doubleae_trigger.abcd._workspace import MOST_EVENTS_FOR_SCIPY, pyhf_workspace
from doubleae_trigger.core._decision import N_REGIONS, SIGNAL_REGION, Registers
from doubleae_trigger.events._reading import PathLike, Paths, expand, load_words
from doubleae_trigger.gates._closure import CLOSURE
from doubleae_trigger.gates._review import checks_of
from doubleae_trigger.project._data import preselected
from doubleae_trigger.project._evidence import Evidence
from doubleae_trigger.project._folder import PREVIOUS, REGISTERS, Trained, load_trained, open_project
from doubleae_trigger.project._previous import has_had_other_registers
from doubleae_trigger.project._registers_file import load_calibration
from doubleae_trigger.project._scores_file import load_run, pins_its_registers
from doubleae_trigger.schemas._commands import Estimated


def _stated(trained: Trained, path: Path) -> Registers:
    calibration, core_sha256 = load_calibration(path)
    if core_sha256 != trained.core_sha256:
        raise InputError(
            f"{path} belongs to another core than {trained.folder}'s; give the project of that core, "
            f"which `doubleae train` keeps in {trained.folder / PREVIOUS}"
        )
    return calibration.registers


def _load_runs(
    trained: Trained, paths: list[Path], registers: PathLike | None, selection: str | None
) -> tuple[list[Run], int]:
    """The runs, and how many of them are only assumed to have had the project's registers."""
    fallback = trained.registers if registers is None else _stated(trained, Path(registers))
    bare = [] if registers is not None else [path for path in paths if not pins_its_registers(path)]
    if bare and has_had_other_registers(trained):
        raise _ambiguous(trained, bare[0])
    runs = [load_run(path, trained.core_sha256, fallback, selection) for path in paths]
    if bare and any(run.registers != fallback for run in runs):
        raise _ambiguous(trained, bare[0])
    for path in bare:
        log.warning("%s does not state its registers, so it is taken to have run under the project's", path)
    check_distinct(runs)
    return runs, len(bare)


def _ambiguous(trained: Trained, path: Path) -> InputError:
    return InputError(
        f"{path} lacks the attributes threshold1, threshold2 or prescales, and this project has had several sets of "
        f"registers; store the run's as attributes, or name them with --registers: {trained.folder / REGISTERS} "
        f"has today's, and {trained.folder / PREVIOUS} those that were replaced"
    )


def _warn_of_failed_closure(trained: Trained, registers: Registers) -> None:
    at_the_cut = replace(trained, calibration=replace(trained.calibration, registers=registers))
    for record in Evidence(at_the_cut).standing(CLOSURE):
        (check,) = checks_of(record, trained.design.tolerances)
        if check.status == FAIL and not record.withdrawn:
            log.warning("closure has failed at these thresholds, so do not trust the prediction: %s", check.detail)


def estimate(
    project: PathLike,
    scores: Paths,
    *,
    thresholds: tuple[int, int] | None = None,
    selection: str | None = None,
    workspace: PathLike | None = None,
    signal: Paths = (),
    registers: PathLike | None = None,
) -> Estimated:
    """The ABCD result from accepted events. Each scores file is one run with its own registers.

    `registers` is the registers.json of those runs whose files do not state theirs.
    """
    trained = load_trained(open_project(project))
    paths = expand(scores)
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("give each run's scores file once")
    if workspace is not None:
        stated = [] if registers is None else [Path(registers)]
        refuse_overwriting([Path(workspace)], [*paths, *expand(signal), *stated, *trained.own_files()])
    runs, assumed = _load_runs(trained, paths, registers, selection)
    if thresholds is None:
        thresholds = max(run.registers.threshold1 for run in runs), max(run.registers.threshold2 for run in runs)
    cut = (thresholds[0], thresholds[1])
    result = estimate_background(runs, cut)
    warn_beyond_training(result.totals)
    _warn_of_failed_closure(trained, replace(runs[0].registers, threshold1=cut[0], threshold2=cut[1]))
    if workspace is not None:
        shares = np.eye(N_REGIONS)[SIGNAL_REGION]
        if signal:
            words = preselected(load_words(trained.open_events(signal)), runs[0].registers.lepton_pt_code)
            shares = np.array(region_counts(trained.core.losses(words), cut), float)
            if not shares[SIGNAL_REGION]:
                raise InputError("no event of --signal reaches the signal region; give more, or looser thresholds")
        else:
            log.warning("without --signal, the workspace puts no signal in the control regions")
        write_json(Path(workspace), pyhf_workspace(result, shares))
        if result.predicted > MOST_EVENTS_FOR_SCIPY:
            log.warning("for limits or toys with this many events, give pyhf the optimizer 'minuit'")
    return {
        "format": FORMAT,
        "runs": len(runs),
        "runs_with_counters": sum(run.counts is not None for run in runs),
        "runs_with_assumed_registers": assumed,
        "thresholds": list(cut),
        "accepted": result.kept.tolist(),
        "totals": result.totals.tolist(),
        "observed": result.observed,
        "predicted": result.predicted,
        "uncertainty": result.sigma,
        "significance": paper_significance(result.observed, result.predicted),
        "significance_with_uncertainty": significance_with_uncertainty(result.observed, result.predicted, result.sigma),
    }
