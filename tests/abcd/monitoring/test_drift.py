from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger.abcd.monitoring import find_drift
from doubleae_trigger.abcd.monitoring._windows import window_pairs
from scripts.studies.drift_study import Fill, count_flagged_runs

SHORT = Fill(3e5, sections=64, categories=3)


def changes(counts, numbers=None, tolerances=(0.1, 0.5)):
    numbers = np.arange(len(counts)) if numbers is None else numbers
    return {(c.quantity, c.category): c for c in find_drift(numbers, counts, *tolerances, 0.01).changes}


def drawn(**planted):
    return replace(SHORT, **planted).counts(np.random.default_rng(2))


@pytest.mark.parametrize(("selected", "share"), [(300, 0.03), (1e5, 0.03), (40, 0.5), (6, 0.3), (1e11, 0.03)])
def test_at_most_one_steady_run_in_a_hundred_is_flagged_even_with_no_tolerance(selected, share):
    assert count_flagged_runs(replace(SHORT, selected=selected, share=share, falling=False), 100, (0, 0)) <= 1


def test_falling_luminosity_and_harmless_noise_are_no_drift_however_many_the_events():
    counts = drawn(selected=1e11, wobble=0.03, sections=200)
    assert counts[-1, :, 3].sum() < counts[0, :, 3].sum() / 4
    assert changes(counts) == {}
    assert ("closure", 0) in changes(counts, tolerances=(0, 0.5))


@pytest.mark.parametrize("factor", [1.5, 0.6])
def test_a_step_is_found_in_its_category_with_its_place_and_size(factor):
    found = changes(drawn(selected=3e6, closure=lambda time: np.where(time > 0.58, factor, 1)))
    step = found["closure", 0]
    assert (step.earlier, step.later, step.factor) == ((0, 36), (37, 63), pytest.approx(factor, rel=0.1))
    assert {category for _, category in found} <= {0, None}


def test_a_slow_drift_is_found_though_no_section_stands_out_from_its_neighbour():
    assert count_flagged_runs(replace(SHORT, closure=lambda time: 1 + 0.8 * time), 20) == 20
    assert ("closure", 0) in changes(drawn(selected=1e11, closure=lambda time: 1 + 0.12 * time))


@pytest.mark.parametrize("section", [0, 20, 63])
def test_a_burst_in_one_section_is_found_among_few_events(section):
    counts = drawn(selected=3000)
    counts[section, 0, 3] += 80
    assert changes(counts)


def test_a_jump_of_the_rate_that_keeps_closure_and_a_category_that_dies_are_found():
    assert set(changes(drawn(passing=lambda time: np.where(time > 0.5, 2.0, 1)))) == {("rate", 0), ("rate", None)}
    counts = drawn()
    counts[40:, 2] = 0
    assert (set(changes(counts)), changes(counts)["mix", 2].factor) == ({("mix", 2)}, 0)


def test_the_stated_sensitivity_is_about_where_steps_begin_to_show():
    fill = replace(SHORT, selected=3e4)
    least = find_drift(np.arange(64), fill.counts(np.random.default_rng(0)), 0.1, 0.5, 0.01).sensitivity[0]

    def found(factor):
        return count_flagged_runs(replace(fill, closure=lambda time: np.where(time > 0.5, factor, 1)), 20)

    assert found(least**0.6) <= 2
    assert found(least**1.3) >= 18


def test_sections_on_two_sides_of_a_long_gap_are_no_neighbours():
    numbers = np.array([1, 2, 3, 4, 10**12, 10**12 + 1])
    pairs = window_pairs(numbers)
    assert (pairs.earlier[:, 1] <= pairs.later[:, 0]).all()
    assert (numbers[pairs.later[:, 1] - 1] - numbers[pairs.earlier[:, 0]])[pairs.sudden].max() < 16
    assert len(window_pairs(numbers[:1])) == 0
