"""`doubleae estimate`."""

from pathlib import Path

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import write_json
from doubleae_trigger._progress import log
from doubleae_trigger._results import FORMAT
from doubleae_trigger.abcd._estimate import estimate_background
from doubleae_trigger.abcd._method import (
    paper_significance,
    region_counts,
    significance_with_uncertainty,
    warn_beyond_training,
)
from doubleae_trigger.abcd._workspace import MOST_EVENTS_FOR_SCIPY, pyhf_workspace
from doubleae_trigger.core._decision import N_REGIONS, SIGNAL_REGION
from doubleae_trigger.events._reading import PathLike, Paths, expand, load_words
from doubleae_trigger.project._data import preselected
from doubleae_trigger.project._folder import load_trained, open_project
from doubleae_trigger.project._scores_file import load_run
from doubleae_trigger.schemas._commands import Estimated


def estimate(
    project: PathLike,
    scores: Paths,
    *,
    thresholds: tuple[int, int] | None = None,
    selection: str | None = None,
    workspace: PathLike | None = None,
    signal: Paths = (),
) -> Estimated:
    """The ABCD result from accepted events. Each scores file is one run with its own registers."""
    trained = load_trained(open_project(project))
    paths = expand(scores)
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("give each run's scores file once")
    runs = [load_run(path, trained.core_sha256, trained.registers, selection) for path in paths]
    if thresholds is None:
        thresholds = max(run.registers.threshold1 for run in runs), max(run.registers.threshold2 for run in runs)
    cut = (thresholds[0], thresholds[1])
    result = estimate_background(runs, cut)
    warn_beyond_training(result.totals)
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
        "thresholds": list(cut),
        "accepted": result.kept.tolist(),
        "totals": result.totals.tolist(),
        "observed": result.observed,
        "predicted": result.predicted,
        "uncertainty": result.sigma,
        "significance": paper_significance(result.observed, result.predicted),
        "significance_with_uncertainty": significance_with_uncertainty(result.observed, result.predicted, result.sigma),
    }
