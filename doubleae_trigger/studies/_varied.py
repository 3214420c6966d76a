"""Measures rates and closure under each variation of the detector, with the thresholds and prescales unchanged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    Tally,
    Thresholds,
    Tolerance,
    accepted_events,
    closure_row,
    signal_region,
)
from doubleae_trigger.base import Ints, ordered_map, spans
from doubleae_trigger.base.schemas import Value, VariationRow
from doubleae_trigger.design import Design
from doubleae_trigger.events import Habit, Variation, Words, apply_variations, fingerprints, habits_of
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, Core, Registers, Scorer, regions_by_category
from doubleae_trigger.studies._scored import EventBatch

_BLOCK_EVENTS = 2**16


@dataclass(frozen=True, eq=False)
class VariedCounts:
    """Holds the region counts of one varied detector, under one set of thresholds."""

    regions: Tally  # (categories, regions)
    overlap: float  # the covariance of its signal region with that of the unchanged events

    def __add__(self, other: "VariedCounts") -> "VariedCounts":
        return VariedCounts(self.regions + other.regions, self.overlap + other.overlap)


class _Block:
    """Holds a block of events and their cells under each set of thresholds, to count them again when varied."""

    def __init__(self, scorer: Scorer, registers: Registers, cuts: Sequence[Thresholds], events: EventBatch) -> None:
        self._scorer = scorer
        self._lepton_pt_code = registers.lepton_pt_code
        self._cuts = cuts
        self._events = events
        self._keys = fingerprints(events.words)
        self._n_categories = len(scorer.core.categories)
        self._cells = self._cells_of(events.words)

    def _cells_of(self, words: Words) -> Ints:
        """Score events, and return each one's category and region as one number, in a row for each cut.

        Events that are not selected are put in region 0 of a category past the last.
        """
        category, selected, _ = self._scorer.traits(words, self._lepton_pt_code, kinematics=False)
        losses = self._scorer.losses(words)
        cells = [
            category.astype(np.int16) * N_REGIONS + regions_by_category(losses, category, cut) for cut in self._cuts
        ]
        return np.where(selected, cells, self._n_categories * N_REGIONS)

    def counts(self, habits: dict[str, Habit], variations: Sequence[Variation]) -> list[VariedCounts]:
        """Apply the variations together, and count the regions under each cut. Only changed events are scored again."""
        events = self._events
        found = apply_variations(events.words, self._scorer.core.form, habits, variations, self._keys)
        cells = self._cells.copy()
        rows = np.flatnonzero(found.changed)
        if len(rows):
            cells[:, rows] = self._cells_of(found.words.take(rows, axis=0))
        before = np.ones(len(events)) if events.weights is None else events.weights
        weights = events.weights if found.factors is None else before * found.factors
        products = before * (before if weights is None else weights)
        counts = []
        for now, then in zip(cells, self._cells, strict=True):
            stayed = (now % N_REGIONS == SIGNAL_REGION) & (then % N_REGIONS == SIGNAL_REGION)
            regions = Tally.of_cells(now, (self._n_categories + 1, N_REGIONS), weights)[:-1]
            counts.append(VariedCounts(regions, float(products[stayed].sum())))
        return counts


def count_varied(
    scorer: Scorer,
    registers: Registers,
    cuts: Sequence[Thresholds],
    events: EventBatch,
    detectors: Sequence[Sequence[Variation]],
) -> list[list[VariedCounts]]:
    """Count the regions for each of the `detectors`, and within that for each of the `cuts`.

    A detector is a list of variations that are applied together.
    """
    habits = habits_of(events.words, events.weights, scorer.core.form)
    scorer.expect(len(events) * len(detectors))

    def count(span: tuple[int, int]) -> list[list[VariedCounts]]:
        block = _Block(scorer, registers, cuts, events[slice(*span)])
        return [block.counts(habits, variations) for variations in detectors]

    blocks = ordered_map(count, spans(0, len(events), _BLOCK_EVENTS))
    totals = []
    for detector_blocks in zip(*blocks, strict=True):
        totals.append([reduce(add, cut_blocks) for cut_blocks in zip(*detector_blocks, strict=True)])
    return totals


def _rate_ratio(now: VariedCounts, before: VariedCounts) -> Value | None:
    """Return the signal region's varied rate over its unchanged one, or None if it had too few events.

    The events are the same, so only those that enter or leave the signal region make the ratio uncertain.
    """
    after = signal_region(now.regions)
    plain = signal_region(before.regions)
    if plain.effective_events < MIN_EXPECTED_EVENTS:
        return None
    ratio = after.value / plain.value
    variance = after.variance - 2 * ratio * now.overlap + ratio**2 * plain.variance
    return {"value": ratio, "sigma": math.sqrt(max(variance, 0)) / plain.value}


def variation_rows(
    core: Core, registers: Registers, design: Design, cuts: Mapping[str, Thresholds], events: EventBatch
) -> list[VariationRow]:
    """Return a row of rates and closure for the unchanged events, and then one for each variation.

    The first of the `cuts` must be the registers' thresholds.
    """
    variations = design.variations.for_layout(core.form)
    detectors = [[], *([each] for each in variations)]  # the unchanged one, and then each variation alone
    counts = count_varied(Scorer(core), registers, list(cuts.values()), events, detectors)
    tolerance = Tolerance.of_rows(design.tolerances)
    accepted = accepted_events(counts[0][0].regions, registers)
    rows: list[VariationRow] = []
    for variation, found in zip([None, *variations], counts, strict=True):
        name = variation.name if variation else "unchanged"
        accepted_rate = None
        if accepted.effective_events >= MIN_EXPECTED_EVENTS:
            accepted_rate = accepted_events(found[0].regions, registers).value / accepted.value
        rows.append(
            {
                "name": name,
                "kind": variation.kind if variation else "",
                "objects": variation.objects if variation else "",
                "size": variation.size if variation else 0.0,
                "closure": {
                    cut: closure_row(name, own.regions, tolerance) for cut, own in zip(cuts, found, strict=True)
                },
                "signal_region_rate": dict(zip(cuts, map(_rate_ratio, found, counts[0]), strict=True)),
                "accepted_rate": accepted_rate,
            }
        )
    return rows
