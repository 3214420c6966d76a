import re
from dataclasses import replace

import numpy as np
import pyhf
import pytest
from scipy.stats import norm

from doubleae_trigger import InputError
from doubleae_trigger.abcd import Tails, significance_with_uncertainty
from doubleae_trigger.abcd.estimation import (
    Estimate,
    Likelihood,
    Prediction,
    Run,
    assess,
    estimate_background,
    pyhf_workspace,
)
from doubleae_trigger.model import Counters, Registers
from doubleae_trigger.studies import pseudo_experiments
from tests.fitting import pyhf_significance

REGISTERS = Registers(899, 899, (2700, 350, 300, 100), 0)  # 10% of uniform losses pass each
ONLINE = REGISTERS.thresholds


TWO = replace(REGISTERS, further_thresholds=((699, 699),))  # 30% pass each in the second category


def take_data(rng, n, registers=REGISTERS, counters=True, kept_share=None, live=1.0):
    n_categories = len(registers.thresholds)
    losses, state = rng.integers(1000, size=(2, n := rng.poisson(n))), Counters()
    category = rng.integers(n_categories, size=n)
    accept = state.decide(losses, category, np.ones(n, bool), registers).accept & (rng.random(n) < live)
    selection = None if kept_share is None else rng.random(accept.sum()) < kept_share
    counts = {True: state.events[:n_categories], "summed": state.events.sum(axis=0)[None], False: None}[counters]
    return Run("run", losses[:, accept], category[accept], registers, counts, selection)


def test_with_counters_the_online_estimate_is_that_of_all_events():
    run = take_data(np.random.default_rng(0), 50_000)
    n0, n1, n2, n3 = run.counts[0]
    result = estimate_background([run], ONLINE)
    assert (result.observed_events, result.predicted_events) == (n3, pytest.approx(n1 * n2 / n0))
    assert result.sigma == pytest.approx(result.predicted_events * (1 / n0 + 1 / n1 + 1 / n2) ** 0.5)


@pytest.mark.parametrize(
    ("thresholds", "options", "truth"),
    [
        (ONLINE, {}, 200),
        (ONLINE, {"counters": False}, 200),
        (((949, 919),), {}, 80),
        (ONLINE, {"kept_share": 0.5}, 100),
        (ONLINE, {"live": 0.8}, 160),
    ],
)
def test_the_predictions_own_pull_is_standard_across_runs_with_different_prescales(thresholds, options, truth):
    rng, other = np.random.default_rng(1), Registers(899, 879, (5000, 1000, 650, 100), 0)
    pulls = []
    for _ in range(1000):
        result = estimate_background(
            [take_data(rng, 10_000, registers, **options) for registers in (REGISTERS, other)], thresholds
        )
        pulls.append((result.predicted_events - truth) / result.sigma)
    assert abs(np.mean(pulls)) < 0.12
    assert abs(np.std(pulls) - 1) < 0.1


def test_pseudo_experiments_through_the_prescaler_give_standard_pulls():
    alike = replace(REGISTERS, further_thresholds=((889, 909),))
    result = pseudo_experiments(Tails(np.random.default_rng(2).integers(1000, size=(2, 2, 50_000))), alike)
    assert len(result["pulls"]) == 4
    for pulls in result["pulls"].values():
        assert pulls["experiments"] == 1000
        assert abs(pulls["mean"]["value"]) < 0.1
        assert abs(pulls["width"]["value"] - 1) < 0.1


@pytest.mark.parametrize(
    ("registers", "thresholds", "message"),
    [
        (REGISTERS, ((999, 899),), "control region 1 is empty"),
        (REGISTERS, ((800, 899),), "at least the online"),
        (Registers(899, 899, (0, 100, 100, 100), 0), ONLINE, "block a region"),
    ],
)
def test_an_impossible_estimate_gets_a_message(registers, thresholds, message):
    with pytest.raises(InputError, match=message):
        estimate_background([take_data(np.random.default_rng(0), 5000, registers)], thresholds)


def test_counters_that_do_not_fit_the_events_are_refused():
    run = take_data(np.random.default_rng(0), 5000)
    with pytest.raises(InputError, match="give the whole run"):
        estimate_background([kept_only(run, slice(None, None, 2))], ONLINE)


def kept_only(run, rows):
    return replace(run, losses=run.losses[:, rows], category=run.category[rows])


def test_dead_time_is_measured_and_a_cut_is_not_taken_for_it():
    rng = np.random.default_rng(0)
    assert take_data(rng, 200_000, TWO, live=0.9).live_fraction == pytest.approx(0.9, abs=0.01)
    run = take_data(rng, 200_000)
    with pytest.raises(InputError, match="of all regions alike"):
        estimate_background([kept_only(run, run.losses[0] > 100)], ONLINE)


@pytest.mark.parametrize("counters", [True, "summed", False])
@pytest.mark.parametrize("kept_share", [None, 0.5])
def test_many_short_runs_with_categories_sum_without_a_bias(counters, kept_share):
    """Each keeps about six events of a category in region 0, under the selection. Plain division is 20% high there."""
    rng, truth, results = np.random.default_rng(3), 12 * 1000 * (0.01 + 0.09) / 2 * (kept_share or 1), []
    for _ in range(150):
        runs = [take_data(rng, 1000, TWO, counters, kept_share) for _ in range(12)]
        result = estimate_background(runs, TWO.thresholds)
        results.append((result.predicted_events, result.sigma))
    predicted, sigma = np.transpose(results)
    assert predicted.mean() == pytest.approx(truth, rel=0.03)
    assert predicted.std() == pytest.approx(sigma.mean(), rel=0.2)


def test_runs_that_keep_hardly_an_event_of_a_category_still_sum_without_a_bias():
    """Each keeps about one event of the first category in each control region."""
    rng = np.random.default_rng(4)
    predicted = [
        estimate_background(
            [take_data(rng, 70, TWO, kept_share=0.5) for _ in range(150)], TWO.thresholds
        ).predicted_events
        for _ in range(20)
    ]
    assert np.mean(predicted) == pytest.approx(150 * 70 * (0.01 + 0.09) / 4, rel=0.06)


def test_events_of_a_category_without_a_prediction_are_no_excess():
    run = take_data(np.random.default_rng(0), 200_000, TWO)
    result = assess([replace(run, selection=run.losses[0] > 850)], TWO.thresholds, cut_spread=0.0)  # empties a region 0
    assert result.estimate.observed_events > 2 * result.estimate.predicted_events
    assert abs(Likelihood([result.estimate], [result.prediction]).local_significances[0]) < 1


def test_one_category_beyond_the_trained_share_withholds_the_significance():
    run = take_data(np.random.default_rng(0), 200_000, TWO)
    assert assess([run], ((969, 969), (699, 699))).prediction is not None
    assert "of a category's events" in assess([run], ((989, 989), (699, 699))).objection


def with_signal(signal):
    counts = np.array([810_000, 90_000, 90_000, 10_000]) // 10 + signal
    losses = np.repeat([[0, 999, 0, 999], [0, 0, 999, 999]], counts, axis=1)
    return estimate_background(
        [Run("run", losses, np.zeros(counts.sum(), int), Registers(899, 899, (100,) * 4, 0))], ONLINE
    )


def likelihood_of(estimate, systematic=0.0):
    parts = {"non-closure": systematic}
    prediction = Prediction(estimate, estimate.predicted_events, estimate.sigma, parts, estimate.category_predicted)
    return Likelihood([estimate], [prediction])


def test_the_workspace_recovers_a_signal_that_also_fills_the_control_regions():
    signal = np.array([100, 600, 600, 300])
    result = with_signal(signal)
    assert result.observed_events - result.predicted_events < 200
    workspace = pyhf.Workspace(pyhf_workspace(likelihood_of(result), signal[None]))
    model = workspace.model()
    assert pyhf.infer.mle.fit(workspace.data(model), model)[model.config.poi_index] == pytest.approx(300, rel=0.03)


def fit_model(background, signal, share=0.03):
    """For `background` events in the signal region, and a signal that also fills the others."""
    shares = np.array([1.0, 6, 6, 3]) / 3
    totals = background / share**2 * np.outer([1 - share, share], [1 - share, share]).ravel() + signal * shares
    predicted = totals[1:2] * totals[2] / totals[0]
    variances = predicted**2 / totals[:3]
    estimate = Estimate(
        totals[None], np.rint(totals)[None], predicted, variances.sum(keepdims=True), variances, variances.sum()
    )
    workspace = pyhf.Workspace(pyhf_workspace(likelihood_of(estimate), shares[None]))
    return workspace.model(), workspace.data(workspace.model())


@pytest.mark.parametrize("background", [5, 1000, 100_000])
def test_the_fit_finds_the_signal_however_many_events_there_are(background):
    model, data = fit_model(background, signal := round(4 * background**0.5))
    assert pyhf.infer.mle.fit(data, model)[model.config.poi_index] == pytest.approx(signal, rel=0.01)


@pytest.mark.parametrize(("background", "optimizer"), [(50, "scipy"), (10_000, "minuit")])
def test_a_fit_of_other_data_does_not_stay_where_it_starts(background, optimizer):
    model, _ = fit_model(background, 4 * background**0.5)
    parameters = model.config.suggested_init()
    parameters[model.config.poi_index] = signal = 2 * background**0.5
    pyhf.set_backend("numpy", optimizer)
    try:
        fitted = pyhf.infer.mle.fit(model.expected_data(parameters), model)
    finally:
        pyhf.set_backend("numpy", "scipy")
    assert fitted[model.config.poi_index] == pytest.approx(signal, abs=0.2 * background**0.5)


def test_a_deficit_starts_the_fit_without_signal():
    model, data = fit_model(1000, -50)
    assert pyhf.infer.mle.fit(data, model)[model.config.poi_index] == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("excess", "systematic"), [(120, 0.0), (400, 100.0), (-100, 30.0)])
def test_a_small_excess_has_the_significance_of_the_formula_for_a_count(excess, systematic):
    result = with_signal(np.array([0, 0, 0, excess]))
    sigma = np.hypot(result.sigma, systematic)
    by_formula = significance_with_uncertainty(result.observed_events, result.predicted_events, sigma)
    assert likelihood_of(result, systematic).local_significances == [pytest.approx(by_formula, rel=0.05)]


def test_a_large_excess_pulls_no_parameter_as_far_as_root_would_stop_it():
    likelihood = likelihood_of(with_signal(np.array([0, 0, 0, 2000])), 100.0)
    written = pyhf_workspace(likelihood, likelihood.signal_in_best_bin(), ["Since/of a: " + "long " * 100])
    assert pyhf_significance(written) == pytest.approx(likelihood.local_significances[0], abs=0.01)
    assert likelihood.local_significances[0] > 10
    workspace = pyhf.Workspace(written)
    model = workspace.model()
    fitted = pyhf.infer.mle.fixed_poi_fit(0, workspace.data(model), model)
    assert {kind for _, kind in workspace.modifiers} == {"normfactor", "normsys"}
    assert (
        max(abs(fitted[model.config.par_slice(name)][0]) for name, kind in workspace.modifiers if kind == "normsys") < 5
    )
    assert all(re.fullmatch(r"[\w ]{1,60}", name) for name in workspace.measurement_names)


def test_the_global_significance_allows_for_the_number_of_bins():
    estimates = [with_signal(np.array([0, 0, 0, 130 * (index == 0)])) for index in range(10)]
    predictions = [
        Prediction(each, each.predicted_events, each.sigma, {}, each.category_predicted) for each in estimates
    ]
    likelihood = Likelihood(estimates, [*predictions[:8], None, None])
    chance = 1 - norm.cdf(likelihood.local_significances[0]) ** 8
    assert likelihood.global_significance == pytest.approx(norm.isf(chance))
