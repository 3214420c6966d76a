"""Makes each training batch from the seed and the step, so that a resumed run repeats an uninterrupted one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doubleae_trigger.abcd import lepton_pt_code
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.design import LEAST_SHARE, Design
from doubleae_trigger.events import (
    WILD_FACTOR,
    Preselection,
    Variation,
    Words,
    apply_variations,
    habits_of,
    scale_pt_words,
)
from doubleae_trigger.model import Preprocessing
from doubleae_trigger.training._anomalies import make_anomalies
from doubleae_trigger.training._augmenting import augment_events, hard_pt
from doubleae_trigger.training._detectors import other_detectors
from doubleae_trigger.training._pools import DrawnEvents, Pool
from doubleae_trigger.training._tails import WeightedEvents
from doubleae_trigger.training._teacher import SplitTeacher, Teacher

_MOST_VALIDATION_EVENTS = 200_000
_POOL_EVENTS = 1_600_000  # at most, in our own detector
_VARIED_EVENTS = 400_000  # at most, in each other detector
_MOST_COPIES = 8  # that augmenting makes of few events
_TEACHER_EVENTS = 300_000  # at most, of each of the three kinds that the teacher learns from
_ANOMALIES_PER_EVENT = 4  # are made from few training events
_DRAWS_PER_ANOMALY = 8  # a batch has one made anomaly for so many events from a pool
_LOOSEST_RANK = 0.02  # an anomaly that more of the background outscores is not taught
_WILD_EVENTS = 30_000  # at most
_LOOSEST_WILD_RANK = 0.005  # a soft event stays ordinary whatever its factor, and is not taught
OWN_DETECTOR = 0  # the detector that the training events come from; the varied ones count from 1


def _thin_evenly(words: Words, most: int) -> Words:
    """Take every n-th event, with the least n that leaves no more than `most`."""
    stride = -(-len(words) // most)
    return words[::stride]


@dataclass(frozen=True)
class Group:
    """Describes the rows of a batch that were drawn from one pool, and so from one category in one detector."""

    detector: int
    category: int
    rows: slice
    events: DrawnEvents
    anomalies: slice  # the rows of the category's made anomalies, which only our own detector has
    anomaly_ranks: Floats  # the share of the category's background that the teacher scores higher than each


@dataclass(frozen=True)
class Batch:
    """Holds the networks' inputs for one step, and says which of their rows serve which purpose."""

    inputs: Floats
    categories: list[slice]  # the rows of each category's plain background
    groups: tuple[Group, ...] = ()


class _Rows:
    """Gathers the rows of a batch, part by part."""

    def __init__(self) -> None:
        self.parts: list[Floats] = []

    def add(self, inputs: Floats) -> slice:
        """Append `inputs`, and return the rows that they take in the batch."""
        first = sum(map(len, self.parts))
        self.parts.append(inputs)
        return slice(first, first + len(inputs))


class Batches:
    """Makes batches with equal numbers from each category, since a rare one must close as well as a common one.

    A batch has up to three parts of one size: plain background, draws from our own detector's pools, and draws from
    the pools of one other detector. The other detectors take turns.
    """

    def __init__(self, design: Design, preprocessing: Preprocessing, train: Words, validation: Words) -> None:
        training = design.training
        self._design = design
        self.preprocessing = preprocessing
        self._train = train
        self._preselect = Preselection(design.words, design.menu.on_chip, lepton_pt_code(design.trigger, design.words))
        self._validation = _thin_evenly(validation, _MOST_VALIDATION_EVENTS)
        self._category_rows = self._rows_by_category(train)
        self._has_pools = bool(training.closure_weight or training.outlier_weight)
        self.detectors = other_detectors(design) if training.closure_weight and training.variation_weight else []
        n_parts = 1 + int(self._has_pools) + int(bool(self.detectors))
        per_category = max(training.batch // (n_parts * len(self._category_rows)), 2)
        self._sizes = [min(per_category, len(rows)) for rows in self._category_rows]
        self.steps_per_epoch = max(len(train) // (n_parts * sum(self._sizes)), 1)

    def _rows_by_category(self, words: Words) -> list[Ints]:
        """Return the indices of each category's events."""
        category = self._design.categories.category_numbers(words, self._design.words)
        return [np.flatnonzero(category == index) for index in range(len(self._design.categories))]

    def background(self, most: int) -> Words:
        """Return up to `most` evenly spaced training events, with the categories in their natural mix."""
        return _thin_evenly(self._train, most)

    @cached_property
    def _anomalies(self) -> Words:
        """Make anomalies out of the training events, and return those that pass the lepton cut.

        Those that the menu vetoes stay, so that the losses go on rising beyond its thresholds.
        """
        rng = np.random.default_rng(self._design.training.seed)
        count = min(_TEACHER_EVENTS, _ANOMALIES_PER_EVENT * len(self._train))
        anomalies = make_anomalies(self._train, self._design.words, count, rng)
        return anomalies[self._preselect.is_candidate(anomalies)]

    @cached_property
    def teacher(self) -> Teacher | SplitTeacher:
        """Return the teacher, fitted to the training events, their variations and the anomalies made from them."""
        design = self._design
        detectors = other_detectors(design)
        background = self.background(_TEACHER_EVENTS)
        varied = [design.words.empty()]
        for index, variations in enumerate(detectors):
            varied.append(self._in_other_detector(background[index :: len(detectors)], variations))
        anomalies = self._preselect(self._anomalies)
        events = background, np.concatenate(varied), anomalies
        own_inputs = [sorted(design.inputs_of(index)) for index in range(2)]
        if own_inputs[0] == own_inputs[1]:
            return Teacher(*events, self.preprocessing, design.training.seed)
        ordinary, in_other_detectors, anomalous = map(self.preprocessing.inputs, events)
        return SplitTeacher(ordinary, in_other_detectors, anomalous, own_inputs, design.training.seed)

    def make_pools(self, events: WeightedEvents, least_share: float = LEAST_SHARE) -> list[Pool]:
        """Make a pool of each category's `events`. A category with fewer than two gets its training events instead."""
        members = [
            events[rows] if len(rows) > 1 else WeightedEvents(self._train[training_rows])
            for rows, training_rows in zip(self._rows_by_category(events.words), self._category_rows, strict=True)
        ]
        return [Pool(each, self.preprocessing, self.teacher, least_share) for each in members]

    def _augmented_copies(self, most: int, detector: int) -> Words:
        """Return up to `most` events: copies of the training events, each augmented in its own way.

        `detector` only enters the seed. Without `training.augment`, the events come once and unchanged.
        """
        training = self._design.training
        form = self._design.words
        words = self.background(most)
        if not training.augment:
            return words
        rng = np.random.default_rng([training.seed, detector])
        hard = hard_pt(words, form)
        n_copies = min(most // len(words), _MOST_COPIES)
        return np.concatenate([augment_events(words, form, hard, rng) for _ in range(n_copies)])

    def _in_other_detector(self, words: Words, variations: list[Variation]) -> Words:
        """Apply `variations` to the events, and return those that then pass the preselection."""
        form = self._design.words
        return self._preselect(apply_variations(words, form, habits_of(words, None, form), variations).words)

    @cached_property
    def _pools(self) -> list[list[Pool]]:
        """Return the pools by detector and then by category. Our own detector comes first."""
        pools = [self.make_pools(WeightedEvents(self._augmented_copies(_POOL_EVENTS, OWN_DETECTOR)))]
        for detector, variations in enumerate(self.detectors, start=1):
            words = self._in_other_detector(self._augmented_copies(_VARIED_EVENTS, detector), variations)
            pools.append(self.make_pools(WeightedEvents(words)))
        return pools

    def _wild_events(self) -> Words:
        """Return training events with every pT multiplied by about as much as the gate `wild-events` takes.

        There are none behind a veto, which leaves such events to other triggers.
        """
        design = self._design
        words = self.background(_WILD_EVENTS)[: 0 if design.menu.veto else None]
        factors = WILD_FACTOR * np.random.default_rng(design.training.seed).uniform(0.7, 1.5, (len(words), 1))
        return scale_pt_words(words, factors, design.words)

    def _rare_anomalies(self, words: Words, pool: Pool, loosest_rank: float) -> tuple[Floats, Floats]:
        """Return the inputs and the teacher's scores of those of these events that rank below `loosest_rank`."""
        inputs = self.preprocessing.inputs(words)
        scores = self.teacher(words, inputs)
        is_rare = pool.ranks_of(scores) < loosest_rank
        return inputs[is_rare], scores[is_rare]

    @cached_property
    def _scored_anomalies(self) -> list[tuple[Floats, Floats]]:
        """Return the inputs and scores of the anomalies that each category is taught. A wild one scores infinity."""
        wild = self._wild_events()
        rows = zip(self._rows_by_category(self._anomalies), self._rows_by_category(wild), strict=True)
        scored = []
        for (made_rows, wild_rows), pool in zip(rows, self._pools[OWN_DETECTOR], strict=True):
            inputs, scores = self._rare_anomalies(self._anomalies[made_rows], pool, _LOOSEST_RANK)
            wild_inputs, _ = self._rare_anomalies(wild[wild_rows], pool, _LOOSEST_WILD_RANK)
            scored.append((np.vstack([inputs, wild_inputs]), np.append(scores, np.full(len(wild_inputs), np.inf))))
        return scored

    def _draw_group(self, rows: _Rows, pool: Pool, detector: int, category: int, rng: np.random.Generator) -> Group:
        """Draw events from `pool`, and in our own detector some made anomalies too, and append them to `rows`."""
        size = self._sizes[category]
        anomalies, scores = self._scored_anomalies[category]
        inputs, events = pool.draw(size, rng)
        n_anomalies = -(-size // _DRAWS_PER_ANOMALY) if detector == OWN_DETECTOR and len(scores) else 0
        chosen = rng.integers(max(len(scores), 1), size=n_anomalies)
        ranks = pool.ranks_of(scores[chosen])
        return Group(detector, category, rows.add(inputs), events, rows.add(anomalies[chosen]), ranks)

    def draw_batch(self, stream: int, step: int, tails: list[Pool] | None = None, *, plain: bool = False) -> Batch:
        """Draw the batch for a step. `stream` enters the seed, so that each phase gets its own batches.

        `tails` stand in for our own detector's pools. A `plain` batch has only plain background, and no groups.
        """
        rng = np.random.default_rng([self._design.training.seed, stream, step])
        rows = _Rows()
        categories = []
        for category_rows, size in zip(self._category_rows, self._sizes, strict=True):
            chosen = rng.choice(category_rows, size, replace=False)
            categories.append(rows.add(self.preprocessing.inputs(self._train.take(chosen, axis=0))))
        pools_by_detector: dict[int, list[Pool]] = {}
        if self._has_pools and not plain:
            pools_by_detector[OWN_DETECTOR] = tails or self._pools[OWN_DETECTOR]
            if self.detectors:
                other = 1 + step % len(self.detectors)
                pools_by_detector[other] = self._pools[other]
        groups = []
        for detector, pools in pools_by_detector.items():
            for category, pool in enumerate(pools):
                groups.append(self._draw_group(rows, pool, detector, category, rng))
        return Batch(np.concatenate(rows.parts), categories, tuple(groups))

    @cached_property
    def validation(self) -> Batch:
        """Return the validation events as one plain batch, which leaves out any category that has none of them."""
        rows = _Rows()
        categories = [
            rows.add(self.preprocessing.inputs(self._validation[category_rows]))
            for category_rows in self._rows_by_category(self._validation)
            if len(category_rows)
        ]
        return Batch(np.concatenate(rows.parts), categories)
