import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doubleae_trigger.training.objective import distance_correlation_squared
from scripts.benchmarks.baselines import quadratic_disco
from tests.training.distance_correlation import by_definition, related


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(-3, 3) | st.integers(0, 10**6)), min_size=1, max_size=40))
def test_the_value_equals_the_definition_with_ties_and_constants(pairs):
    losses = np.array(pairs, float).T
    assert distance_correlation_squared(losses).value == pytest.approx(by_definition(losses), abs=1e-9)


@pytest.mark.parametrize("step", [None, 0.5])
def test_the_gradient_equals_tensorflows_of_the_definition(step):
    from doubleae_trigger.model import tf

    losses = tf.constant(related(400, step))
    with tf.GradientTape() as tape:
        tape.watch(losses)
        value = quadratic_disco(losses)
    np.testing.assert_allclose(
        distance_correlation_squared(losses.numpy()).gradient, tape.gradient(value, losses), atol=1e-12
    )


def test_a_constant_loss_gives_zero_and_no_gradient():
    term = distance_correlation_squared(np.stack([np.full(50, 0.1), np.arange(50.0)]))
    assert term.value == 0
    assert not term.gradient.any()


def test_a_million_tied_events_agree_with_the_definition():
    losses = related(2000, 0.01)
    # Repeating every event changes no mean over pairs, and shares each gradient among the copies.
    few, many = distance_correlation_squared(losses), distance_correlation_squared(np.tile(losses, 500))
    assert many.value == pytest.approx(by_definition(losses), rel=1e-8)
    np.testing.assert_allclose(many.gradient[:, -2000:] * 500, few.gradient, atol=1e-11)


@pytest.mark.slow  # dcor compiles for a minute on its first import
@pytest.mark.filterwarnings("ignore")
def test_a_million_tied_events_agree_with_the_dcor_package():
    import dcor

    losses = related(1_000_000, 0.01)
    expected = dcor.distance_correlation_sqr(losses[0], losses[1], method="mergesort")
    assert distance_correlation_squared(losses).value == pytest.approx(expected, rel=1e-7)
