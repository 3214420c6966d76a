"""The gates on numbers alone, each with the faults that it is there to find."""

import re

import numpy as np
import pytest

from doubleae_trigger.abcd import Tails, Tolerance
from doubleae_trigger.design import Tolerances
from doubleae_trigger.review.gates._agreement import agreement_check
from doubleae_trigger.review.gates._categories import categories_check
from doubleae_trigger.review.gates._closure import closure_check
from doubleae_trigger.review.gates._wild_events import wild_check
from doubleae_trigger.studies import TwinLosses, compare_twins

TOTAL = Tolerance.of_total(Tolerances())


@pytest.mark.parametrize(
    ("counts", "state"),
    [
        ((810_000, 90_000, 90_000, 10_200), "pass"),
        ((810_000, 90_000, 90_000, 10_400), "fail"),
        ((8100, 900, 900, 125), "pass"),  # 100 predicted, so 28% would show
        ((8100, 900, 900, 130), "fail"),
        ((6480, 720, 720, 80), "not-run"),  # 80 predicted: 31%
        ((6480, 720, 720, 130), "fail"),
        ((6480, 720, 720, 40), "fail"),
        ((10_000, 50, 50, 2), "not-run"),  # 0.25 predicted, and 2 or more come once in 40
        ((10_000, 50, 50, 9), "fail"),
        ((10_000, 300, 300, 0), "fail"),
        ((10_000, 0, 0, 200), "fail"),  # equal losses
        ((10_000, 0, 0, 0), "not-run"),
        ((0, 0, 0, 0), "not-run"),
    ],
)
def test_closure_passes_only_where_a_miss_of_30_per_cent_would_show(counts, state):
    assert closure_check(counts, TOTAL).status == state


@pytest.mark.parametrize("events", [500, 5000, 50_000])
def test_independent_losses_seldom_fail_closure(events):
    draws = np.random.default_rng(0).poisson(events * np.array([0.9025, 0.0475, 0.0475, 0.0025]), (600, 4))
    assert sum(closure_check(counts.tolist(), TOTAL).status == "fail" for counts in draws) <= 15


GOOD, FEW = (81_000, 9000, 9000, 1000), (810, 90, 90, 10)


@pytest.mark.parametrize(
    ("rows", "state"),
    [
        ([GOOD, GOOD, FEW], "pass"),
        ([(81_000, 9000, 9000, 1200), (81_000, 9000, 9000, 800), FEW], "fail"),  # the total closes
        ([GOOD, GOOD, (810, 90, 90, 30)], "fail"),
        ([(8100, 900, 900, 100), FEW, FEW], "not-run"),
        ([(0, 0, 0, 0)] * 3, "not-run"),
    ],
)
def test_categories_must_each_close(rows, state):
    assert categories_check(np.array(rows), ["a", "b", "c"], Tolerances()).status == state


def test_few_events_in_unlike_categories_are_not_pooled_into_a_miss():
    assert closure_check([(20, 20, 20, 20), (10_000, 100, 100, 1)], TOTAL).status == "not-run"
    assert closure_check([(20, 20, 20, 20), (10_000, 100, 100, 21)], TOTAL).status == "fail"


def test_wild_events_must_be_kept():
    states = [wild_check(*counts, Tolerances()).status for counts in ((1000, 950), (1000, 949), (50, 50))]
    assert states == ["pass", "fail", "not-run"]
    assert wild_check(1000, 30, Tolerances(min_wild_share=0.0)).status == "not-run"


def twins(floating, firmware):
    return TwinLosses(Tails([floating]), Tails([firmware]), Tails([floating[:1]]))


def judged(floating, firmware, efficiency, signals=None):
    losses = twins(floating, firmware)
    measures, _ = compare_twins(losses, signals or {}, Tails([firmware]).diagonal(efficiency), Tolerances())
    return agreement_check(measures, Tolerances())


@pytest.mark.parametrize("efficiency", [0.2, 0.01, 0.0002])
def test_rounding_passes_and_a_shuffled_tail_fails_at_any_working_point(efficiency):
    rng = np.random.default_rng(0)
    floating = rng.exponential(size=(2, 300_000))
    firmware = np.rint(100 * floating + rng.normal(0, 20, floating.shape)).astype(int)
    assert judged(floating, firmware, efficiency).status == "pass"
    # Half of the signal region changes places with any events, which leaves every distribution as it was.
    inside = np.flatnonzero((firmware > np.transpose(Tails([firmware]).diagonal(efficiency))).all(axis=0))[::2]
    others = rng.choice(300_000, len(inside), replace=False)
    firmware[:, inside], firmware[:, others] = firmware[:, others], firmware[:, inside]
    failed = judged(floating, firmware, efficiency)
    assert (failed.status, "max_region_migration" in failed.detail) == ("fail", True)


def test_random_numbers_fail_on_migration_at_a_tight_working_point():
    rng = np.random.default_rng(0)
    failed = judged(rng.random((2, 300_000)), rng.integers(10**6, size=(2, 300_000)), 0.0002)
    assert "max_region_migration" in failed.detail


def test_a_nearly_empty_signal_region_is_judged_as_near_as_the_events_allow():
    floating = np.random.default_rng(0).exponential(size=(2, 5000))
    found = judged(floating, np.rint(1000 * floating).astype(int), 0.0005)
    (nearest, shipped) = re.findall(
        r"at (\S+) of the background, as near to the working point's (\S+) as", found.detail
    )[0]
    assert (found.status, float(shipped) < float(nearest) < 0.005) == ("pass", True)
    assert judged(floating[:, :12], np.rint(1000 * floating[:, :12]).astype(int), 0.01).status == "not-run"


def with_a_lost_top_bit(losses, rng):
    """A firmware that is exact, except that a fifth of the events with both losses above 4 lose the first one's top."""
    faulty = losses.copy()
    faulty[0, (losses > 4).all(axis=0) & (rng.random(losses.shape[1]) < 0.2)] = 4
    return faulty


@pytest.mark.parametrize(("efficiency", "state"), [(0.01, "pass"), (0.0001, "fail")])
def test_a_loss_of_precision_that_shows_only_at_the_working_point_fails_there(efficiency, state):
    rng = np.random.default_rng(0)
    background, signal = rng.exponential(size=(2, 300_000)), rng.exponential(3, size=(2, 4000))
    found = judged(background, background, efficiency, {"s": twins(signal, with_a_lost_top_bit(signal, rng))})
    assert (found.status, "tolerances.min_sic_ratio" in found.detail) == (state, state == "fail")
    assert "of the float twin's signal at the working point" in found.detail


def test_one_signal_that_is_lost_fails_beside_others_that_are_kept():
    rng = np.random.default_rng(0)
    background, easy, hard = (rng.exponential(scale, size=(2, n)) for scale, n in ((1, 300_000), (30, 4000), (3, 4000)))
    signals = {"easy": twins(easy, easy), "hard": twins(hard, with_a_lost_top_bit(hard, rng))}
    found = judged(background, background, 0.0001, signals)
    assert (found.status, "of hard (tolerances.min_sic_ratio" in found.detail) == ("fail", True)


def test_a_signal_of_which_little_is_kept_is_compared_at_looser_cuts():
    rng = np.random.default_rng(0)
    background, signal = rng.exponential(size=(2, 300_000)), rng.exponential(1.5, size=(2, 2000))
    found = judged(background, background, 0.0001, {"s": twins(signal, signal)})
    assert found.status == "pass"
    assert re.search(
        r"keeps 1.000 ± 0.0\d+ of the float twin's signal at 0.0\d+ of the background, as near", found.detail
    )


def test_a_firmware_blind_to_a_signal_fails_on_auc():
    rng = np.random.default_rng(0)
    background, signal = rng.exponential(size=(2, 5000)), rng.exponential(size=(2, 500))
    failed = judged(background, background, 0.01, {"s": twins(signal + 2, signal)})
    assert (failed.status, "tolerances.max_auc_loss" in failed.detail) == ("fail", True)
