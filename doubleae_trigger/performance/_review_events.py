"""The events that a trigger review takes, and the few numbers that it keeps of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from doubleae_trigger.abcd._losses import Losses, categorised
from doubleae_trigger.base._arrays import Bools, Floats, Ints
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.core._decision import Registers, regions_by_category
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.core._scorer import Scorer
from doubleae_trigger.events._features import features, sum_pt
from doubleae_trigger.events._menu import Menu
from doubleae_trigger.events._words import Words

UNKNOWN, MOST_PILE_UP = -1, 2**15 - 1


@dataclass(frozen=True)
class ReviewBatch:
    """Events before any preselection."""

    words: Words
    pile_up: Ints | Floats | None = None
    peers: Mapping[str, Ints | Floats] = field(default_factory=dict)  # by name; a higher score is more anomalous


class Columns(NamedTuple):
    """The events run along the last axis of each."""

    losses: Ints
    category: Ints
    region: Ints  # under the registers
    has_lepton: Bools
    selected: Bools
    taken: Bools
    pile_up: Ints  # the file's own, or UNKNOWN; and the tower count, or UNKNOWN
    momenta: Floats  # HT, MET and the leading pT
    scores: Floats  # the sum of pT, then each peer's

    def losses_of(self, rows: Bools, n_categories: int) -> list[Losses]:
        return categorised(self.losses.compress(rows, axis=1), self.category[rows], n_categories)


def joined_columns(parts: Sequence[Columns]) -> Columns:
    return Columns(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


class Describer:
    """Turns batches into columns. The first batch says which peers there are."""

    def __init__(self, core: Core, registers: Registers, menu: Menu) -> None:
        self._core, self._registers, self._menu, self._scorer = core, registers, menu, Scorer(core)
        self.peers: list[str] | None = None

    def _pile_up(self, batch: ReviewBatch) -> Ints:
        found = np.full((2, len(batch.words)), UNKNOWN, np.int16)
        if batch.pile_up is not None:
            rounded = np.floor(batch.pile_up + 0.5)
            found[0] = np.where((rounded >= 0) & (rounded <= MOST_PILE_UP), rounded, UNKNOWN)
        if towers := self._core.form.find("towers"):
            found[1] = batch.words[:, towers.start, 0]
        return found

    def __call__(self, batch: ReviewBatch) -> Columns:
        self.peers = list(batch.peers) if self.peers is None else self.peers
        if set(batch.peers) != set(self.peers):
            raise InputError(f"some events have scores of {self.peers} and others of {list(batch.peers)}; give all")
        core, form, losses = self._core, self._core.form, self._scorer.losses(batch.words)
        words = np.asfortranarray(batch.words)  # all that follows reads a slot at a time
        category, found = core.category(words), features(words, form)
        preselection = core.preselection(self._registers.lepton_pt_code)
        leading = np.maximum.reduce([found.jet_pt, found.lepton_pt, *form.pt_gev(words, "tau").T])
        return Columns(
            losses,
            category,
            regions_by_category(losses, category, self._registers.thresholds),
            preselection.has_lepton(words),
            preselection.of(words),
            self._menu.takes(words, form),
            self._pile_up(batch),
            np.stack([found.ht, found.met, leading]),
            np.stack([sum_pt(words, form), *(batch.peers[name] for name in self.peers)], dtype=np.float64),
        )
