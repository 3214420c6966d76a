"""Finds the plain prediction's non-closure uncertainty, and decides whether an estimate deserves a significance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.abcd import Miss, Tally, Thresholds, equivalent_counts, least_share
from doubleae_trigger.abcd.estimation._estimate import Estimate, summed_estimate
from doubleae_trigger.abcd.estimation._prediction import NON_CLOSURE, SIZE, Prediction
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._validation import beyond_chance, sample_miss, sculpting, validation_misses
from doubleae_trigger.base import Bools
from doubleae_trigger.base.schemas import SHOWN_SIGMAS
from doubleae_trigger.design import LEAST_SHARE
from doubleae_trigger.model import SIGNAL_REGION

_LARGEST_SIGMA = 1.2  # of a miss, for it to count as measured
_LEAST_PREDICTED = 5
_LEAST_KEPT = 3
_MOST_GUESSED = 0.3  # of the prediction may come from runs and categories that kept nothing in region 0
_CATEGORY_ALLOWANCE = 0.75  # on the least trained share, as a small category's thresholds rest on few events


@dataclass(frozen=True)
class Assessment:
    """Holds a plain estimate with its systematic uncertainty, and the measurements of non-closure behind that."""

    estimate: Estimate
    misses: list[Miss]
    systematic: float | None  # in events
    objection: str = ""  # why there is no significance

    @property
    def prediction(self) -> Prediction | None:
        """Return the plain prediction with its systematic, or None if that is unknown or there is an objection."""
        if self.systematic is None or self.objection:
            return None
        plain = self.estimate
        return Prediction(
            plain, plain.predicted_events, plain.sigma, {NON_CLOSURE: self.systematic}, plain.category_predicted
        )


def too_few_objection(estimate: Estimate, least_predicted: float = _LEAST_PREDICTED) -> str:
    """Explain why the estimate has too few events for a significance, or return "" if it has enough."""
    region = int(estimate.kept[:SIGNAL_REGION].argmin())
    if estimate.kept[region] < _LEAST_KEPT:
        return f"region {region} kept {estimate.kept[region]} events, and the formula needs {_LEAST_KEPT}"
    if estimate.predicted_events < least_predicted:
        return f"{estimate.predicted_events:.1f} events are predicted, and the formula needs {least_predicted}"
    if estimate.guessed > _MOST_GUESSED * estimate.predicted_events:
        return "much of the prediction comes from runs and categories that kept no event in region 0"
    return ""


def _systematic_in_events(estimate: Estimate, spread: float) -> float:
    """Convert `spread`, an uncertainty on the log of closure, into a systematic uncertainty in events.

    The observed events of categories without a prediction are added in quadrature, since all may be background.
    """
    unpredicted = estimate.category_kept[estimate.category_predicted == 0, SIGNAL_REGION].sum()
    return math.hypot(estimate.predicted_events * math.expm1(spread), unpredicted)


def _untrained_share(whole: Estimate, used: Bools, least_trained: float) -> float | None:
    """Return the share of events that a threshold passes, if closure is not trained so far down, and else None.

    It looks at the `used` categories together, and then at each with an allowance for its few events.
    """
    share = least_share(whole.category_totals[used])
    if share < least_trained:
        return share
    for totals, kept in zip(whole.category_totals[used], whole.category_kept[used], strict=True):
        noise = 2 / math.sqrt(max(kept[1:3].min(), 1))
        share = least_share(totals)
        if share * (1 + noise) < _CATEGORY_ALLOWANCE * least_trained:
            return share
    return None


def _cuts_through_a_category(runs: list[Run]) -> bool:
    """Say whether the offline selection keeps some events of a category and drops others of the same."""
    passing = np.concatenate([run.category[run.passes_selection] for run in runs])
    failing = np.concatenate([run.category[~run.passes_selection] for run in runs])
    return bool(np.intersect1d(passing, failing).size)


def _assess_by_validation_alone(
    runs: list[Run], thresholds: Thresholds, assessment: Assessment, least_trained: float, cut_spread: float | None
) -> Assessment:
    """Finish an assessment that rests only on the validation regions: keep its systematic, widen it, or object.

    Validation regions do not see the signal region's corner, which training closes only for whole categories.
    """
    estimate = assessment.estimate
    remedy = "give `reference=` or `background=`, with more events"
    if assessment.systematic is None:
        return replace(
            assessment, objection=too_few_objection(estimate) or f"the validation regions are too empty; {remedy}"
        )
    whole = summed_estimate([replace(run, selection=None) for run in runs], thresholds)
    share = _untrained_share(whole, estimate.category_predicted > 0, least_trained)
    if share is not None:
        objection = (
            f"a threshold passes {share:.1%} of a category's events, and below {least_trained:.1%} the "
            f"validation regions do not show non-closure; {remedy}"
        )
        return replace(assessment, systematic=None, objection=objection)
    if not _cuts_through_a_category(runs):
        return assessment
    if cut_spread is None:
        return replace(assessment, systematic=None, objection=f"nothing shows what a cut does to closure; {remedy}")
    spread = math.hypot(_validation_spread(assessment.misses) or 0, cut_spread, sculpting(estimate, whole))
    return replace(assessment, systematic=_systematic_in_events(estimate, spread))


def _validation_spread(validation: list[Miss]) -> float | None:
    """Combine the mean miss of the two validation regions with its error, in the log. Return None without both."""
    if len(validation) < 2:
        return None
    return math.hypot(validation[0].value + validation[1].value, validation[0].sigma, validation[1].sigma) / 2


def measured_miss(corrected: Prediction | None, where: str) -> Miss | None:
    """Express a prediction's transfer factor as a non-closure, or return None if it is missing or too uncertain."""
    if corrected is None or corrected.transfer_factor is None:
        return None
    known_to = math.hypot(*(events for name, events in corrected.parts.items() if name != SIZE))
    sigma = known_to / max(corrected.events, corrected.estimate.predicted_events)
    return None if sigma > _LARGEST_SIGMA else Miss(where, math.log(corrected.transfer_factor), sigma)


def assess(
    runs: list[Run],
    thresholds: Thresholds,
    sample: Tally | None = None,
    least_trained: float = LEAST_SHARE,
    compared: Miss | None = None,
    cut_spread: float | None = None,
    estimate: Estimate | None = None,
) -> Assessment:
    """Find the plain prediction's systematic uncertainty, and any objection to quoting a significance.

    Non-closure comes from the first of these that can tell: `sample`, `compared`, and the runs' validation regions.
    `sample` holds a background sample's counts under the same selection, by category and region. `compared` is the
    non-closure under that selection in the events that the run is compared with, and `cut_spread` is theirs under other
    cuts. Giving `estimate` saves making it again.
    """
    estimate = estimate or summed_estimate(runs, thresholds)
    if not estimate.predicted_events:
        return Assessment(estimate, [], None, "the control regions give no prediction")
    validation = [miss for miss in validation_misses(runs, thresholds) if miss.sigma <= _LARGEST_SIGMA]
    spread = _validation_spread(validation)
    in_sample = None if sample is None else sample_miss(estimate, equivalent_counts(sample))
    if in_sample and in_sample.sigma <= _LARGEST_SIGMA:
        spread = max(spread or 0, math.hypot(in_sample.value, in_sample.sigma))
        return Assessment(
            estimate, [*validation, in_sample], _systematic_in_events(estimate, spread), too_few_objection(estimate)
        )
    if compared:
        clear_miss = 0.0
        if len(validation) == 2:
            sigma = math.hypot(validation[0].sigma, validation[1].sigma) / 2
            clear_miss = beyond_chance((validation[0].value + validation[1].value) / 2, sigma, SHOWN_SIGMAS)
        systematic = _systematic_in_events(estimate, max(clear_miss, math.hypot(compared.value, compared.sigma)))
        return Assessment(estimate, [*validation, compared], systematic, too_few_objection(estimate))
    by_validation = None if spread is None else _systematic_in_events(estimate, spread)
    assessment = Assessment(estimate, validation, by_validation, too_few_objection(estimate))
    return _assess_by_validation_alone(runs, thresholds, assessment, least_trained, cut_spread)
