"""`estimate` in an analysis: categories, selections, the systematic and bins."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from tests.fitting import pyhf_significance
from tests.separable import edit_registers, stored_registers, write_events, write_flavours
from tests.support import check, edit_design, read_h5

pytestmark = pytest.mark.xdist_group("gates")


def scored(project, events, name="run.h5"):
    dae.score(project, events, name, kinematics=True)
    return name


def test_the_prediction_is_summed_over_runs_and_categories(by_flavour):
    np.save("harder.npy", np.load(write_flavours("b.npy", 2, muons=0.9)) * [1.5, 1, 1])
    runs = [scored(by_flavour, write_flavours("a.npy", 1, muons=0.1), "a.h5"), scored(by_flavour, "harder.npy", "b.h5")]
    n0, n1, n2, n3 = np.vstack([read_h5(name)["@category_counts"] for name in runs]).T
    result = dae.estimate(by_flavour, runs)
    assert (result["observed"], result["predicted"]) == (n3.sum(), pytest.approx(sum(n1 * n2 / n0)))
    assert [each["observed"] for each in result["categories"]] == [n3[::2].sum(), n3[1::2].sum()]
    assert abs(result["significance_with_uncertainty"]) < 2.5
    assert n3.sum() > 1.15 * n1.sum() * n2.sum() / n0.sum()  # which pooling would have called a discovery


def test_a_category_that_misses_fails_its_gate_while_the_total_closes(by_flavour, caplog):
    assert check(dae.report(by_flavour), "categories")["status"] == "pass"
    result = dae.evaluate(by_flavour, background=write_flavours("bad.npy", 3, correlations=(0.2, -0.2)))
    assert [check(result, name)["status"] for name in ("closure", "categories")] == ["pass", "fail"]
    assert check(dae.report(by_flavour), "categories")["detail"].startswith("electron: the signal region has")
    dae.estimate(by_flavour, scored(by_flavour, "bad.npy"))
    assert "check of closure has failed" in caplog.text
    first, second = stored_registers(by_flavour)["further_thresholds"][0]
    edit_registers(by_flavour, further_thresholds=[[first + 50, second]])
    assert check(dae.report(by_flavour), "categories")["status"] == "pass"
    edit_registers(by_flavour, further_thresholds=[])
    with pytest.raises(dae.InputError, match="thresholds for 1 categories, and the core has 2"):
        dae.report(by_flavour)


@pytest.mark.parametrize("correlation", [0.2, -0.2])
def test_the_validation_regions_measure_a_dependence_that_would_be_a_false_alarm(separable, correlation):
    result = dae.estimate(
        separable, scored(separable, write_events("e.npy", 5, 60_000, correlation)), workspace="w.json"
    )
    assert abs(result["significance_with_uncertainty"]) > 10
    assert abs(result["significance_with_systematic"] or 0) < 2.5
    assert all(miss["log_ratio"] * np.sign(correlation) > 5 * miss["sigma"] for miss in result["non_closure"][:2])
    assert pyhf_significance(json.loads(Path("w.json").read_text())) < 2.5


def with_a_corner(name, seed):
    """Independent, but for 3% of the events that lie far inside the signal region."""
    particles = np.load(write_events(name, seed, 60_000))
    particles[:1800, [0, 9], 0] = 400
    np.save(name, particles)
    return name


def test_a_signal_keeps_its_significance_unless_the_background_sample_has_it_too(separable):
    data = scored(separable, with_a_corner("e.npy", 5))
    assert dae.estimate(separable, data)["significance_with_systematic"] > 3.5
    for sample, found in ((write_events("plain.npy", 6, 60_000), True), (with_a_corner("same.npy", 7), False)):
        result = dae.estimate(
            separable, data, background=scored(separable, sample, "sample.h5"), selection="lepton_eta > -1"
        )
        assert (result["significance_with_systematic"] > 5) == found
        assert result["non_closure"][-1]["where"] == "background sample"


def test_too_few_events_or_untrained_thresholds_give_no_headline(separable, capsys):
    data = scored(separable, write_events("e.npy", 5, 60_000))
    assert run(["estimate", "project", data, "--selection", "lepton_pt > 79.7 and lepton_eta > 1.3"]) == 0
    printed = capsys.readouterr().out
    assert ("significance   none" in printed, "sqrt(N)" in printed) == (True, False)
    scores = read_h5(data)
    tight = [int(np.quantile(scores[loss], 0.98)) for loss in ("loss1", "loss2")]
    Path("train.npy").unlink()  # on which closure could have been measured there
    result = dae.estimate(separable, data, thresholds=[tight[0] + 1, tight[1]])
    assert (result["systematic"], result["significance_with_systematic"]) == (None, None)
    assert "give `reference=` or `background=`" in result["no_significance_because"]
    sample = scored(separable, write_events("s.npy", 6, 60_000), "sample.h5")
    assert abs(dae.estimate(separable, data, thresholds=tight, background=sample)["significance_with_systematic"]) < 3


def test_a_selection_is_a_dataset_or_comparisons_and_never_code(separable):
    scores = read_h5(data := scored(separable, "good.npy"))
    with h5py.File(data, "a") as file:
        file["my cut"] = (np.abs(scores["lepton_eta"]) < 1) & (scores["lepton_pt"] >= 40)
    own, compared = (
        dae.estimate(separable, data, selection=text) for text in ("my cut", "abs(lepton_eta)<1 and lepton_pt >= 4e1")
    )
    assert own["categories"] == compared["categories"]
    for text, message in (("__import__('os')", "no comparison"), ("lepton_pr > 3", "did you mean 'lepton_pt'")):
        with pytest.raises(dae.InputError, match=message):
            dae.estimate(separable, data, selection=text)
    dae.score(separable, "good.npy", "plain.h5")
    with pytest.raises(dae.InputError, match="score --kinematics"):
        dae.estimate(separable, "plain.h5", variable="met")


def test_bins_add_up_and_show_where_a_signal_lies(separable, capsys):
    particles = np.load(write_events("e.npy", 5, 60_000))
    particles[:600, [0, 9], 0], particles[:600, 1, 0] = 400, 65
    np.save("e.npy", particles)
    dae.calibrate(separable, background=write_events("earlier.npy", 6, 120_000))
    result = dae.estimate(separable, data := scored(separable, "e.npy"), variable="lepton_pt", plot="bins.png")
    assert sum(each["observed"] for each in result["bins"]) == result["observed"]
    assert sum(each["predicted"] for each in result["bins"]) == pytest.approx(result["predicted"], rel=0.01)
    assert [each["significance_with_systematic"] > 3 for each in result["bins"]] == [False] * 4 + [True, False]
    assert Path("bins.png").read_bytes().startswith(b"\x89PNG")
    assert (
        run(["estimate", "project", data, "--variable", "met", "--edges", "0", "50", "500", "900", "--plot", "b.pdf"])
        == 0
    )
    assert capsys.readouterr().out.splitlines()[3].split() == ["500", "to", "900", "0", "none", "none", "none", "none"]
    for options in ({"edges": (1, 2)}, {"variable": "met", "edges": (2, 1)}, {"variable": "met", "plot": "p.txt"}):
        with pytest.raises(dae.InputError, match=r"`edges=`|`plot=`"):
            dae.estimate(separable, data, **options)


def test_a_missing_value_passes_no_cut_and_odd_variables_get_bins_or_a_message(separable):
    scores = read_h5(data := scored(separable, "good.npy"))
    with h5py.File(data, "a") as file:
        file["mass"] = np.where(scores["lepton_eta"] > 0, scores["lepton_pt"], np.nan)
        file["huge"] = np.full(len(scores["accept"]), 1e17)
    forward = dae.estimate(separable, data, selection="lepton_eta > 0")
    assert dae.estimate(separable, data, selection="mass != -1")["categories"] == forward["categories"]
    assert sum(b["observed"] for b in dae.estimate(separable, data, variable="mass")["bins"]) == forward["observed"]
    with pytest.raises(dae.InputError, match="give `edges=`"):
        dae.estimate(separable, data, variable="huge")


def test_a_run_that_lost_events_to_dead_time_is_corrected_and_is_no_background_sample(by_flavour):
    whole, scores = dae.estimate(by_flavour, data := scored(by_flavour, write_flavours("e.npy", 1))), read_h5("run.h5")
    rows = (scores["accept"] == 1) & (np.random.default_rng(0).random(len(scores["accept"])) < 0.85)
    with h5py.File("readout.h5", "w") as file:
        file.update({name: scores[name][rows] for name in ("loss1", "loss2")})
        file.attrs.update({key[1:]: value for key, value in scores.items() if key.startswith("@")})
    with pytest.raises(dae.InputError, match="no dataset 'category'"):
        dae.estimate(by_flavour, "readout.h5")
    with h5py.File("readout.h5", "a") as file:
        file["category"] = scores["category"][rows]
    result = dae.estimate(by_flavour, "readout.h5")
    assert result["live_fractions"] == [pytest.approx(0.85, abs=0.01)]
    assert result["predicted"] == pytest.approx(0.85 * whole["predicted"], rel=0.012)
    with pytest.raises(dae.InputError, match="no whole background sample"):
        dae.estimate(by_flavour, data, background="readout.h5")


def test_one_pair_of_thresholds_is_the_least_for_every_category(by_flavour):
    online = dae.estimate(by_flavour, data := scored(by_flavour, write_flavours("e.npy", 1)))["thresholds"]
    wanted = [online[0] + 100, online[1]]
    assert dae.estimate(by_flavour, data, thresholds=wanted)["thresholds"] == [*wanted, *online[2:]]
    assert run(["estimate", "project", "--thresholds", *map(str, wanted), data]) == 0
    assert run(["estimate", "project", data, "--category-thresholds", *map(str, online)]) == 0
    for thresholds, message in (((0, online[1]), "at least the online"), ((1, 2, 3), "needs 2 losses, or 4")):
        with pytest.raises(dae.InputError, match=message):
            dae.estimate(by_flavour, data, thresholds=thresholds)


def test_calibrate_gives_each_category_its_share_of_the_rate(by_flavour, capsys):
    edit_design(by_flavour, "trigger", rate_shares=(3.0, 1.0))
    assert run(["calibrate", "project"]) == 0
    electrons, muons = (int(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:3])
    assert (electrons + muons, electrons / muons) == (pytest.approx(200, rel=0.05), pytest.approx(3, rel=0.3))
