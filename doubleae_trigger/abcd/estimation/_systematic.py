"""The non-closure uncertainty of the plain prediction, and whether an estimate deserves a significance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.abcd import Miss, Thresholds, least_share, significance_with_uncertainty
from doubleae_trigger.abcd.estimation._correction import Correction
from doubleae_trigger.abcd.estimation._estimate import Estimate, summed_estimate
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._validation import beyond_chance, sample_miss, sculpting, validation_misses
from doubleae_trigger.base import Bools, Ints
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
    estimate: Estimate
    misses: list[Miss]
    systematic: float | None  # in events
    objection: str = ""  # why there is no significance

    @property
    def significance(self) -> float | None:
        if self.systematic is None or self.objection:
            return None
        sigma = math.hypot(self.estimate.sigma, self.systematic)
        return significance_with_uncertainty(self.estimate.observed, self.estimate.predicted, sigma)


def too_few(estimate: Estimate) -> str:
    if estimate.kept[region := int(estimate.kept[:SIGNAL_REGION].argmin())] < _LEAST_KEPT:
        return f"region {region} kept {estimate.kept[region]} events, and the formula needs {_LEAST_KEPT}"
    if estimate.predicted < _LEAST_PREDICTED:
        return f"{estimate.predicted:.1f} events are predicted, and the formula needs {_LEAST_PREDICTED}"
    if estimate.guessed > _MOST_GUESSED * estimate.predicted:
        return "much of the prediction comes from runs and categories that kept no event in region 0"
    return ""


def _in_events(estimate: Estimate, spread: float) -> float:
    """Observed events of a category that has no prediction may all be background."""
    unpredicted = estimate.category_kept[estimate.category_predicted == 0, SIGNAL_REGION].sum()
    return math.hypot(estimate.predicted * math.expm1(spread), unpredicted)


def _untrained_share(whole: Estimate, used: Bools, least_trained: float) -> float | None:
    """What a threshold passes of the `used` categories together, or of one, if closure is not trained so far."""
    if (share := least_share(whole.category_totals[used])) < least_trained:
        return share
    for totals, kept in zip(whole.category_totals[used], whole.category_kept[used], strict=True):
        noise = 2 / math.sqrt(max(kept[1:3].min(), 1))
        if (share := least_share(totals)) * (1 + noise) < _CATEGORY_ALLOWANCE * least_trained:
            return share
    return None


def _cuts_through_a_category(runs: list[Run]) -> bool:
    passing, failing = (np.concatenate([run.category[run.selected == side] for run in runs]) for side in (True, False))
    return bool(np.intersect1d(passing, failing).size)


def _by_validation_alone(
    runs: list[Run], thresholds: Thresholds, found: Assessment, least_trained: float, cut_spread: float | None
) -> Assessment:
    """Validation regions do not see the signal region's corner, which training closes only for whole categories."""
    estimate = found.estimate
    remedy = "give `reference=` or `background=`, with more events"
    if found.systematic is None:
        return replace(found, objection=too_few(estimate) or f"the validation regions are too empty; {remedy}")
    whole = summed_estimate([replace(run, selection=None) for run in runs], thresholds)
    if (share := _untrained_share(whole, estimate.category_predicted > 0, least_trained)) is not None:
        objection = (
            f"a threshold passes {share:.1%} of a category's events, and below {least_trained:.1%} the "
            f"validation regions do not show non-closure; {remedy}"
        )
        return replace(found, systematic=None, objection=objection)
    if not _cuts_through_a_category(runs):
        return found
    if cut_spread is None:
        return replace(found, systematic=None, objection=f"nothing shows what a cut does to closure; {remedy}")
    spread = math.hypot(_spread(found.misses) or 0, cut_spread, sculpting(estimate, whole))
    return replace(found, systematic=_in_events(estimate, spread))


def _spread(beside: list[Miss]) -> float | None:
    """Of the log of observed over predicted, by the two validation regions."""
    if len(beside) < 2:
        return None
    return math.hypot(beside[0].value + beside[1].value, beside[0].sigma, beside[1].sigma) / 2


def measured_miss(correction: Correction | None, where: str) -> Miss | None:
    if (
        correction is None
        or (sigma := correction.measured_systematic / max(correction.predicted, correction.estimate.predicted))
        > _LARGEST_SIGMA
    ):
        return None
    return Miss(where, math.log(correction.transfer_factor), sigma)


def assess(
    runs: list[Run],
    thresholds: Thresholds,
    sample: Ints | None = None,
    least_trained: float = LEAST_SHARE,
    compared: Miss | None = None,
    cut_spread: float | None = None,
    estimate: Estimate | None = None,
) -> Assessment:
    """`sample` holds a background sample's counts under the same selection, by category and region.

    `compared` is non-closure under it in the events that the run is compared with, and `cut_spread` under other cuts.
    `estimate` saves making it again.
    """
    estimate = estimate or summed_estimate(runs, thresholds)
    if not estimate.predicted:
        return Assessment(estimate, [], None, "the control regions give no prediction")
    beside = [miss for miss in validation_misses(runs, thresholds) if miss.sigma <= _LARGEST_SIGMA]
    spread = _spread(beside)
    in_sample = None if sample is None else sample_miss(estimate, sample)
    if in_sample and in_sample.sigma <= _LARGEST_SIGMA:
        spread = max(spread or 0, math.hypot(in_sample.value, in_sample.sigma))
        return Assessment(estimate, [*beside, in_sample], _in_events(estimate, spread), too_few(estimate))
    if compared:
        own = 0.0
        if len(beside) == 2:
            sigma = math.hypot(beside[0].sigma, beside[1].sigma) / 2
            own = beyond_chance((beside[0].value + beside[1].value) / 2, sigma, SHOWN_SIGMAS)
        systematic = _in_events(estimate, max(own, math.hypot(compared.value, compared.sigma)))
        return Assessment(estimate, [*beside, compared], systematic, too_few(estimate))
    found = Assessment(estimate, beside, None if spread is None else _in_events(estimate, spread), too_few(estimate))
    return _by_validation_alone(runs, thresholds, found, least_trained, cut_spread)
