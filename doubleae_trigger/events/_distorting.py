"""Events made from other events: harder, or overlaid."""

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words, arrange, digitise_objects, fill

WILD_FACTOR = 10.0  # on every pT of a background event, which a trigger must then keep


def scaled(words: Words, factors: Floats | float, form: WordFormat) -> Words:
    """Each pT word times its factor, up to the largest. Counts stay."""
    result = words.copy()
    momenta = [c.is_momentum for c in form.by_slot]
    factors = np.where(momenta, np.asarray(factors, np.float32), np.float32(1))
    result[..., 0] = np.minimum(np.rint(words[..., 0] * factors), form.limits[1][:, 0])
    return arrange(result, form, sort=True)


def overlaid(events: list[Words], form: WordFormat) -> Words:
    """The hardest objects of all, the vector sum of their MET and the sum of their HT. Counts are the first's."""
    words = form.empty(len(events[0]))
    for c in form.layout:
        objects = np.concatenate([each[:, c.slots] for each in (events if c.is_momentum else events[:1])], axis=1)
        if c.name in ("met", "ht"):
            pt, _, phi = np.moveaxis(c.kinematics(objects), -1, 0)
            total = (pt * np.exp(1j * phi)).sum(axis=1, keepdims=True)
            objects = digitise_objects(np.stack([np.abs(total), np.zeros(total.shape), np.angle(total)], axis=2), c)
        fill(words, c, objects, sort=True)
    return words
