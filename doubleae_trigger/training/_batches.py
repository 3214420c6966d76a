"""Training batches as a function of the seed and the step, so that a resumed run repeats a whole one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doubleae_trigger.abcd import lepton_pt_code
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.design import LEAST_SHARE, Design
from doubleae_trigger.events import Preselection, Variation, Words, habits_of, varied
from doubleae_trigger.model import Preprocessing
from doubleae_trigger.training._augmenting import augmented, hard_pt
from doubleae_trigger.training._detectors import other_detectors
from doubleae_trigger.training._outliers import make_outliers
from doubleae_trigger.training._pools import Drawn, Pool
from doubleae_trigger.training._tails import Weighted
from doubleae_trigger.training._teacher import Teacher

_MOST_VALIDATION_EVENTS = 200_000
_POOL_EVENTS, _VARIED_EVENTS = 1_600_000, 400_000  # at most, in our own detector and in each other
_MOST_COPIES = 8  # that augmenting makes of few events
_EVENTS_PER_OUTLIER = 16
OWN_DETECTOR = 0


def _thinned(words: Words, most: int) -> Words:
    return words[:: -(-len(words) // most)]


@dataclass(frozen=True)
class Group:
    """The rows of a batch that one pool gave."""

    detector: int
    category: int
    rows: slice
    events: Drawn
    outliers: slice  # the rows of the category's outliers, which only our own detector has


@dataclass(frozen=True)
class Batch:
    inputs: Floats
    categories: list[slice]  # the rows of each one's plain background
    groups: tuple[Group, ...] = ()


class _Rows:
    """Gathers a batch."""

    def __init__(self) -> None:
        self.parts: list[Floats] = []

    def add(self, inputs: Floats) -> slice:
        first = sum(map(len, self.parts))
        self.parts.append(inputs)
        return slice(first, first + len(inputs))


class Batches:
    """Equal numbers from each category: plain background, and as many again from our own detector's pool, and
    from that of one other detector, in turn. A rare category must close as well as a common one.
    """

    def __init__(self, design: Design, preprocessing: Preprocessing, train: Words, validation: Words) -> None:
        training = design.training
        self._design, self.preprocessing, self._train = design, preprocessing, train
        self._validation = _thinned(validation, _MOST_VALIDATION_EVENTS)
        self._members = self._by_category(train)
        self._has_pools = bool(training.closure_weight or training.outlier_weight)
        self.detectors = other_detectors(design) if training.closure_weight * training.variation_weight else []
        parts = 1 + self._has_pools + bool(self.detectors)
        each = max(training.batch // (parts * len(self._members)), 2)
        self._sizes = [min(each, len(rows)) for rows in self._members]
        self.steps_per_epoch = max(len(train) // (parts * sum(self._sizes)), 1)

    def _by_category(self, words: Words) -> list[Ints]:
        category = self._design.categories.of(words, self._design.words)
        return [np.flatnonzero(category == index) for index in range(len(self._design.categories))]

    def background(self, most: int) -> Words:
        """About that many training events, in their own mix."""
        return _thinned(self._train, most)

    @cached_property
    def teacher(self) -> Teacher:
        return Teacher(self.background(_POOL_EVENTS), self._design.words)

    def pools_of(self, events: Weighted, least_share: float = LEAST_SHARE) -> list[Pool]:
        """One for each category. That of a category with no event holds plain background."""
        pairs = zip(self._by_category(events.words), self._members, strict=True)
        parts = [events[rows] if len(rows) > 1 else Weighted(self._train[plain]) for rows, plain in pairs]
        return [Pool(part, self.preprocessing, self.teacher, least_share) for part in parts]

    def _copies(self, most: int, purpose: int) -> Words:
        """Of the training events, each augmented in its own way."""
        training, form, words = self._design.training, self._design.words, self.background(most)
        if not training.augment:
            return words
        rng, hard = np.random.default_rng([training.seed, purpose]), hard_pt(words, form)
        return np.concatenate([augmented(words, form, hard, rng) for _ in range(min(most // len(words), _MOST_COPIES))])

    def _varied(self, variations: list[Variation], detector: int) -> Words:
        form, words = self._design.words, self._copies(_VARIED_EVENTS, detector)
        selected = Preselection(form, self._design.menu.on_chip, lepton_pt_code(self._design.trigger, form))
        return selected(varied(words, form, habits_of(words, None, form), variations).words)

    @cached_property
    def _pools(self) -> list[list[Pool]]:
        """For each detector."""
        others = (self._varied(variations, index) for index, variations in enumerate(self.detectors, start=1))
        own = self.pools_of(Weighted(self._copies(_POOL_EVENTS, OWN_DETECTOR)))
        return [own, *(self.pools_of(Weighted(words)) for words in others)]

    @cached_property
    def _outliers(self) -> list[Floats]:
        training, form = self._design.training, self._design.words
        rng = np.random.default_rng(training.seed)
        words = make_outliers(self.background(_POOL_EVENTS), form, self.teacher, training.least_share, rng)
        return [self.preprocessing.inputs(words[rows]) for rows in self._by_category(words)]

    def _group(self, rows: _Rows, pool: Pool, detector: int, category: int, rng: np.random.Generator) -> Group:
        size, outliers = self._sizes[category], self._outliers[category]
        inputs, drawn = pool.drawn(size, rng)
        count = -(-size // _EVENTS_PER_OUTLIER) if detector == OWN_DETECTOR and len(outliers) else 0
        made = outliers[rng.integers(max(len(outliers), 1), size=count)]
        return Group(detector, category, rows.add(inputs), drawn, rows.add(made))

    def at(self, stream: int, step: int, tails: list[Pool] | None = None, *, plain: bool = False) -> Batch:
        """`tails` stand in for our own detector's pools. A `plain` batch has no groups."""
        rng, rows = np.random.default_rng([self._design.training.seed, stream, step]), _Rows()
        chosen = (rng.choice(own, size, replace=False) for own, size in zip(self._members, self._sizes, strict=True))
        categories = [rows.add(self.preprocessing.inputs(self._train.take(each, axis=0))) for each in chosen]
        pools: dict[int, list[Pool]] = {}
        if self._has_pools and not plain:
            pools[OWN_DETECTOR] = tails or self._pools[OWN_DETECTOR]
            if self.detectors:
                other = 1 + step % len(self.detectors)
                pools[other] = self._pools[other]
        groups = [
            self._group(rows, pool, detector, category, rng)
            for detector, each in pools.items()
            for category, pool in enumerate(each)
        ]
        return Batch(np.concatenate(rows.parts), categories, tuple(groups))

    @cached_property
    def validation(self) -> Batch:
        rows, members = _Rows(), self._by_category(self._validation)
        categories = [rows.add(self.preprocessing.inputs(self._validation[own])) for own in members if len(own)]
        return Batch(np.concatenate(rows.parts), categories)
