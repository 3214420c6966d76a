"""Events far harder than any background, made from background alone. They are taught with the teacher's rarest."""

import math

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events import WordFormat, Words, scaled
from doubleae_trigger.training._teacher import Teacher

_MOST_CANDIDATES = 30_000  # of each kind
_FACTORS = (6.0, 40.0)  # on pT
_FACTORS_OF_FEW = (9.0, 60.0)  # larger, since only some objects get them
_BUSY_SHARE, _FACTORS_OF_BUSY = 0.01, (1.5, 6.0)  # the events with most objects need less
# A soft object stays ordinary whatever its factor. So a candidate must outscore all the background, but for this
# many times the tightest efficiency.
_LENIENCE = 4


def make_outliers(
    background: Words, form: WordFormat, teacher: Teacher, least_share: float, rng: np.random.Generator
) -> Words:
    """Events with every pT raised, or that of some objects, and the busiest ones made a little harder."""
    count = min(len(background), _MOST_CANDIDATES)
    words = background[rng.integers(len(background), size=count)]

    def factors(limits: tuple[float, float]) -> Floats:
        return np.asarray(limits[0] * (limits[1] / limits[0]) ** rng.random((count, 1)))

    lots = rng.random((count, form.n_slots)) * (words[..., 0] > 0)
    chosen = lots >= lots.max(axis=1, keepdims=True) * rng.uniform(0.3, 1.3, (count, 1)).clip(max=1)
    kinds = factors(_FACTORS), np.where(chosen, factors(_FACTORS_OF_FEW), 1.0)
    busiest = np.argsort(-np.count_nonzero(words[..., 0], axis=1), kind="stable")[: math.ceil(_BUSY_SHARE * count)]
    busy = scaled(words[np.resize(busiest, count)], factors(_FACTORS_OF_BUSY), form)
    candidates = np.concatenate([busy, *(scaled(words, each, form) for each in kinds)])
    return candidates[teacher(candidates) > np.quantile(teacher(background), 1 - _LENIENCE * least_share**2)]
