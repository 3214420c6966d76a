"""Training batches as a function of the seed and the step, so that a resumed run repeats a whole one."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from doubleae_trigger.abcd._spectrum import Spectrum
from doubleae_trigger.base._arrays import Bools, Floats, Ints
from doubleae_trigger.design._design import Design
from doubleae_trigger.events._features import features
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words
from doubleae_trigger.training._augmenting import augmented, hard_pt
from doubleae_trigger.training._outliers import make_outliers
from doubleae_trigger.training._tails import TailSampler, Weighted

MAX_VALIDATION_EVENTS = 200_000
MAX_SETTLING_EVENTS = 2_000_000
N_CUTS = 6
_CUT_QUANTILE = 0.6
_EVENTS_PER_OUTLIER = 32


def _thinned(words: Words, most: int) -> Words:
    return words[:: -(-len(words) // most)]


def analysis_cuts(events: Weighted, form: WordFormat) -> Bools:
    """(N_CUTS, events): cuts such as an analysis makes, each through the middle of these events."""

    def above_middle(rows: Floats | Ints) -> Bools:
        if events.weights is None:
            return np.asarray(rows > np.quantile(rows, _CUT_QUANTILE, axis=1, keepdims=True))
        return np.stack([row > Spectrum(row, events.weights).quantiles(1 - _CUT_QUANTILE) for row in rows])

    found, towers = features(events.words, form), form.find("towers")
    smooth = np.stack([found.met, found.ht, found.lepton_pt, found.lepton_eta, np.abs(found.lepton_eta)])
    last = above_middle(events.words[None, :, towers.start, 0]) if towers else found.n_leptons > 1
    return np.vstack([above_middle(smooth), last])


@dataclass(frozen=True)
class Batch:
    """Each category's background in turn, then outliers, and then any events from each category's tails."""

    words: Words
    sizes: tuple[int, ...]
    outlier_categories: Ints
    cuts: tuple[Bools, ...] = ()  # for each category, of the events that show closure
    tail_weights: tuple[Floats | None, ...] = ()

    @property
    def categories(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *self.sizes]).tolist())]

    def closure_rows(self, category: int) -> tuple[slice, Floats | None]:
        """The events that show closure, and their weights."""
        if not self.tail_weights:
            return self.categories[category], None
        first = sum(self.sizes) + len(self.outlier_categories) + sum(self.sizes[:category])
        return slice(first, first + self.sizes[category]), self.tail_weights[category]

    def outliers_of(self, category: int) -> Ints:
        return sum(self.sizes) + np.flatnonzero(self.outlier_categories == category)


class Batches:
    def __init__(self, design: Design, train: Words, validation: Words) -> None:
        self._design, self._train, self._validation = design, train, _thinned(validation, MAX_VALIDATION_EVENTS)
        self._members = self._by_category(train)
        self._hard_pt = hard_pt(_thinned(train, MAX_SETTLING_EVENTS), design.words)
        # Equal numbers, since a rare category must close as well as a common one.
        each = max(design.training.batch // len(self._members), 2)
        self._sizes = tuple(min(each, len(rows)) for rows in self._members)
        self.steps_per_epoch = len(train) // sum(self._sizes)
        self._shuffles: dict[int, tuple[tuple[int, int], Ints]] = {}
        self._outliers = make_outliers(design, train, self._members) if design.training.outlier_weight else train[:0]
        self._n_outliers = -(-sum(self._sizes) // _EVENTS_PER_OUTLIER) if len(self._outliers) else 0
        self.size = sum(self._sizes) + self._n_outliers

    def _by_category(self, words: Words) -> list[Ints]:
        category = self._design.categories.of(words, self._design.words)
        return [np.flatnonzero(category == index) for index in range(len(self._design.categories))]

    def _drawn(self, category: int, stream: int, step: int) -> Ints:
        """Places among the category's members."""
        members, size = len(self._members[category]), self._sizes[category]
        epoch, position = divmod(step, members // size)
        if category not in self._shuffles or self._shuffles[category][0] != (stream, epoch):
            rng = np.random.default_rng([self._design.training.seed, stream, category, epoch])
            self._shuffles[category] = (stream, epoch), rng.permutation(members)
        return self._shuffles[category][1][position * size : (position + 1) * size]

    def _batch(self, parts: list[Words], rng: np.random.Generator) -> Batch:
        outliers = self._outliers[rng.integers(max(len(self._outliers), 1), size=self._n_outliers)]
        categories = self._design.categories.of(outliers, self._design.words)
        return Batch(np.concatenate([*parts, outliers]), tuple(map(len, parts)), categories)

    def sampler(self, tails: Weighted, losses: Floats) -> TailSampler:
        category = self._design.categories.of(tails.words, self._design.words)
        return TailSampler(tails, category, losses, self._design.training.least_share)

    def at(self, stream: int, step: int, tails: TailSampler | None = None) -> Batch:
        training, form = self._design.training, self._design.words
        rng = np.random.default_rng([training.seed, stream, step])
        parts = [self._train.take(rows[self._drawn(c, stream, step)], axis=0) for c, rows in enumerate(self._members)]
        if training.augment:
            parts = [augmented(part, form, self._hard_pt, rng) for part in parts]
        batch, showing = self._batch(parts, rng), list(map(Weighted, parts))
        if tails:
            showing = [tails.drawn(category, size, rng) for category, size in enumerate(self._sizes)]
            words = np.concatenate([batch.words, *(events.words for events in showing)])
            batch = replace(batch, words=words, tail_weights=tuple(events.weights for events in showing))
        return replace(batch, cuts=tuple(analysis_cuts(events, form) for events in showing if training.closure_weight))

    @cached_property
    def validation(self) -> Batch:
        parts = [self._validation[rows] for rows in self._by_category(self._validation)]
        return self._batch(parts, np.random.default_rng(0))

    def background(self, most: int = MAX_SETTLING_EVENTS) -> Words:
        """About that many training and validation events, in their own mix."""
        return np.concatenate([_thinned(self._train, most), _thinned(self._validation, most // 10)])

    def for_settling(self) -> Weighted:
        """The background, and once more augmented."""
        words, rng = self.background(), np.random.default_rng(self._design.training.seed)
        if not self._design.training.augment:
            return Weighted(words)
        return Weighted(np.concatenate([words, augmented(words, self._design.words, self._hard_pt, rng)]))
