"""Makes the background estimate of some runs and its workspace, whether their scores are in files or in memory."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from doubleae_trigger.abcd import least_share, paper_significance, significance_with_uncertainty, warn_beyond_training
from doubleae_trigger.abcd.estimation import (
    MOST_EVENTS_FOR_SCIPY,
    Assessment,
    Correction,
    Cut,
    Estimate,
    Run,
    Selection,
    Workspace,
    bin_edges,
    estimate_background,
    pyhf_workspace,
)
from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import FORMAT, InputError, Ints, PathLike, log
from doubleae_trigger.base.schemas import Bin, CategoryEstimate, Estimated, data_kind
from doubleae_trigger.commands.readout._caveats import bin_caveats, closure_caveats, comparison_caveats, training_caveat
from doubleae_trigger.commands.readout._compared import DeriveColumns, GivenReference
from doubleae_trigger.commands.readout._judging import Judge, JudgedRuns
from doubleae_trigger.commands.readout._runs import load_runs, offline_registers
from doubleae_trigger.commands.readout._scores_file import Scores, count_sample
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, Registers
from doubleae_trigger.project import Trained


def _pyhf_uses_minuit() -> bool:
    """Say whether the user has already imported pyhf and chosen Minuit as its optimizer."""
    pyhf = sys.modules.get("pyhf")
    return pyhf is not None and pyhf.optimizer.name == "minuit"


def _category_estimates(trained: Trained, estimate: Estimate, correction: Correction | None) -> list[CategoryEstimate]:
    """List each category's observed and predicted events in the signal region, and its transfer factor if any."""
    return [
        {
            "name": name,
            "observed": int(estimate.category_kept[index, SIGNAL_REGION]),
            "predicted": float(estimate.category_predicted[index]),
            "uncertainty": math.sqrt(estimate.category_variances[index]),
            "transfer_factor": float(correction.factors[index]) if correction else None,
        }
        for index, name in enumerate(trained.core.categories.names)
    ]


@dataclass(frozen=True)
class Request:
    """Holds what an analyst asks of the runs. The fields other than `derive` are keywords of `estimate`."""

    thresholds: Sequence[int] | None = None
    selection: str | None = None
    variable: str | None = None
    edges: Sequence[float] = ()
    registers: PathLike | None = None
    reference: GivenReference | None = None
    derive: DeriveColumns = dict


def _estimate_bin(judge: Judge, runs: list[Run], selection: Selection, sample: Ints | None) -> Bin:
    """Estimate the background in one bin of a variable. The selection's two `cuts` are the bin's limits.

    There is no prediction if a control region kept no event. `sample` holds a background sample's counts in the bin.
    """
    low, high = selection.cuts
    inside = [
        replace(
            run, selection=run.passes_selection & low.passing_mask(run.variables) & high.passing_mask(run.variables)
        )
        for run in runs
    ]
    judged = judge(inside, selection, sample)
    result = judged.plain
    has_prediction = bool(result.estimate.predicted_events and result.estimate.kept[:SIGNAL_REGION].all())
    return {
        "low": low.value,
        "high": high.value,
        "observed": result.estimate.observed_events,
        "predicted": result.estimate.predicted_events if has_prediction else None,
        "uncertainty": result.estimate.sigma if has_prediction else None,
        "systematic": result.systematic if has_prediction else None,
        "significance_with_systematic": result.significance,
        "corrected": judged.corrected_result() if has_prediction else None,
    }


def _collect_caveats(
    trained: Trained, failures: list[str], judge: Judge, total: JudgedRuns, bins: list[Bin]
) -> list[str]:
    """List every reason not to trust the estimate, as sentences. `failures` are those already worded."""
    bound = trained.design.tolerances.max_category_transfer_factor
    objections = [total.objection] if total.correction else [total.objection, total.plain.objection]
    reasons = dict.fromkeys(filter(None, objections))
    caveats = [f"There is no significance, since {reason}." for reason in reasons]
    if total.objection and total.plain.significance is not None:  # a background sample vouches for the plain one
        caveats = [f"Mind that {total.objection}."]
    caveats += failures
    caveats += training_caveat(trained, bool(total.correction))
    caveats += comparison_caveats(judge.compared, total.has_counts, total.measured, bound)
    caveats += bin_caveats(bins, bool(total.correction), bound)
    return caveats


@dataclass(frozen=True)
class Analysis:
    """Holds the result of an estimate, and what its pyhf workspace is made from."""

    document: Estimated
    cut: Registers  # the registers with the offline thresholds
    assessment: Assessment
    correction: Correction | None

    def workspace(self, signal: Ints | None) -> Workspace:
        """Build the pyhf workspace, from the corrected prediction if there is one, and warn of what it lacks.

        `signal` counts a signal's events in each region, under `cut` and the selection. Without it, all the signal is
        put in the signal region.
        """
        result = self.assessment
        if signal is None:
            log.warning("without a signal's events, the workspace puts no signal in the control regions")
        elif not signal[SIGNAL_REGION]:
            raise InputError("no event of the signal reaches the signal region; give more, or looser thresholds")
        if result.systematic is None and not self.correction:
            log.warning("the workspace has no non-closure uncertainty, since %s", result.objection)
        if result.estimate.predicted_events > MOST_EVENTS_FOR_SCIPY and not _pyhf_uses_minuit():
            log.warning("for limits or toys with this many events, give pyhf the optimizer 'minuit'")
        shares = np.eye(N_REGIONS)[SIGNAL_REGION] if signal is None else signal.astype(float)
        caveats = self.document["caveats"]
        if found := self.correction:
            return pyhf_workspace(result.estimate, shares, found.systematic, found.transfer_factor, caveats)
        return pyhf_workspace(result.estimate, shares, result.systematic or 0.0, caveats=caveats)


def analyse(
    trained: Trained,
    scores: Sequence[Scores],
    samples: Sequence[Scores],
    request: Request,
    latched: Sequence[Sections] = (),
) -> Analysis:
    """Estimate the signal region's background in the runs, in total and in any bins, with systematic and caveats.

    `scores` has one entry for each run, as `latched` has unless it is empty. `samples` are scores of background events,
    which measure non-closure.
    """
    if not scores:
        raise InputError("the list of runs is empty; give at least one")
    selection = request.selection
    variable = request.variable
    runs, n_assumed = load_runs(
        trained, scores, request.registers, Selection(selection), [variable] if variable else [], latched
    )
    empty_crossing_caveats = filter(None, (sections.empty_crossings_warning() for sections in latched))
    cut = offline_registers(runs, request.thresholds)
    total = estimate_background(runs, cut.thresholds)
    limits = []
    if variable:
        bounds = bin_edges(runs, variable, request.edges)
        limits = [(Cut(variable, ">=", low), Cut(variable, "<", high)) for low, high in pairwise(bounds)]
    selections = [Selection(selection, cuts) for cuts in ((), *limits)]
    sample_counts = [count_sample(path, trained.core_sha256, cut.thresholds, selections) for path in samples]
    in_total, *in_bins = np.sum(sample_counts, axis=0) if sample_counts else [None] * len(selections)
    judge = Judge(trained, runs, cut, request.reference, request.derive)
    judged = judge(runs, selections[0], in_total, total)
    result = judged.plain
    bins = [_estimate_bin(judge, runs, *each) for each in zip(selections[1:], in_bins, strict=True)]
    if not selection and not judged.correction:
        warn_beyond_training(least_share(total.totals), trained.design.training.least_share)
    failures = list(closure_caveats(trained, cut))
    for failure in failures:
        log.warning("%s", failure)
    document: Estimated = {
        "format": FORMAT,
        "runs": len(runs),
        "runs_with_counters": sum(run.counts is not None for run in runs),
        "runs_with_assumed_registers": n_assumed,
        "sections": sum(len(sections.number) for sections in latched),
        "missing_sections": sum(last - first + 1 for sections in latched for first, last in sections.missing),
        "live_fractions": [None if run.counts is None else run.live_fraction for run in runs],
        "thresholds": np.ravel(cut.thresholds).tolist(),
        "accepted": total.kept.tolist(),
        "totals": total.totals.tolist(),
        "observed": total.observed_events,
        "predicted": total.predicted_events,
        "uncertainty": total.sigma,
        "significance": paper_significance(total.observed_events, total.predicted_events),
        "significance_with_uncertainty": significance_with_uncertainty(
            total.observed_events, total.predicted_events, total.sigma
        ),
        "systematic": result.systematic,
        "significance_with_systematic": result.significance,
        "no_significance_because": result.objection or None,
        "non_closure": [{"where": miss.where, "log_ratio": miss.value, "sigma": miss.sigma} for miss in result.misses],
        "categories": _category_estimates(trained, total, judged.correction),
        "variable": variable,
        "bins": bins,
        "trained_on": data_kind(trained.provenance.is_simulated),
        "corrected": judged.corrected_result(),
        "comparison": judge.comparison_result(),
        "caveats": _collect_caveats(trained, [*failures, *empty_crossing_caveats], judge, judged, bins),
    }
    return Analysis(document, cut, result, judged.correction)
