"""Makes harder events from given ones, by scaling their pT."""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words, arrange

WILD_FACTOR = 10.0  # on every pT of a background event, which a trigger must then keep


def scale_pt_words(words: Words, factors: Floats | float, form: WordFormat) -> Words:
    """Return a copy of the events with each pT word multiplied by its factor, and the objects sorted again.

    The words saturate. Those that hold a count, such as the towers', stay as they are.
    """
    result = words.copy()
    momenta = [c.is_momentum for c in form.by_slot]
    factors = np.where(momenta, np.asarray(factors, np.float32), np.float32(1))
    result[..., 0] = np.minimum(np.rint(words[..., 0] * factors), form.limits[1][:, 0])
    return arrange(result, form, sort=True)
