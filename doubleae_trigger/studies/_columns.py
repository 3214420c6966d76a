"""The few numbers that a trigger review keeps of each event, so that it can count many batches at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from doubleae_trigger.abcd import (
    Categorised,
    CategoryWeights,
    Tally,
    Weights,
    categorised,
    categorised_weights,
    joined_weights,
    weights_of,
)
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events import Menu
from doubleae_trigger.studies._baselines import Score
from doubleae_trigger.studies._scored import ScoredBatch

UNKNOWN = -1
MOST_PILE_UP = 2**15 - 1


@dataclass(frozen=True, eq=False)
class Columns:
    """The events run along the last axis of each."""

    losses: Ints
    category: Ints
    region: Ints  # under the registers
    is_candidate: Bools
    selected: Bools
    taken: Bools
    pile_up: Ints  # the file's own, or UNKNOWN; and the tower count, or UNKNOWN
    momenta: Floats  # HT, MET and the leading pT
    scores: Floats  # a row for each baseline
    weights: Weights

    def __len__(self) -> int:
        return len(self.category)

    @property
    def total(self) -> Tally:
        return Tally.of_events(len(self), self.weights)

    @classmethod
    def of(cls, batch: ScoredBatch, menu: Menu, baselines: Iterable[Score]) -> "Columns":
        form = batch.core.form
        found = batch.features
        leading = np.maximum.reduce([found.jet_pt, found.lepton_pt, *form.pt_gev(batch.words, "tau").T])
        return cls(
            batch.losses,
            batch.category,
            batch.region,
            batch.is_candidate,
            batch.is_selected,
            menu.takes(batch.words, form),
            _pile_up(batch),
            np.stack([found.ht, found.met, leading]),
            np.stack([score(batch) for score in baselines], dtype=np.float64),
            batch.weights,
        )

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        names = [column.name for column in fields(cls) if column.name != "weights"]
        columns = {name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names}
        return cls(**columns, weights=joined_weights([(len(part), part.weights) for part in parts]))

    def losses_of(self, rows: Bools, n_categories: int) -> tuple[Categorised, CategoryWeights]:
        category = self.category[rows]
        losses = categorised(self.losses.compress(rows, axis=1), category, n_categories)
        return losses, categorised_weights(weights_of(self.weights, rows), category, n_categories)


def _pile_up(batch: ScoredBatch) -> Ints:
    found = np.full((2, len(batch)), UNKNOWN, np.int16)
    if batch.events.pile_up is not None:
        rounded = np.floor(batch.events.pile_up + 0.5)
        found[0] = np.where((rounded >= 0) & (rounded <= MOST_PILE_UP), rounded, UNKNOWN)
    if towers := batch.core.form.find("towers"):
        found[1] = batch.words[:, towers.start, 0]
    return found
