"""Scores the reference simulation, as it is and under each variation, in bounded time and memory."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Tails, Thresholds
from doubleae_trigger.abcd.estimation import ReferenceEvents, WeightedScores
from doubleae_trigger.base import Ints, ordered_map, spans
from doubleae_trigger.events import (
    Dice,
    Variation,
    Words,
    apply_variations,
    features,
    fingerprints,
    habits_of,
    own_features,
)
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, Core, Registers, Scorer, regions_by_category
from doubleae_trigger.studies._kept import KeptEvents
from doubleae_trigger.studies._scored import EventBatch, ScoredBatch, feed

OwnColumns = Callable[[Words], Mapping[str, Any]]  # gives the variables that a user has defined, by name
MOST_OF_A_KIND = 150_000  # events kept in a region, near the signal region, and outside the preselection
_MOST_VARIED = 15_000  # events kept in each control region, under each variation
_EVENTS_AT_ONCE = 65_536  # since a variation, or their kinematics, take many times their memory
# These two kinds of event are numbered after the regions.
_NEAR = N_REGIONS
_UNSELECTED = N_REGIONS + 1


class _Thinner:
    """Keeps all the events that a variation is likely to take into the signal region, and fewer of the others."""

    def __init__(self, registers: Registers, n_events: int) -> None:
        self._registers = registers
        self._share = math.sqrt(min(0.8 * MOST_OF_A_KIND / max(n_events, 1), 1))
        self._loose: Thresholds | None = None
        # Regions 1 and 2 need fewer, since those of their events that matter most are near the signal region.
        most = [MOST_OF_A_KIND // 3 if kind in (1, 2) else MOST_OF_A_KIND for kind in range(_UNSELECTED + 1)]
        self.kept = KeptEvents(n_events, most, self._kinds)

    def _kinds(self, batch: ScoredBatch) -> Ints:
        """Sort the events into the kinds that are thinned separately: by region, near the signal region, or unselected.

        An event is near if it passes loose thresholds, which the first selected events fix.
        """
        kinds = batch.region.copy()
        if self._loose is None and len(batch.selected_events):
            first = batch.selected_events
            self._loose = Tails(first.by_category(first.losses)).passing(self._share, self._share)
        if self._loose:
            near = regions_by_category(batch.losses, batch.category, self._loose) == SIGNAL_REGION
            kinds[near & (kinds != SIGNAL_REGION)] = _NEAR
        kinds[~batch.is_selected] = _UNSELECTED
        return kinds

    def add(self, batch: ScoredBatch) -> None:
        """Keep a sample of the batch, with its regions taken from this working point's registers."""
        self.kept.add(replace(batch, registers=self._registers))


def _joined(tables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Join tables that have the same columns, and leave out those without events unless all are so."""
    tables = [table for table in tables if len(table["loss1"])] or tables[:1]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


class _ReferenceScorer:
    """Scores the kept events of the reference simulation, as they are and under variations of the detector."""

    def __init__(self, scorer: Scorer, registers: Registers, events: EventBatch, own: OwnColumns | None) -> None:
        self._scorer = scorer
        self._own = own
        self._registers = registers
        self._words = events.words
        self._weights = np.ones(len(events)) if events.weights is None else events.weights
        self._habits = habits_of(events.words, events.weights, scorer.core.form)
        self._keys = fingerprints(events.words)
        self._lots = Dice(self._keys, "thinning").uniform("kept")
        self._scores = self._score_rows(events.words)
        *_, region, selected = self._scores
        totals = np.bincount(region, np.abs(self._weights) * selected, N_REGIONS)
        self._least_weights = np.append(totals[:SIGNAL_REGION] / _MOST_VARIED, 0)

    def _score_rows(self, words: Words) -> Ints:
        """Score events, and return five rows: both losses, the category, the region, and 1 if selected."""
        category, selected, _ = self._scorer.traits(words, self._registers.lepton_pt_code, kinematics=False)
        losses = self._scorer.losses(words)
        region = regions_by_category(losses, category, self._registers.thresholds)
        return np.vstack([losses, category, region, selected], dtype=np.int32)

    def _columns(self, words: Words, scores: Ints) -> dict[str, Any]:
        """Return the columns that a scores file would have for these events, whose `scores` are known."""
        loss1, loss2, category, region, selected = scores
        form = self._scorer.core.form
        found = vars(features(words, form)) | own_features(words, form) | dict(self._own(words) if self._own else {})
        return found | {
            "loss1": loss1.copy(),
            "loss2": loss2.copy(),
            "category": category.astype(np.uint8),
            "region": region.astype(np.uint8),
            "selected": selected.astype(bool),
        }

    def _parts(self) -> list[slice]:
        """Divide the events into parts that are worked on one at a time. There is always at least one."""
        return [slice(*span) for span in spans(0, max(len(self._words), 1), _EVENTS_AT_ONCE)]

    def all_selected(self) -> WeightedScores:
        """Return the scores of all the selected events, with no variation and no further thinning."""
        selected = self._scores[-1] == 1
        tables = [
            self._columns(self._words[part][selected[part]], self._scores[:, part][:, selected[part]])
            for part in self._parts()
        ]
        return WeightedScores(_joined(tables), self._weights[selected])

    def signal_words(self) -> Words:
        """Return the selected events of the signal region."""
        *_, region, selected = self._scores
        return self._words.compress((region == SIGNAL_REGION) & (selected == 1), axis=0)

    def under_variations(self, variations: Sequence[Variation]) -> WeightedScores:
        """Return the scores of the selected events under these variations, with the control regions thinned.

        An event draws the same random number under every variation, so the thinning cancels in their differences.
        """
        form = self._scorer.core.form
        totals = np.zeros(len(self._registers.thresholds) * N_REGIONS)
        tables, kept_weights = [], []
        for part in self._parts():
            found = apply_variations(self._words[part], form, self._habits, variations, self._keys[part])
            scores, weights = self._scores[:, part].copy(), self._weights[part]
            factors = 1 if found.factors is None else found.factors
            if len(changed := np.flatnonzero(found.changed)):
                scores[:, changed] = self._score_rows(found.words.take(changed, axis=0))
            _, _, category, region, selected = scores
            totals += np.bincount(category * N_REGIONS + region, weights * factors * selected, len(totals))
            # An event lighter than its region's least weight is kept at random, and then has that weight.
            sizes = np.maximum(np.abs(weights), self._least_weights[region])
            rows = np.flatnonzero((selected == 1) & (self._lots[part] * sizes < np.abs(weights)))
            tables.append(self._columns(found.words.take(rows, axis=0), scores[:, rows]))
            kept_weights.append((np.copysign(sizes, weights) * factors)[rows])
        columns, weights = _joined(tables), np.concatenate(kept_weights)
        # Each region of each category keeps its exact total.
        cells = columns["category"].astype(np.intp) * N_REGIONS + columns["region"]
        kept = np.bincount(cells, weights, len(totals))
        corrections = np.divide(totals, kept, out=np.ones(len(kept)), where=(kept > 0) & (totals > 0))
        return WeightedScores(columns, weights * corrections[cells])


def reference_events(
    core: Core,
    points: Sequence[Registers],
    variations: Sequence[Variation],
    batches: Iterable[EventBatch],
    n_events: int,
    own: OwnColumns | None = None,
) -> Iterator[ReferenceEvents]:
    """Yield the reference simulation's scores at each working point, as they are and under each variation.

    All come from one pass over `batches`, which hold about `n_events` events.
    """
    thinners = [_Thinner(registers, n_events) for registers in points]
    feed(core, points[0], chain([EventBatch(core.form.empty())], batches), thinners, n_events)
    for registers, thinner in zip(points, thinners, strict=True):
        events = thinner.kept.result()
        scoring = _ReferenceScorer(Scorer(core, len(events) * len(variations) // 4), registers, events, own)
        detectors = [[], *([each] for each in variations)]  # the unchanged one, and then each variation alone
        varied = list(ordered_map(scoring.under_variations, detectors))
        yield ReferenceEvents(registers, scoring.all_selected(), tuple(variations), varied, scoring.signal_words())
