"""The estimate from arrays, and the plots."""

import itertools
import json

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import doubleae_trigger as dae
from doubleae_trigger.review.reporting import plot_style
from doubleae_trigger.review.reporting._drawing import canvas
from tests.support import REFERENCE, RELEASED_REFERENCE, read_h5, smaller_split

pytestmark = pytest.mark.usefixtures("smaller_test_split")


@pytest.fixture(scope="module")
def trigger():
    return dae.load(REFERENCE)


@pytest.fixture(scope="module")
@smaller_split()
def parts(trigger, tmp_path_factory):
    """Two runs, a background sample and a signal: their decisions, their scores files and their events files."""
    folder, found = tmp_path_factory.mktemp("parts"), []
    for index, events in enumerate([*np.split(trigger.sample(limit=180_000), 3), trigger.sample("zprime")]):
        np.save(path := folder / f"{index}.npy", events)
        dae.score(REFERENCE, path, path.with_suffix(".h5"), kinematics=True)
        found.append((trigger.decisions(events), path.with_suffix(".h5"), path))
    return list(zip(*found, strict=True))


def test_the_estimate_equals_the_commands(trigger, parts):
    decisions, files, _ = parts
    options = {"selection": "n_jets >= 1 and met > 10", "variable": "ht", "edges": [0, 60, 1e4]}
    expected = dae.estimate(REFERENCE, files[:2], background=files[2], **options)
    assert trigger.estimate(decisions[:2], background=decisions[2], **options) == expected
    assert (expected["observed"] > 50, expected["non_closure"][-1]["where"]) == (True, "background sample")
    options |= {"selection": lambda run: (run["n_jets"] >= 1) & (run["met"] > 10), "variable": lambda run: run["ht"]}
    assert trigger.estimate(decisions[:2], background=decisions[2], **options) | {"variable": "ht"} == expected
    tighter = dae.estimate(REFERENCE, files[0], thresholds=(trigger.thresholds + 9).ravel().tolist())
    assert trigger.estimate(decisions[0], thresholds=trigger.thresholds + 9.5) == tighter


def test_a_mask_is_a_selection_and_leaves_the_decisions_alone(trigger, parts):
    run, names = parts[0][0], list(parts[0][0])
    result = trigger.estimate(run, selection=run["met"] > 30)
    as_text = trigger.estimate(run, selection="met > 30")
    assert (result["predicted"], result["uncertainty"]) == (as_text["predicted"], as_text["uncertainty"])
    # A mask says nothing of the reference's events.
    assert (result["corrected"], "not an array" in result["caveats"][0], as_text["caveats"]) == (None, True, [])
    assert result["systematic"] > as_text["systematic"]
    assert result["observed"] == np.count_nonzero(run["accept"] & (run["region"] == 3) & (run["met"] > 30))
    assert list(run) == names


def test_the_accepted_events_of_a_readout_give_the_prediction_by_hand():
    stored, trigger = read_h5(RELEASED_REFERENCE / "scores.h5"), dae.load(RELEASED_REFERENCE)
    readout = {name: stored[name][stored["accept"] == 1] for name in ("loss1", "loss2")}
    factors, kept = np.divide(stored["@prescales"], 100), np.bincount(stored["region"][stored["accept"] == 1])
    n0, n1, n2, _ = kept * factors + (factors - 1) / 2
    result = trigger.estimate(readout)
    assert (result["predicted"], result["runs_with_assumed_registers"]) == (pytest.approx(n1 * n2 / n0), 1)
    doubled = trigger.registers | {"prescales": np.multiply(stored["@prescales"], [2, 1, 1, 1])}
    stated = trigger.estimate(readout, registers=doubled)
    assert (stated["predicted"], stated["runs_with_assumed_registers"]) == (
        pytest.approx(n1 * n2 / n0 / 2, rel=0.01),
        0,
    )
    with pytest.raises(dae.InputError, match="registers must name"):
        trigger.estimate(readout, registers={"threshold1": 5})


def test_a_copy_of_decisions_is_the_same_run(trigger, parts):
    assert trigger.estimate(parts[0][0].copy()) == trigger.estimate(parts[0][0])


def test_the_workspace_equals_the_commands_and_cuts_the_signal_too(trigger, parts, tmp_path):
    decisions, files, events = parts
    shares = []
    for selection in (None, "lepton_pt < 300"):
        dae.estimate(REFERENCE, files[0], selection=selection, signal=events[3], workspace=tmp_path / "w.json")
        workspace = trigger.workspace(decisions[0], selection=selection, signal=decisions[3])
        assert workspace == json.loads((tmp_path / "w.json").read_text())
        background, signal = (sample["data"][0] for sample in workspace["channels"][1]["samples"])
        shares.append(signal / background)
    assert shares[1] > 3 * shares[0] > 0  # the few soft events of a Z' are those that miss the signal region


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, d: t.estimate([d[0], d[0]]), "run 0 and run 1 hold the same events"),
        (lambda t, d: t.estimate([]), "list of runs is empty"),
        (lambda t, d: t.estimate("scores.h5"), "give Decisions"),
        (lambda t, d: t.estimate({"loss1": [1]}), "the run has no dataset 'loss2'"),
        (lambda t, d: t.estimate(d[0], selection=np.ones(5, bool)), r"selection is \(5,\) bool"),
        (lambda t, d: t.estimate(d[0], selection=d[0]["met"]), "needs True or False"),
        (lambda t, d: t.estimate(d[:2], selection=d[0]["met"] > 1), "only one set of events"),
        (lambda t, d: t.estimate(d[0], selection="mett > 1"), "did you mean 'met'"),
        (lambda t, d: t.estimate(d[0], edges=[1, 2]), "goes with `variable=`"),
        (lambda t, d: t.estimate(d[0], thresholds="high"), "thresholds must be losses"),
        (lambda t, d: t.estimate(d[0], thresholds=t.thresholds - 1), "must be at least the online"),
        (lambda t, d: t.estimate(d[0], background=d[0]), "is also a run"),
        (lambda t, d: dae.load(RELEASED_REFERENCE).estimate(d[0]), "scored by another core"),
        (lambda t, d: dae.plot_estimate(t.estimate(d[0])), "no bins"),
        (lambda t, d: dae.plot_regions(dict(d[0])), "takes what Trigger.decisions gives"),
        (lambda t, d: dae.plot_regions(t.decisions(np.zeros((3, 19, 3)))), "no event passes"),
        (lambda t, d: dae.plot_history({}), "without training curves"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(trigger, parts, call, message):
    with pytest.raises(dae.InputError, match=message):
        call(trigger, parts[0])


def test_plots_are_figures_of_the_numbers_that_a_notebook_can_show(trigger, parts):
    run, signal = parts[0][0], parts[0][3]
    regions = dae.plot_regions(run, signal=signal, label="$my$ run")
    assert f"signal region 3: {run.counts[:, 3].sum()}" in [text.get_text() for text in regions.axes[0].texts]
    assert regions.axes[0].collections[0].get_array().sum() == run["selected"].sum()
    result = trigger.estimate(run, variable="met")
    binned = dae.plot_estimate(result)
    assert binned.axes[0].lines[0].get_ydata().tolist() == [each["observed"] for each in result["bins"]]
    for figure in (regions, binned):
        assert (isinstance(figure, Figure), figure._repr_png_()[1:4]) == (True, b"PNG")


@pytest.mark.parametrize(("low", "high"), [(0.02, 0.09), (0.0213, 0.0241), (0.3, 2.9), (300, 4e4), (1e-5, 1)])
def test_a_log_axis_has_labels_and_none_overlap(low, high):
    with plot_style():
        figure, (axes, _) = canvas("title", "", columns=2)
        axes.set(xscale="log", xlim=(low, high), box_aspect=1.3)
    FigureCanvasAgg(figure).draw()
    shown = [t for t in axes.get_xticklabels(which="both") if t.get_text() and low <= t.get_position()[0] <= high]
    assert len(shown) >= 2
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.combinations(shown, 2))
