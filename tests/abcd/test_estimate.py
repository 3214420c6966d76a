import numpy as np
import pyhf
import pytest

from doubleae_trigger import InputError
from doubleae_trigger.abcd._coverage import pseudo_experiments
from doubleae_trigger.abcd._estimate import Estimate, Run, estimate_background
from doubleae_trigger.abcd._method import significance_with_uncertainty
from doubleae_trigger.abcd._workspace import pyhf_workspace
from doubleae_trigger.core._decision import Counters, Registers

REGISTERS = Registers(899, 899, (2700, 350, 300, 100), 0)  # 10% of uniform losses pass each


def take_data(rng, n, registers=REGISTERS, counters=True, kept_share=None):
    losses, state = rng.integers(1000, size=(2, rng.poisson(n))), Counters()
    accept = state.decide(losses, np.zeros(losses.shape[1]), registers).accept
    selection = None if kept_share is None else rng.random(accept.sum()) < kept_share
    return Run("run", losses[:, accept], registers, tuple(state.events) if counters else None, selection)


def test_with_counters_the_online_estimate_is_that_of_all_events():
    run = take_data(np.random.default_rng(0), 50_000)
    n0, n1, n2, n3 = run.counts
    result = estimate_background([run], (899, 899))
    assert (result.observed, result.predicted) == (n3, pytest.approx(n1 * n2 / n0))
    assert result.sigma == pytest.approx(result.predicted * (1 / n0 + 1 / n1 + 1 / n2) ** 0.5)


@pytest.mark.parametrize(
    ("thresholds", "options", "truth"),
    [
        ((899, 899), {}, 200),
        ((899, 899), {"counters": False}, 200),
        ((949, 919), {}, 80),
        ((899, 899), {"kept_share": 0.5}, 100),
    ],
)
def test_the_predictions_own_pull_is_standard_across_runs_with_different_prescales(thresholds, options, truth):
    rng, other = np.random.default_rng(1), Registers(899, 879, (5000, 1000, 650, 100), 0)
    pulls = []
    for _ in range(1000):
        result = estimate_background(
            [take_data(rng, 10_000, registers, **options) for registers in (REGISTERS, other)], thresholds
        )
        pulls.append((result.predicted - truth) / result.sigma)
    assert abs(np.mean(pulls)) < 0.12
    assert abs(np.std(pulls) - 1) < 0.1


def test_pseudo_experiments_through_the_prescaler_give_standard_pulls():
    result = pseudo_experiments(np.random.default_rng(2).integers(1000, size=(2, 100_000)), REGISTERS)
    assert len(result["pulls"]) == 4
    for pulls in result["pulls"].values():
        assert pulls["experiments"] == 1000
        assert abs(pulls["mean"]["value"]) < 0.1
        assert abs(pulls["width"]["value"] - 1) < 0.1


@pytest.mark.parametrize(
    ("registers", "thresholds", "message"),
    [
        (REGISTERS, (999, 899), "control region 1 is empty"),
        (REGISTERS, (800, 899), "at least the online"),
        (Registers(899, 899, (0, 100, 100, 100), 0), (899, 899), "block a region"),
    ],
)
def test_an_impossible_estimate_gets_a_message(registers, thresholds, message):
    with pytest.raises(InputError, match=message):
        estimate_background([take_data(np.random.default_rng(0), 5000, registers)], thresholds)


def test_counters_that_do_not_fit_the_events_are_refused():
    run = take_data(np.random.default_rng(0), 5000)
    with pytest.raises(InputError, match="give the whole run"):
        estimate_background([Run("cut", run.losses[:, ::2], REGISTERS, run.counts)], (899, 899))


def with_signal(signal):
    counts = np.array([810_000, 90_000, 90_000, 10_000]) // 10 + signal
    losses = np.repeat([[0, 999, 0, 999], [0, 0, 999, 999]], counts, axis=1)
    return estimate_background([Run("run", losses, Registers(899, 899, (100,) * 4, 0))], (899, 899))


def test_the_workspace_recovers_a_signal_that_also_fills_the_control_regions():
    signal = np.array([100, 600, 600, 300])
    result = with_signal(signal)
    assert result.observed - result.predicted < 200
    workspace = pyhf.Workspace(pyhf_workspace(result, signal / signal.sum()))
    model = workspace.model()
    assert pyhf.infer.mle.fit(workspace.data(model), model)[model.config.poi_index] == pytest.approx(300, rel=0.03)


def fit_model(background, signal, share=0.03):
    """For `background` events in the signal region, and a signal that also fills the others."""
    shares = np.array([1.0, 6, 6, 3]) / 3
    totals = background / share**2 * np.outer([1 - share, share], [1 - share, share]).ravel() + signal * shares
    workspace = pyhf.Workspace(pyhf_workspace(Estimate(totals, np.diag(totals), totals.astype(int)), shares))
    return workspace.model(), workspace.data(workspace.model())


@pytest.mark.parametrize("background", [5, 1000, 100_000])
def test_the_fit_finds_the_signal_however_many_events_there_are(background):
    model, data = fit_model(background, signal := 4 * background**0.5)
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


def test_the_significance_with_uncertainty_agrees_with_pyhf():
    result = with_signal(np.array([0, 0, 0, 120]))
    workspace = pyhf.Workspace(pyhf_workspace(result, np.array([0.0, 0, 0, 1])))
    model = workspace.model()
    q0 = pyhf.infer.test_statistics.q0(
        0,
        workspace.data(model),
        model,
        model.config.suggested_init(),
        model.config.suggested_bounds(),
        model.config.suggested_fixed(),
    )
    assert significance_with_uncertainty(result.observed, result.predicted, result.sigma) == pytest.approx(
        float(q0) ** 0.5, rel=0.02
    )
