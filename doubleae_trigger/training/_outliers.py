"""Events far harder than any background, made from background alone. They are taught with the teacher's rarest."""

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.events._distorting import scaled
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words
from doubleae_trigger.training._teacher import Teacher

_MOST_CANDIDATES = 30_000  # of each kind
_FACTORS = (6.0, 40.0)  # on pT
_FACTORS_OF_FEW = (9.0, 60.0)  # larger, since only some objects get them
_MILD_FACTORS, _MILD_RAREST, _MILD_COPIES = (2.0, 6.0), 0.0007, 0
_RAREST = 0.005  # a soft object stays ordinary whatever its factor, so a candidate must outscore all but this share


def make_outliers(background: Words, form: WordFormat, teacher: Teacher, rng: np.random.Generator) -> Words:
    """Events with every pT raised, or that of some objects."""
    count = min(len(background), _MOST_CANDIDATES)
    words = background[rng.integers(len(background), size=count)]

    def factors(limits: tuple[float, float]) -> Floats:
        return np.asarray(limits[0] * (limits[1] / limits[0]) ** rng.random((count, 1)))

    lots = rng.random((count, form.n_slots)) * (words[..., 0] > 0)
    chosen = lots >= lots.max(axis=1, keepdims=True) * rng.uniform(0.3, 1.3, (count, 1)).clip(max=1)
    def above_all_but(share: float, candidates: Words) -> Words:
        return candidates[teacher(candidates) > np.quantile(teacher(words), 1 - share)]

    some = np.where(chosen, factors(_FACTORS_OF_FEW), 1.0)
    wild = np.concatenate([scaled(words, each, form) for each in (factors(_FACTORS), some)])
    mild = scaled(words, factors(_MILD_FACTORS), form)
    return np.concatenate([above_all_but(_RAREST, wild), *[above_all_but(_MILD_RAREST, mild)]*_MILD_COPIES])
