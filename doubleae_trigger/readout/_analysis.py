"""The estimate of some runs and its workspace, whether their scores are in files or in memory."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from doubleae_trigger.abcd._significance import paper_significance, significance_with_uncertainty
from doubleae_trigger.abcd._thresholds import least_share, warn_beyond_training
from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import PathLike
from doubleae_trigger.base._progress import log
from doubleae_trigger.base._results import FAIL, FORMAT
from doubleae_trigger.core._decision import N_REGIONS, SIGNAL_REGION, Registers
from doubleae_trigger.estimation._estimate import estimate_background
from doubleae_trigger.estimation._runs import Run
from doubleae_trigger.estimation._selection import Cut, Selection, bin_edges
from doubleae_trigger.estimation._systematic import Assessment, assess
from doubleae_trigger.estimation._workspace import MOST_EVENTS_FOR_SCIPY, Workspace, pyhf_workspace
from doubleae_trigger.gates._gate import HELD_OUT_STAGE
from doubleae_trigger.gates._table import checks_of
from doubleae_trigger.gates._wild_events import WILD_EVENTS
from doubleae_trigger.monitoring._sections import Sections
from doubleae_trigger.project._evidence import Evidence
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.readout._runs import load_runs, offline_registers
from doubleae_trigger.readout._scores_file import Scores, count_sample
from doubleae_trigger.schemas._estimate import Bin, CategoryEstimate, Estimated


def _warn_of_failed_closure(trained: Trained, registers: Registers) -> None:
    at_the_cut = replace(trained, calibration=replace(trained.calibration, registers=registers))
    for record in Evidence(at_the_cut).standing(HELD_OUT_STAGE):
        for check in checks_of(record, trained.design):
            if check.status == FAIL and check.name != WILD_EVENTS and not record.withdrawn:
                log.warning("closure has failed at these thresholds, so do not trust the prediction: %s", check.detail)


def _pyhf_uses_minuit() -> bool:
    return (pyhf := sys.modules.get("pyhf")) is not None and pyhf.optimizer.name == "minuit"


def _bin(runs: list[Run], cut: Registers, limits: tuple[Cut, Cut], sample: Ints | None, least_trained: float) -> Bin:
    inside = [replace(r, selection=r.selected & limits[0].of(r.variables) & limits[1].of(r.variables)) for r in runs]
    result = assess(inside, cut.thresholds, sample, least_trained)
    known = bool(result.estimate.predicted and result.estimate.kept[:SIGNAL_REGION].all())
    return {
        "low": limits[0].value,
        "high": limits[1].value,
        "observed": result.estimate.observed,
        "predicted": result.estimate.predicted if known else None,
        "uncertainty": result.estimate.sigma if known else None,
        "systematic": result.systematic if known else None,
        "significance_with_systematic": result.significance,
    }


def _categories(trained: Trained, result: Assessment) -> list[CategoryEstimate]:
    each = result.estimate
    rows = trained.core.categories.names, each.category_kept, each.category_predicted, each.category_variances
    return [
        {
            "name": name,
            "observed": int(kept[SIGNAL_REGION]),
            "predicted": float(mean),
            "uncertainty": math.sqrt(variance),
        }
        for name, kept, mean, variance in zip(*rows, strict=True)
    ]


@dataclass(frozen=True)
class Request:
    """What an analyst asks of the runs. The fields are the keywords of `estimate`."""

    thresholds: Sequence[int] | None = None
    selection: str | None = None
    variable: str | None = None
    edges: Sequence[float] = ()
    registers: PathLike | None = None


@dataclass(frozen=True)
class Analysis:
    document: Estimated
    cut: Registers  # with the offline thresholds
    assessment: Assessment

    def workspace(self, signal: Ints | None) -> Workspace:
        """`signal` counts a signal's events in each region, under `cut` and the selection."""
        result = self.assessment
        if signal is None:
            log.warning("without a signal's events, the workspace puts no signal in the control regions")
        elif not signal[SIGNAL_REGION]:
            raise InputError("no event of the signal reaches the signal region; give more, or looser thresholds")
        if result.systematic is None:
            log.warning("the workspace has no non-closure uncertainty, since %s", result.objection)
        if result.estimate.predicted > MOST_EVENTS_FOR_SCIPY and not _pyhf_uses_minuit():
            log.warning("for limits or toys with this many events, give pyhf the optimizer 'minuit'")
        shares = np.eye(N_REGIONS)[SIGNAL_REGION] if signal is None else signal.astype(float)
        return pyhf_workspace(result.estimate, shares, result.systematic or 0.0)


def analyse(
    trained: Trained,
    scores: Sequence[Scores],
    samples: Sequence[Scores],
    request: Request,
    latched: Sequence[Sections] = (),
) -> Analysis:
    """`scores` has one entry for each run. `samples` are of background, and measure non-closure."""
    if not scores:
        raise InputError("the list of runs is empty; give at least one")
    selection = request.selection
    variable = request.variable
    runs, assumed = load_runs(
        trained, scores, request.registers, Selection(selection), [variable] if variable else [], latched
    )
    cut = offline_registers(runs, request.thresholds)
    total = estimate_background(runs, cut.thresholds)
    limits = []
    if variable:
        bounds = bin_edges(runs, variable, request.edges)
        limits = [(Cut(variable, ">=", low), Cut(variable, "<", high)) for low, high in pairwise(bounds)]
    selections = [Selection(selection, cuts) for cuts in ((), *limits)]
    counted = [count_sample(path, trained.core_sha256, cut.thresholds, selections) for path in samples]
    in_total, *in_bins = np.sum(counted, axis=0) if counted else [None] * len(selections)
    least_trained = trained.design.training.least_share
    result = assess(runs, cut.thresholds, in_total, least_trained)
    if not selection:
        warn_beyond_training(least_share(total.totals), least_trained)
    _warn_of_failed_closure(trained, cut)
    document: Estimated = {
        "format": FORMAT,
        "runs": len(runs),
        "runs_with_counters": sum(run.counts is not None for run in runs),
        "runs_with_assumed_registers": assumed,
        "sections": sum(len(sections.number) for sections in latched),
        "missing_sections": sum(last - first + 1 for sections in latched for first, last in sections.missing),
        "live_fractions": [None if run.counts is None else run.live_fraction for run in runs],
        "thresholds": np.ravel(cut.thresholds).tolist(),
        "accepted": total.kept.tolist(),
        "totals": total.totals.tolist(),
        "observed": total.observed,
        "predicted": total.predicted,
        "uncertainty": total.sigma,
        "significance": paper_significance(total.observed, total.predicted),
        "significance_with_uncertainty": significance_with_uncertainty(total.observed, total.predicted, total.sigma),
        "systematic": result.systematic,
        "significance_with_systematic": result.significance,
        "no_significance_because": result.objection or None,
        "non_closure": [{"where": m.where, "log_ratio": m.value, "sigma": m.sigma} for m in result.misses],
        "categories": _categories(trained, result),
        "variable": variable,
        "bins": [_bin(runs, cut, *each, least_trained) for each in zip(limits, in_bins, strict=True)],
    }
    return Analysis(document, cut, result)
