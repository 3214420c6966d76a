"""Makes the background estimate of some runs and its workspace, whether their scores are in files or in memory."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np

from doubleae_trigger.abcd import (
    Tally,
    least_share,
    paper_significance,
    significance_with_uncertainty,
    warn_beyond_training,
)
from doubleae_trigger.abcd.estimation import (
    MOST_EVENTS_FOR_SCIPY,
    Cut,
    Likelihood,
    Prediction,
    Selection,
    Workspace,
    bin_edges,
    estimate_background,
    pyhf_workspace,
)
from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import FORMAT, IN_THE_RESULT, Floats, InputError, PathLike, log
from doubleae_trigger.base.schemas import Bin, CategoryEstimate, Corrected, Estimated, Quoted, data_kind
from doubleae_trigger.commands.readout._caveats import bin_caveats, closure_caveats, comparison_caveats, training_caveat
from doubleae_trigger.commands.readout._compared import GivenReference, OwnVariables
from doubleae_trigger.commands.readout._judging import Judge, Judged, resembles
from doubleae_trigger.commands.readout._runs import load_runs, offline_registers
from doubleae_trigger.commands.readout._scores_file import HeldScores, Scores, count_sample
from doubleae_trigger.model import SIGNAL_REGION, Registers
from doubleae_trigger.project import Trained


@dataclass(frozen=True)
class Request:
    """Holds what an analyst asks of the runs. The fields other than `own` are keywords of `estimate`."""

    thresholds: Sequence[int] | None = None
    selection: str | None = None
    variable: str | None = None
    edges: Sequence[float] = ()
    registers: PathLike | None = None
    reference: GivenReference | None = None
    signal: Callable[[Registers], Sequence[HeldScores]] | None = None  # scores it under the runs' lepton cut
    own: OwnVariables = field(default_factory=OwnVariables)


@dataclass(frozen=True)
class Analysis:
    """Holds the result of an estimate, and the likelihood and the signal that its significance is of."""

    document: Estimated
    likelihood: Likelihood
    signal: Floats | None  # shaped (bins, regions)

    def workspace(self) -> Workspace:
        """Build the pyhf workspace, and warn of what it lacks."""
        if self.signal is None:
            where = "its most significant bin" if self.document["bins"] else "the signal region"
            log.warning("without a signal's events, the workspace puts all the signal in %s", where)
        pyhf = sys.modules.get("pyhf")
        if self.document["predicted"] > MOST_EVENTS_FOR_SCIPY and not (pyhf and pyhf.optimizer.name == "minuit"):
            log.warning("for limits or toys with this many events, give pyhf the optimizer 'minuit'")
        signal = self.likelihood.signal_in_best_bin() if self.signal is None else self.signal
        return pyhf_workspace(self.likelihood, signal, self.document["caveats"])


def _signal_counts(
    trained: Trained, signals: Sequence[HeldScores], cut: Registers, selections: Sequence[Selection]
) -> Floats:
    """Count a signal in each region under each selection. Raise InputError if none of it is in the signal region."""
    counts = reduce(add, (count_sample(each, trained, cut.thresholds, selections, whole=False) for each in signals))
    by_bin = np.asarray(counts.sums.sum(axis=1), np.float64)
    if by_bin[:, SIGNAL_REGION].sum() <= 0:
        raise InputError("no event of the signal reaches the signal region; give more, or looser thresholds")
    return by_bin


def _likelihoods(rows: Sequence[Judged], total: Judged) -> tuple[Likelihood, Likelihood]:
    """Return the likelihoods of the plain and of the corrected predictions in these bins."""
    estimates = [row.estimate for row in rows]
    return (
        Likelihood(estimates, [row.plain.prediction for row in rows], total.plain.prediction),
        Likelihood(estimates, [row.trusted_correction for row in rows], total.corrected),
    )


def _corrected_result(prediction: Prediction | None, significance: float | None) -> Corrected | None:
    """Describe a corrected prediction with its uncertainties and significance, or return None without one."""
    if prediction is None:
        return None
    return {
        "transfer_factor": prediction.transfer_factor,
        "predicted": prediction.events,
        "uncertainty": prediction.sigma,
        "systematic": prediction.systematic,
        "significance": significance,
        "systematic_parts": prediction.parts,
    }


def _quoted(row: Judged, is_corrected: bool, significance: float | None) -> Quoted:
    """Describe the prediction to quote, which is the corrected one if `is_corrected`, and else the plain one."""
    found = row.corrected if is_corrected else None
    if found:
        return Quoted(
            predicted=found.events, uncertainty=found.sigma, systematic=found.systematic, significance=significance
        )
    has_prediction = bool(row.estimate.predicted_events and row.estimate.kept[:SIGNAL_REGION].all())
    return {
        "predicted": row.estimate.predicted_events if has_prediction else None,
        "uncertainty": row.estimate.sigma if has_prediction else None,
        "systematic": row.plain.systematic if has_prediction else None,
        "significance": significance,
    }


def _bin_result(limits: Sequence[Cut], row: Judged, significances: Sequence[float | None], is_corrected: bool) -> Bin:
    """Describe one bin. `significances` are those of its plain and of its corrected prediction."""
    plain = _quoted(row, False, significances[0])
    return {
        "low": limits[0].value,
        "high": limits[1].value,
        "observed": row.estimate.observed_events,
        "predicted": plain["predicted"],
        "uncertainty": plain["uncertainty"],
        "systematic": plain["systematic"],
        "significance_with_systematic": significances[0],
        "corrected": _corrected_result(row.corrected, significances[1]),
        "rests_on_simulation": bool(is_corrected and row.corrected and row.corrected.simulated_events),
        "quoted": _quoted(row, is_corrected, significances[is_corrected]),
    }


def _category_estimates(trained: Trained, total: Judged) -> list[CategoryEstimate]:
    """List each category's observed and predicted events in the signal region, and its transfer factor if any."""
    plain = total.estimate.category_predicted
    return [
        {
            "name": name,
            "observed": int(total.estimate.category_kept[index, SIGNAL_REGION]),
            "predicted": float(plain[index]),
            "uncertainty": math.sqrt(total.estimate.category_variances[index]),
            "transfer_factor": float(total.corrected.by_category[index] / plain[index])
            if total.corrected and plain[index]
            else None,
        }
        for index, name in enumerate(trained.core.categories.names)
    ]


def _refusals(total: Judged) -> list[str]:
    """Word each reason for which the total has no significance as a sentence."""
    if total.objection and total.plain.prediction:  # A background sample vouches for the plain prediction.
        return [f"Mind that {total.objection}."]
    objections = [total.objection] if total.corrected else [total.objection, total.plain.objection]
    return [f"There is no significance, since {reason}." for reason in dict.fromkeys(filter(None, objections))]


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
    selection = Selection(request.selection)
    variable = request.variable
    if variable is None and len(request.edges):
        raise InputError("`edges=` goes with `variable=`")
    loaded = load_runs(trained, scores, request.registers, selection, [variable] if variable else [], latched)
    runs = loaded.runs
    cut = offline_registers(runs, request.thresholds)
    estimate = estimate_background(runs, cut.thresholds)
    judge = Judge(trained, loaded, cut, request.reference, request.own)
    in_bins = []
    if variable:
        edges = bin_edges(runs, variable, request.edges, judge.simulated_values(selection, variable))
        in_bins = [
            Selection(selection.text, (Cut(variable, ">=", a), Cut(variable, "<", b))) for a, b in pairwise(edges)
        ]
    counted = [count_sample(path, trained, cut.thresholds, [selection, *in_bins]) for path in samples]
    sample: Tally | None = reduce(add, counted) if counted else None
    vouches = sample is not None and resembles(sample[0], estimate)
    total = judge(selection, sample[0] if sample else None, vouches, estimate)
    rows = [judge(each, sample[index] if sample else None, vouches) for index, each in enumerate(in_bins, start=1)]

    is_corrected = bool(total.corrected and (not total.objection or not total.plain.prediction))
    of_total = _likelihoods([total], total)
    of_bins = _likelihoods(rows, total) if rows else of_total
    likelihood = of_bins[is_corrected]
    significances = [each.local_significances[0] for each in of_total]
    signal = _signal_counts(trained, request.signal(cut), cut, in_bins or [selection]) if request.signal else None
    if signal is not None and likelihood.global_significance is not None:
        # Where no signal fits, a deficit keeps its sign.
        significances[is_corrected] = likelihood.significance_of(signal) or min(significances[is_corrected] or 0.0, 0.0)
    local = zip(*(each.local_significances for each in of_bins), strict=True)
    bins = [
        _bin_result(each.cuts, row, pair, is_corrected) for each, row, pair in zip(in_bins, rows, local, strict=False)
    ]

    if not selection.text and not total.corrected:
        warn_beyond_training(least_share(estimate.totals), trained.design.training.least_share)
    bound = trained.design.tolerances.max_category_transfer_factor
    caveats = [
        *_refusals(total),
        *closure_caveats(trained, cut),
        *filter(None, (sections.empty_crossings_warning() for sections in latched)),
        *training_caveat(trained, bool(total.corrected)),
        *comparison_caveats(judge.compared, selection, total.measured, bound),
        *bin_caveats(bins, bool(total.corrected), bound),
    ]
    for caveat in caveats:
        log.warning("%s", caveat, extra=IN_THE_RESULT)
    observed, predicted = estimate.observed_events, estimate.predicted_events
    document: Estimated = {
        "format": FORMAT,
        "runs": len(runs),
        "working_points": [point.name if point else None for point in loaded.points],
        "runs_with_counters": sum(run.counts is not None for run in runs),
        "runs_with_assumed_registers": loaded.n_assumed,
        "sections": sum(len(sections.number) for sections in latched),
        "missing_sections": sum(last - first + 1 for sections in latched for first, last in sections.missing),
        "live_fractions": [None if run.counts is None else run.live_fraction for run in runs],
        "thresholds": np.ravel(cut.thresholds).tolist(),
        "accepted": estimate.kept.tolist(),
        "totals": estimate.totals.tolist(),
        "observed": observed,
        "quoted": _quoted(total, is_corrected, significances[is_corrected]),
        "is_of_a_signal": signal is not None,
        "global_significance": likelihood.global_significance if rows else None,
        "predicted": predicted,
        "uncertainty": estimate.sigma,
        "significance": paper_significance(observed, predicted),
        "significance_with_uncertainty": significance_with_uncertainty(observed, predicted, estimate.sigma),
        "systematic": total.plain.systematic,
        "significance_with_systematic": significances[0],
        "no_significance_because": total.plain.objection or None,
        "non_closure": [{"where": m.where, "log_ratio": m.value, "sigma": m.sigma} for m in total.plain.misses],
        "categories": _category_estimates(trained, total),
        "variable": variable,
        "bins": bins,
        "trained_on": data_kind(trained.provenance.is_simulated),
        "corrected": _corrected_result(total.corrected, significances[1]),
        "comparison": judge.comparison_result(),
        "caveats": caveats,
    }
    return Analysis(document, likelihood, signal)
