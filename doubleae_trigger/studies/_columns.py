"""Keeps the few numbers that a trigger review needs of each event, so that it can count many batches at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from doubleae_trigger.abcd import (
    Categorised,
    CategoryWeights,
    Tally,
    Weights,
    categorised_weights,
    joined_weights,
    split_by_category,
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
    """Holds an array for each quantity that the trigger review counts. Events run along the last axis."""

    losses: Ints
    category: Ints
    region: Ints  # under the registers
    is_candidate: Bools  # passes the preselection, apart from any veto of the menu
    selected: Bools
    taken: Bools  # by another trigger
    pile_up: Ints  # the file's own, or UNKNOWN; and the tower count, or UNKNOWN
    momenta: Floats  # HT, MET and the leading pT
    scores: Floats  # a row for each baseline
    weights: Weights

    def __len__(self) -> int:
        return len(self.category)

    @property
    def total(self) -> Tally:
        """Count all the events, with their weights."""
        return Tally.of_events(len(self), self.weights)

    @classmethod
    def from_batch(cls, batch: ScoredBatch, menu: Menu, baselines: Iterable[Score]) -> "Columns":
        """Take the columns from a scored batch, and work out each baseline's score of its events."""
        form = batch.core.form
        kinematics = batch.features
        leading = np.maximum.reduce([kinematics.jet_pt, kinematics.lepton_pt, *form.pt_gev(batch.words, "tau").T])
        return cls(
            batch.losses,
            batch.category,
            batch.region,
            batch.is_candidate,
            batch.is_selected,
            menu.takes(batch.words, form),
            _pile_up_rows(batch),
            np.stack([kinematics.ht, kinematics.met, leading]),
            np.stack([score(batch) for score in baselines], dtype=np.float64),
            batch.weights,
        )

    @classmethod
    def from_parts(cls, parts: Sequence["Columns"]) -> "Columns":
        """Join the events of several parts, in order."""
        names = [column.name for column in fields(cls) if column.name != "weights"]
        columns = {name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names}
        return cls(**columns, weights=joined_weights([(len(part), part.weights) for part in parts]))

    def losses_of(self, rows: Bools, n_categories: int) -> tuple[Categorised, CategoryWeights]:
        """Return the losses and weights of the events in `rows`, split by category."""
        category = self.category[rows]
        losses = split_by_category(self.losses.compress(rows, axis=1), category, n_categories)
        return losses, categorised_weights(weights_of(self.weights, rows), category, n_categories)


def _pile_up_rows(batch: ScoredBatch) -> Ints:
    """Return two rows: each event's rounded pile-up, and its tower count. A missing value is `UNKNOWN`."""
    found = np.full((2, len(batch)), UNKNOWN, np.int16)
    if batch.events.pile_up is not None:
        rounded = np.floor(batch.events.pile_up + 0.5)
        found[0] = np.where((rounded >= 0) & (rounded <= MOST_PILE_UP), rounded, UNKNOWN)
    if towers := batch.core.form.find("towers"):
        found[1] = batch.words[:, towers.start, 0]
    return found
