"""Makes the outliers that training is shown, from background alone.

Only events beyond the background's own reach are used: teaching both autoencoders to flag something
that the background does would correlate their losses where closure is needed.
"""

from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Floats, Ints
from doubleae_trigger.design._design import Design
from doubleae_trigger.events._distorting import overlaid, scaled
from doubleae_trigger.events._layout import LEPTONS, WordFormat
from doubleae_trigger.events._words import Words

_MOST_CANDIDATES = 30_000  # of each kind
_MOST_REACH_EVENTS = 1_000_000  # of each category
_FACTORS = (6.0, 40.0)  # on pT
_FACTORS_OF_FEW = (9.0, 60.0)  # larger, since only some objects get them
_MILD_FACTORS = (1.5, 4.0)


def _sizes(words: Words, form: WordFormat) -> Any:
    """Each slot's pT, and the number of leptons."""
    leptons = np.count_nonzero(words[:, form.slots_of(*LEPTONS), 0], axis=1)
    return np.column_stack([words[:, form.momentum_slots, 0], leptons.astype(np.int16)])


def _candidates(train: Words, design: Design) -> Words:
    form, rng = design.words, np.random.default_rng(design.training.seed)
    count = min(len(train), _MOST_CANDIDATES)

    def drawn(overlays: int) -> Words:
        return overlaid([train[rng.integers(len(train), size=count)] for _ in range(overlays)], form)

    def factors(limits: tuple[float, float]) -> Floats:
        return np.asarray(limits[0] * (limits[1] / limits[0]) ** rng.random((count, 1)))

    def some_harder(words: Words) -> Words:
        """One object at least, and often only one."""
        lots = rng.random((count, form.n_slots)) * (words[..., 0] > 0)
        chosen = lots >= lots.max(axis=1, keepdims=True) * rng.uniform(0.3, 1.3, (count, 1)).clip(max=1)
        return scaled(words, np.where(chosen, factors(_FACTORS_OF_FEW), 1.0), form)

    kinds = [scaled(drawn(1), factors(_FACTORS), form), drawn(3), *(some_harder(drawn(n)) for n in (1, 2, 4))]
    if design.menu.veto:  # it takes nearly all of those, and leaves the trigger what is busy without being hard
        mild = np.concatenate([scaled(drawn(n), factors(_MILD_FACTORS), form) for n in (1, 1, 2, 2, 3)])
        kinds.append(mild[~design.menu.takes(mild, form)])
    return np.concatenate(kinds)


def make_outliers(design: Design, train: Words, members: list[Ints]) -> Words:
    """Events with every pT raised, or that of some objects, and overlaid ones. `members` are each category's rows."""
    candidates = _candidates(train, design)
    within = 1 - design.training.outlier_reach
    reach = [
        np.quantile(_sizes(train[rows[:_MOST_REACH_EVENTS]], design.words), within, axis=0, method="higher")
        for rows in members
    ]
    beyond = _sizes(candidates, design.words) > np.array(reach)[design.categories.of(candidates, design.words)]
    return candidates.compress(beyond.any(axis=1), axis=0)
