"""Defines the categories gate: closure holds in each category by itself."""

from collections.abc import Mapping

import numpy as np

from doubleae_trigger.abcd import Counts, Tally, Tolerance, abcd_prediction, as_tally, by_region, equivalent_counts
from doubleae_trigger.base import FAIL, NOT_RUN, PASS, Check
from doubleae_trigger.design import Design, Tolerances
from doubleae_trigger.review.gates._closure import corrected_check, recorded_counts, recorded_reference
from doubleae_trigger.review.gates._gate import AFTER_A_REVIEW, Gate

CATEGORIES = "categories"
_LEAST_SHOWN = 0.9  # for a pass, this share of the prediction must lie in categories that pass


def categories_check(
    weighted: Tally | Counts, names: list[str], tolerances: Tolerances, reference: Tally | None = None
) -> Check:
    """Judge the closure of each category as that of the total is judged, but by the tolerances for categories.

    The gate fails if any category does. It passes if the categories that close hold 90% of the prediction.
    """
    counts = as_tally(weighted)
    tolerance = Tolerance.of_rows(tolerances)
    checks = []
    for category in range(len(names)):
        row = slice(category, category + 1)
        own_reference = None if reference is None else reference[row]
        checks.append(corrected_check(counts[row], own_reference, tolerance, tolerances.max_category_transfer_factor))
    events = int(equivalent_counts(counts).sum())
    failed = [f"{name}: {check.detail}" for name, check in zip(names, checks, strict=True) if check.status == FAIL]
    if failed:
        return Check(CATEGORIES, FAIL, "; ".join(failed), events)
    shown = np.array([check.status == PASS for check in checks])
    predicted = abcd_prediction(*by_region(counts.sums)[:3])
    share = predicted[shown].sum() / (predicted.sum() or 1)
    if not shown.any():
        return Check(CATEGORIES, NOT_RUN, f"too few events to test any of the {len(names)}; none shows a miss", events)
    detail = (
        f"observed and predicted events agree in {shown.sum()} of {len(names)} categories, "
        f"which hold {share:.0%} of the prediction"
    )
    if not shown.all():
        detail += "; the others show no miss, and have too few events to tell"
    if share < _LEAST_SHOWN:
        return Check(CATEGORIES, NOT_RUN, f"{detail}; a pass needs {_LEAST_SHOWN:.0%}", events)
    return Check(CATEGORIES, PASS, detail, events)


def _judge(measured: Mapping[str, float], design: Design) -> Check:
    """Judge each category's closure from the counts that a record holds."""
    return categories_check(
        recorded_counts(measured, design),
        design.categories.names,
        design.tolerances,
        recorded_reference(measured, design),
    )


GATE = Gate(CATEGORIES, AFTER_A_REVIEW, _judge, applies=lambda design: len(design.categories) > 1)
