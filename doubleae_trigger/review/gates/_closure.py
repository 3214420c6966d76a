"""Defines the closure gate: the control regions predict the signal region, on held-out events."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    Counts,
    Tally,
    Tolerance,
    abcd_prediction,
    by_region,
    closure,
    corrected_closure,
    equivalent_counts,
)
from doubleae_trigger.base import FAIL, NOT_RUN, Check, Figure, count_text, status
from doubleae_trigger.base.schemas import MAX_HIDDEN_MISS, SHOWN_SIGMAS
from doubleae_trigger.design import Design
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION
from doubleae_trigger.project import REGISTERS, Trained
from doubleae_trigger.project.datasets import MIN_STUDY_EVENTS
from doubleae_trigger.review.gates._gate import AFTER_A_REVIEW, Gate
from doubleae_trigger.review.gates._rate import shipped_counts
from doubleae_trigger.studies import ScoredBatch

CLOSURE = "closure"
OF_THE_REFERENCE = "reference_"  # begins the keys of the reference simulation's counts
_SQUARES = "_squares"  # ends the key of a sum of squared weights


def _count_key(category: int, region: int) -> str:
    """Name the key under which a record holds the count of one category and region."""
    return f"region{region}_c{category}" if category else f"region{region}"


def counts_entry(counts: Tally, prefix: str = "") -> dict[str, float]:
    """Flatten a tally shaped (categories, regions) into the keys and numbers that a record holds."""
    found = {prefix + _count_key(*place): count.item() for place, count in np.ndenumerate(counts.sums)}
    if counts.is_weighted:
        found |= {prefix + _count_key(*place) + _SQUARES: each.item() for place, each in np.ndenumerate(counts.squares)}
    return found


class _RegionCounts:
    """Counts the selected held-out events in each category and region."""

    def __init__(self, design: Design) -> None:
        self._counts = Tally.zeros(len(design.categories), N_REGIONS)

    def add(self, batch: ScoredBatch) -> None:
        self._counts += batch.selected_events.region_tally()

    def record_values(self) -> dict[str, float]:
        """Return the counts as a record holds them."""
        return counts_entry(self._counts)


def recorded_counts(measured: Mapping[str, float], design: Design, prefix: str = "") -> Tally:
    """Read the counts back from a record's measurements, as a tally shaped (categories, regions)."""

    def table(ending: str, kind: type) -> Any:
        """Gather the measurements whose keys have this ending into an array shaped (categories, regions)."""
        categories = range(len(design.categories))
        return np.array(
            [[measured[prefix + _count_key(c, region) + ending] for region in range(N_REGIONS)] for c in categories],
            kind,
        )

    if prefix + _count_key(0, 0) + _SQUARES in measured:
        return Tally(table("", float), table(_SQUARES, float))
    return Tally.of_plain_counts(table("", int))


def _shows_a_miss(counts: Counts, tolerance: Tolerance) -> bool:
    """Say whether the signal region misses its prediction by more than both the tolerance and chance allow.

    This uses Fisher's exact test, summed over categories, which needs no least number of events in any region.
    """
    from scipy.signal import convolve
    from scipy.stats import hypergeom

    regions = by_region(counts)
    observed = int(regions[3].sum())
    predicted = abcd_prediction(*regions[:3]).sum()
    if predicted and abs(observed - predicted) <= tolerance.share * predicted:
        return False
    chances = np.ones(1)  # of each number of events in the signal region, up to the observed one
    for neither, only1, only2, both in regions.T[regions.any(axis=0)].astype(int):
        independent = hypergeom(neither + only1 + only2 + both, only1 + both, only2 + both)
        chances = convolve(chances, np.exp(independent.logpmf(np.arange(observed + 1))))[: observed + 1]
    tail = min(1 - chances[:observed].sum(), chances.sum())
    return bool(max(tail, 0) < math.erfc(tolerance.sigmas / math.sqrt(2)) / 2)


def closure_check(weighted: Tally | Counts, tolerance: Tolerance) -> Check:
    """Judge whether the signal region's count agrees with its ABCD prediction, within the tolerance.

    Too few events can fail the gate, by an exact test, but cannot pass it.
    """
    counts = equivalent_counts(weighted)
    totals = counts.sum(axis=0).tolist()
    if totals[0] == 0 and sum(totals) >= MIN_STUDY_EVENTS:  # a calibration puts a quarter or more there
        return Check(CLOSURE, FAIL, f"the regions hold {totals}, and an empty region 0 predicts nothing", sum(totals))
    result = closure(weighted)
    if not result:
        if _shows_a_miss(counts, tolerance):
            return Check(CLOSURE, FAIL, f"the regions hold {totals}, which independent losses do not give", sum(totals))
        return Check(CLOSURE, NOT_RUN, f"too few events to tell: the regions hold {totals}", sum(totals))
    hidden = SHOWN_SIGMAS * result.sigma  # the largest miss that the statistical uncertainty could hide
    detail = (
        f"the signal region has {count_text(result.observed)} events and the control regions predict "
        f"{count_text(result.predicted)}, so observed over predicted is {result.ratio:.3f} ± {result.sigma:.3f}"
    )
    if hidden <= MAX_HIDDEN_MISS:
        detail += f", and 1 ± {result.allowed_miss(tolerance):.3f} is allowed"
        return Check(CLOSURE, status(result.holds(tolerance)), detail, sum(totals))
    if _shows_a_miss(counts, tolerance):
        return Check(CLOSURE, FAIL, f"{detail}, which is too far from 1 to be chance", sum(totals))
    factor = (hidden / MAX_HIDDEN_MISS) ** 2
    remedy = f"a pass takes {math.ceil(10 * factor) / 10:g} times as many"
    return Check(CLOSURE, NOT_RUN, f"too few events to tell: {detail}; {remedy}", sum(totals))


def recorded_reference(measured: Mapping[str, float], design: Design) -> Tally | None:
    """Read the reference simulation's region counts from a record's measurements, or return None if it has none."""
    has_one = OF_THE_REFERENCE + _count_key(0, 0) in measured
    return recorded_counts(measured, design, OF_THE_REFERENCE) if has_one else None


def corrected_check(counts: Tally, reference: Tally | None, tolerance: Tolerance, bound: float) -> Check:
    """Judge closure after correcting the prediction by the reference simulation's transfer factor.

    A factor above `bound`, or below its inverse, fails the check. Without a reference simulation that has enough events
    for a factor, this is the plain `closure_check`.
    """
    plain = closure_check(counts, tolerance)
    factor = None if reference is None else closure(reference)
    if reference is None or not factor:
        return plain
    stated = f"a transfer factor of {factor.ratio:.3f} ± {factor.sigma:.3f}"
    # A factor that is within the tolerance of plain closure is allowed, whatever the bound.
    most = max(bound - 1 if factor.ratio > 1 else 1 - 1 / bound, tolerance.share)
    if not factor.holds(Tolerance(most, tolerance.sigmas)):
        detail = f"{stated} is beyond the limit of {bound:g}, so the estimate would rest on the simulation"
        return replace(plain, status=FAIL, detail=detail)
    result = corrected_closure(counts, reference)
    if not result:
        return plain
    detail = (
        f"the signal region has {count_text(result.observed)} events and the control regions predict "
        f"{count_text(result.predicted)} with {stated}, so observed over the corrected prediction is "
        f"{result.ratio:.3f} ± {result.sigma:.3f}, and 1 ± {result.allowed_miss(tolerance):.3f} is allowed"
    )
    if SHOWN_SIGMAS * result.sigma <= MAX_HIDDEN_MISS:
        return replace(plain, status=status(result.holds(tolerance)), detail=detail)
    # With so few events, a miss counts only if the exact test of the plain prediction shows one too.
    if plain.status == FAIL and result.holds(tolerance):
        return replace(plain, status=NOT_RUN, detail=f"too few events to tell: {detail}")
    return plain


def _judge(measured: Mapping[str, float], design: Design) -> Check:
    """Judge the total's closure from the counts that a record holds, corrected if it has a reference simulation's."""
    tolerances = design.tolerances
    counts = recorded_counts(measured, design)
    reference = recorded_reference(measured, design)
    return corrected_check(counts, reference, Tolerance.of_total(tolerances), tolerances.max_transfer_factor)


def _empty_control_regions(trained: Trained, _: Sequence[Figure]) -> Check | None:
    """Fail edited thresholds that leave a control region without any of the events that the calibration had there.

    On held-out events alone, that could not be told from there being too few.
    """
    counted = shipped_counts(trained)
    if counted is None:
        return None
    stored = trained.calibration
    rows = [("", counted.region_events, stored.region_events, 1)]
    for name, now, then in zip(
        trained.core.categories.names, counted.category_events, stored.category_events, strict=False
    ):
        rows.append((f" of the category '{name}'", now, then, MIN_EXPECTED_EVENTS))
    for where, now, then, least in rows:
        for region in range(SIGNAL_REGION):
            if now[region] == 0 and then[region] >= least:
                detail = (
                    f"control region {region}{where} is empty, so nothing predicts the signal region: the regions hold "
                    f"{list(now)} of the calibration's events; correct {REGISTERS}, or run `doubleae calibrate`"
                )
                return Check(CLOSURE, FAIL, detail, sum(now))
    return None


GATE = Gate(CLOSURE, AFTER_A_REVIEW, _judge, counter=_RegionCounts, inspect=_empty_control_regions)
