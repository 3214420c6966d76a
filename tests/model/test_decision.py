import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doubleae_trigger.model import Counters, Registers, prescale

REGISTER = st.just(0) | st.integers(100, 450) | st.integers(100, 10**6)


@given(st.lists(st.tuples(REGISTER, st.integers(0, 60)), min_size=1, max_size=8))
def test_the_prescaler_follows_the_global_triggers_rule_as_registers_change(stretches):
    ours = literal = 0
    for register, n_events in stretches:
        expected = []
        literal = literal if register else 0
        for _ in range(n_events):
            expected.append(register > 0 and literal + 100 >= register)
            if register:
                literal += 100 - register if expected[-1] else 100
        accepted, ours = prescale(n_events, register, ours)
        assert (accepted.tolist(), ours) == (expected, literal)


def test_a_loss_equal_to_its_threshold_does_not_pass():
    losses = np.array([[10, 11, 10, 11], [20, 20, 21, 21]])
    assert Counters().decide(
        losses, np.zeros(4, int), np.ones(4, bool), Registers(10, 20, (100,) * 4, 0)
    ).region.tolist() == [0, 1, 2, 3]


def test_events_that_are_not_selected_touch_nothing():
    counters = Counters()
    decisions = counters.decide(
        np.ones((2, 3)), np.zeros(3, int), np.array([False, False, True]), Registers(0, 0, (100, 100, 100, 200), 0)
    )
    assert decisions.selected.tolist() == [False, False, True]
    assert not decisions.accept.any()
    assert (counters.prescale, counters.events.sum(axis=0).tolist()) == ([0, 0, 0, 100], [0, 0, 0, 1])


def test_each_category_has_its_thresholds_and_counts_and_all_share_the_prescalers():
    counters, registers = Counters(), Registers(10, 10, (100, 200, 100, 100), 0, ((10, 20), (20, 20)))
    decisions = counters.decide(
        np.array([[15] * 5, [15, 15, 15, 5, 5]]), np.array([0, 1, 2, 0, 1]), np.ones(5, bool), registers
    )
    assert decisions.region.tolist() == [3, 1, 0, 1, 1]
    assert decisions.accept.tolist() == [True, False, True, True, False]
    assert counters.events[:3].tolist() == [[0, 1, 0, 1], [0, 2, 0, 0], [1, 0, 0, 0]]


def test_a_prescale_below_one_is_invalid():
    with pytest.raises(ValueError, match="0 or at least 100"):
        Registers(0, 0, (100, 99, 100, 100), 0)
