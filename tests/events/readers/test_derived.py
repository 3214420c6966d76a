"""What is made of words: categories, features and distorted events."""

import numpy as np
import pytest

from doubleae_trigger.events import NO_CATEGORIES, Categories, WordFormat, digitise, features, scale_pt_words
from doubleae_trigger.events._categories import ObjectCount
from tests.support import sample_words

FORM = WordFormat()


def event(**slots):
    particles = np.zeros((1, 19, 3))
    for slot, values in slots.items():
        particles[0, int(slot[1:])] = values
    return digitise(particles, FORM)


def test_an_object_counts_only_above_its_pt_and_a_tie_is_an_electrons():
    categories = Categories((ObjectCount("jet", 30.0, (1, 3)), ObjectCount("met", 50.0)))
    events = {
        "0 jets > 30 GeV, 0 met > 50 GeV, electron": event(s0=(50, 0, 0), s1=(25, 0, 0), s5=(25, 0, 0), s9=(30, 0, 0)),
        "1-2 jets > 30 GeV, 1 met > 50 GeV, muon": event(s0=(50.5, 0, 0), s5=(25, 0, 0), s18=(30.5, 0, 0)),
        "3+ jets > 30 GeV, 0 met > 50 GeV, electron": event(**{f"s{slot}": (99, 0, 0) for slot in range(9, 19)}),
    }
    assert [categories.names[categories.category_numbers(words, FORM)[0]] for words in events.values()] == list(events)
    assert (len(categories), NO_CATEGORIES.names, NO_CATEGORIES.category_numbers(sample_words(9), FORM).any()) == (
        12,
        ["all events"],
        0,
    )


def test_features_are_in_gev():
    found = features(
        event(s0=(12, 0, 1), s1=(25, 1, 0), s5=(40, -0.87, 0), s6=(5, 0, 0), s9=(60, 0, 0), s10=(20, 0, 0)), FORM
    )
    assert [values[0] for values in vars(found).values()] == pytest.approx([12, 80, 60, 40, -0.87, 1, 2, 3, 2])


def test_scaling_saturates_and_keeps_the_order():
    words = event(s0=(300, 0, 0), s9=(60, 1, 0), s10=(20, 2, 0))
    assert scale_pt_words(words, 10, FORM)[0, [0, 9, 10], 0].tolist() == [4095, 1200, 400]
    assert np.array_equal(
        scale_pt_words(words, np.where(np.arange(19) == 10, 5, 1), FORM)[0, 9], (200, words[0, 10, 1], 0)
    )
