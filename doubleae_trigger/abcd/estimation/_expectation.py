"""Makes the counts and histograms of the reference simulation, as it is and under each variation."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    ControlHistogram,
    Expectation,
    ReferenceCounts,
    Row,
    Spectrum,
    Tally,
    Thresholds,
    closure,
)
from doubleae_trigger.abcd.estimation._validation import reference_validation
from doubleae_trigger.abcd.estimation._weighted import ReferenceEvents, WeightedScores
from doubleae_trigger.base import Bools, Floats
from doubleae_trigger.events import KINEMATICS, SELECTIONS, Features
from doubleae_trigger.model import SIGNAL_REGION

Passing = Callable[[Mapping[str, Any]], Bools | None]  # which rows of some columns a selection keeps; None is all
_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)  # where bins end
_LEAST_BIN = 0.01  # of a region's events; a rarer tail joins its neighbour, so that a small signal there does not count


def _rounded_row(values: Any) -> Row:
    """Flatten an array into a tuple, rounded to the six digits that a stored file needs."""
    return tuple(float(f"{value:.6g}") for value in np.ravel(values))


def reference_counts(reference: ReferenceEvents, passing: Passing) -> ReferenceCounts:
    """Count the reference simulation's regions under a selection, with its variations and validation regions."""
    n_categories = len(reference.registers.thresholds)
    rows = passing(reference.events.columns)
    regions = reference.events.regions(n_categories, rows)
    varied = tuple(_rounded_row(each.regions(n_categories, passing(each.columns)).sums) for each in reference.varied)
    near, misses = reference_validation(reference.events, rows, n_categories)
    return ReferenceCounts(_rounded_row(regions.sums), _rounded_row(regions.squares), varied, near, misses)


def compared_values(events: WeightedScores, thresholds: Thresholds, region: int) -> tuple[dict[str, Any], Floats]:
    """Return the variables of one control region's events, and their weights. A loss is divided by its threshold."""
    rows = np.flatnonzero(events.columns["region"] == region)
    values = {name: events.columns[name][rows] for name in ("category", *KINEMATICS) if name in events.columns}
    scales = np.maximum(thresholds, 1)[values["category"]].T
    values |= {name: events.columns[name][rows] / scale for name, scale in zip(("loss1", "loss2"), scales, strict=True)}
    return values, events.weights[rows]


def bin_shares(values: Any, weights: Floats, edges: Row) -> Floats:
    """Return the share of the weight in each bin. The first and the last bin are open-ended."""
    sums = np.bincount(np.searchsorted(edges, values), weights, len(edges) + 1)
    return np.asarray(sums / (sums.sum() or 1))


def _choose_edges(name: str, values: Any, weights: Floats) -> Row:
    """Choose a variable's bin edges near fixed quantiles, or between categories, so that no bin is nearly empty.

    Each edge lies half-way between two values that occur, so that rounding moves no event across it.
    """
    spectrum = Spectrum(values, weights)
    ends = np.unique(values if name == "category" else spectrum.quantiles(_QUANTILES))
    edges: list[float] = []
    below = 0.0
    for end in ends:
        share = spectrum.up_to(end) / spectrum.total
        following = np.searchsorted(spectrum.rising, end, "right")
        if min(share - below, 1 - share) >= _LEAST_BIN:
            edges.append((float(end) + float(spectrum.rising[following])) / 2)
            below = share
    return tuple(edges)


def _control_histograms(reference: ReferenceEvents, region: int) -> Iterator[ControlHistogram]:
    """Yield each variable's histogram in one control region, with the shifts that the variations cause.

    A region with too few events gives none, and nor does a variable that fills only one bin.
    """
    thresholds = reference.registers.thresholds
    values, weights = compared_values(reference.events, thresholds, region)
    varied = [compared_values(each, thresholds, region) for each in reference.varied]
    events = Tally.of_events(len(weights), weights).effective_events
    if events < MIN_EXPECTED_EVENTS:
        return
    for name, column in values.items():
        if edges := _choose_edges(name, column, weights):
            before, *after = (bin_shares(own[name], own_weights, edges) for own, own_weights in varied)
            shifts = tuple(_rounded_row(np.round(each - before, 5)) for each in after)
            yield ControlHistogram(
                name, region, edges, events, _rounded_row(bin_shares(column, weights, edges)), shifts
            )


def _cut_spread(reference: ReferenceEvents) -> float:
    """Return the root mean square of the log of closure under an analyst's usual cuts, or 1 if none can tell."""
    events = reference.events
    features = Features(*(events.columns[name] for name in KINEMATICS))
    n_categories = len(reference.registers.thresholds)
    closures = [closure(events.regions(n_categories, select(features))) for select in SELECTIONS.values()]
    squares = [math.log(max(each.ratio, each.sigma)) ** 2 for each in closures if each]
    return math.sqrt(sum(squares) / len(squares)) if squares else 1.0


def expectation_of(reference: ReferenceEvents) -> Expectation:
    """Summarise the reference simulation's events as the counts and histograms that a run is compared with."""
    histograms = tuple(each for region in range(SIGNAL_REGION) for each in _control_histograms(reference, region))
    counts = reference_counts(reference, lambda _: None)
    return Expectation(reference.registers.cuts, reference.variations, counts, histograms, _cut_spread(reference))
