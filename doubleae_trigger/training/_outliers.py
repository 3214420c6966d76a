"""Makes events far harder than any background, from background alone. They are taught with the teacher's rarest."""

import math

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events import WordFormat, Words, scale_pt_words
from doubleae_trigger.training._teacher import Teacher

_MOST_CANDIDATES = 30_000  # of each kind
_FACTORS = (6.0, 40.0)  # on pT
_FACTORS_OF_FEW = (9.0, 60.0)  # larger, since only some objects get them
_BUSY_SHARE = 0.01  # of the events: those with the most objects
_FACTORS_OF_BUSY = (1.5, 6.0)  # smaller, since such events are unusual already
# A soft object stays ordinary whatever its factor. So a candidate is kept only if the share of the background that
# the teacher scores higher is below this many times the tightest efficiency.
_LENIENCE = 4


def make_outliers(
    background: Words, form: WordFormat, teacher: Teacher, least_share: float, rng: np.random.Generator
) -> Words:
    """Make outliers by scaling up the pT of background events, and return those that the teacher finds rare enough.

    There are three kinds: events with every pT raised, events with that of some objects raised, and the busiest events
    made a little harder.
    """
    count = min(len(background), _MOST_CANDIDATES)
    words = background[rng.integers(len(background), size=count)]

    def draw_factors(limits: tuple[float, float]) -> Floats:
        """Draw a factor for each event, uniform in its logarithm between the limits."""
        return np.asarray(limits[0] * (limits[1] / limits[0]) ** rng.random((count, 1)))

    # Each object draws a lot. The highest lot of an event is always chosen, and those near it may be.
    lots = rng.random((count, form.n_slots)) * (words[..., 0] > 0)
    chosen = lots >= lots.max(axis=1, keepdims=True) * rng.uniform(0.3, 1.3, (count, 1)).clip(max=1)
    all_harder = scale_pt_words(words, draw_factors(_FACTORS), form)
    some_harder = scale_pt_words(words, np.where(chosen, draw_factors(_FACTORS_OF_FEW), 1.0), form)
    n_objects = np.count_nonzero(words[..., 0], axis=1)
    busiest = np.argsort(-n_objects, kind="stable")[: math.ceil(_BUSY_SHARE * count)]
    busy = scale_pt_words(words[np.resize(busiest, count)], draw_factors(_FACTORS_OF_BUSY), form)
    candidates = np.concatenate([busy, all_harder, some_harder])
    least_score = np.quantile(teacher(background), 1 - _LENIENCE * least_share**2)
    return candidates[teacher(candidates) > least_score]
