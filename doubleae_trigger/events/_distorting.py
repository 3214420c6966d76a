"""Events made from other events: harder, overlaid, or with more pile-up."""

import math

import numpy as np

from doubleae_trigger.events._layout import JETS, MET, SLOT_CLASSES, Floats
from doubleae_trigger.events._words import WordFormat, Words, arrange, digitise, regroup

WILD_FACTOR = 10.0  # on every pT of a background event, which a trigger must then keep
# The spectrum of pile-up jets in the shipped sample.
PILE_UP_LEAST_GEV, PILE_UP_SLOPE_GEV, PILE_UP_MAX_ETA = 15.0, 6.0, 4.0


def scaled(words: Words, factors: Floats | float, form: WordFormat) -> Words:
    """Each pT times its factor, up to the largest word."""
    result = words.copy()
    result[..., 0] = np.minimum(np.rint(words[..., 0] * np.asarray(factors, np.float32)), form.formats[0].max_code)
    return arrange(result, sort=True)


def overlaid(events: list[Words], form: WordFormat) -> Words:
    """The hardest objects of all, and the vector sum of their MET."""
    objects = np.concatenate(events, axis=1)
    words = regroup(objects, np.broadcast_to(np.tile(SLOT_CLASSES, len(events)), objects.shape[:2]), sort=True)
    pt, _, phi = np.moveaxis(form.kinematics(np.stack([each[:, MET.start] for each in events])), -1, 0)
    met = (pt * np.exp(1j * phi)).sum(axis=0)
    words[:, MET.slots] = digitise(np.stack([np.abs(met), np.zeros(len(met)), np.angle(met)], axis=1)[:, None], form)
    return arrange(words, sort=False)


def with_pile_up(words: Words, mean_jets: float, form: WordFormat, rng: np.random.Generator) -> Words:
    """A Poisson number of further soft jets in each event. The hardest jets keep the slots, and MET stays."""
    added = rng.poisson(mean_jets, len(words))
    result = words.copy()
    for already in range(added.max(initial=0)):
        rows = np.flatnonzero(added > already)
        pt = PILE_UP_LEAST_GEV + rng.exponential(PILE_UP_SLOPE_GEV, len(rows))
        eta, phi = (rng.uniform(-limit, limit, len(rows)) for limit in (PILE_UP_MAX_ETA, math.pi))
        new, jets = digitise(np.stack([pt, eta, phi], axis=1)[:, None], form)[:, 0], result[rows, JETS.slots]
        for slot in range(JETS.size):  # the new jet sinks to its place, and pushes the softer ones on
            harder = new[:, 0] > jets[:, slot, 0]
            jets[harder, slot], new[harder] = new[harder], jets[harder, slot]
        result[rows, JETS.slots] = jets
    return result
