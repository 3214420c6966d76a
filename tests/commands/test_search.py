"""A search from its bins to its workspace, on the reference preset, and references that would mislead it."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pyhf
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run as run_command
from tests.fitting import pyhf_significance
from tests.separable import write_events
from tests.support import REFERENCE, write_h5

pytestmark = pytest.mark.xdist_group("search")
EDGES = [23, 50, 100, 200, 400, 5000]


@pytest.fixture(scope="module")
def trigger():
    return dae.load(REFERENCE)


@pytest.fixture(scope="module")
def background(trigger):
    return trigger.sample(limit=500_000)


@pytest.fixture(scope="module")
def with_wprime(trigger, background):
    return np.random.default_rng(0).permutation(np.concatenate([background, trigger.sample("wprime")[:150]]))


@pytest.fixture(scope="module")
def loud(trigger, with_wprime):
    return trigger.decisions(with_wprime)


@pytest.fixture(scope="module")
def second_detector(trigger):
    return trigger.decisions(trigger.sample("second-detector"))


@pytest.mark.parametrize("edges", [(), EDGES])
def test_150_wprime_are_found_in_the_hardest_bin_and_pyhf_agrees(trigger, loud, edges):
    result = trigger.estimate(loud, variable="lepton_pt", edges=edges)
    first, *_, hardest = result["bins"]
    assert (first["rests_on_simulation"], hardest["rests_on_simulation"], hardest["predicted"]) == (False, True, None)
    assert 5 <= result["global_significance"] < hardest["quoted"]["significance"]
    assert result["quoted"]["significance"] < 2
    workspace = trigger.workspace(loud, variable="lepton_pt", edges=edges)
    assert [len(each["data"]) for each in workspace["observations"][:4]] == [len(result["bins"])] * 4
    assert pyhf_significance(workspace) == pytest.approx(hardest["quoted"]["significance"], abs=0.02)
    sources = [{modifier["name"] for modifier in each["modifiers"]} for each in workspace["channels"][3]["samples"]]
    assert sources[0] & sources[1] >= {"variations_mode1"}


@pytest.mark.parametrize(
    "options", [{}, {"selection": "n_leptons >= 2"}, {"variable": "n_leptons", "edges": [1, 2, 3, 9]}]
)
def test_pyhf_gives_the_significance_of_a_given_signal(trigger, background, options):
    hidden, simulated = np.split(trigger.sample("a4l"), 2)
    run = trigger.decisions(np.random.default_rng(0).permutation(np.concatenate([background, hidden])))
    options |= {"signal": trigger.decisions(simulated)}
    printed = trigger.estimate(run, **options)["quoted"]["significance"]
    assert printed > 2
    assert pyhf_significance(trigger.workspace(run, **options)) == pytest.approx(printed, abs=0.02)


def test_the_command_prints_one_significance_and_writes_a_binned_workspace(with_wprime, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("e.npy", with_wprime)
    dae.score(REFERENCE, "e.npy", "s.h5", kinematics=True)
    options = ["--variable", "lepton_pt", "--workspace", "w.json", "--plot", "p.png"]
    assert run_command(["estimate", str(REFERENCE), "s.h5", *options]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [sum(line.startswith(word) for line in lines) for word in ("predicted", "significance")] == [1, 1]
    assert pyhf.Workspace(json.loads(Path("w.json").read_text())).channel_nbins["region0"] == 6


@pytest.mark.parametrize("options", [{"selection": "n_leptons >= 2"}, {"variable": "met"}])
def test_a_refusal_holds_in_the_workspace(trigger, second_detector, options):
    assert trigger.estimate(second_detector, **options)["global_significance"] is None
    assert pyhf_significance(trigger.workspace(second_detector, **options)) < 0.01


def test_a_refusal_stands_when_a_few_events_without_kinematics_join(trigger, background, second_detector):
    bare = trigger.decisions(background[:1000])
    for name in list(bare)[6:]:
        del bare[name]
    alone, pooled = (trigger.estimate(runs)["comparison"] for runs in (second_detector, [second_detector, bare]))
    assert ("met" in bare, pooled["describes_the_run"]) == (False, False)
    assert {each["name"] for each in pooled["variables"]} == {each["name"] for each in alone["variables"]}


def test_a_users_variable_is_corrected_as_the_same_quantity_of_ours_is(trigger, background):
    scale = [1.0]
    run = trigger.decisions(background, variables={"mine": lambda events: scale[0] * events[:, 0, 0]})
    own, ours = (trigger.estimate(run, variable=name, selection=f"{name} > 10") for name in ("mine", "met"))
    assert own["bins"] == ours["bins"]
    assert own["corrected"] == ours["corrected"] is not None
    scale[0] = 2.0  # The same function now gives other values, so the reference must not be taken from memory.
    run["mine"] = 2 * run["mine"]
    assert trigger.estimate(run, selection="mine > 20")["corrected"] == ours["corrected"]
    for variables, message in (({"met": np.sum}, "under a name"), ({"x": np.sum}, "one number for each event")):
        with pytest.raises(dae.InputError, match=message):
            trigger.decisions(background[:10], variables=variables)


def test_a_caveat_is_logged(trigger, loud, caplog):
    trigger.estimate(loud, selection=loud["n_jets"] >= 1)
    assert "nothing corrects it" in caplog.text


@pytest.mark.parametrize("n_events", [1, 100, 5000])
def test_a_small_reference_is_refused(trigger, background, second_detector, n_events):
    with pytest.raises(dae.InputError, match="too few events to tell"):
        trigger.estimate(second_detector, reference=background[:n_events])


def test_a_reference_that_repeats_itself_or_is_the_run_is_refused_and_copies_count_once(separable):
    events = np.load(write_events("e.npy", 5, 30_000))
    np.save("shuffled.npy", np.random.default_rng(0).permutation(events)[:20_000])
    np.save("thrice.npy", np.tile(np.load(write_events("sim0.npy", 6, 10_000)), (3, 1, 1)))
    for kinematics, reference, message in (
        (False, "e.npy", "holds the events of run.h5"),
        (True, "shuffled.npy", "holds the events of run.h5"),
        (True, "thrice.npy", "repeats its events"),
    ):
        dae.score(separable, "e.npy", "run.h5", kinematics=kinematics)
        with pytest.raises(dae.InputError, match=message):
            dae.estimate(separable, "run.h5", reference=reference)
    once = dae.estimate(separable, "run.h5", reference="sim0.npy")["corrected"]
    for number in range(1, 9):
        shutil.copy("sim0.npy", f"sim{number}.npy")
    assert dae.estimate(separable, "run.h5", reference="sim?.npy")["corrected"] == once


@pytest.mark.parametrize("selection", [None, "n_jets >= 1", "met > 30"])
def test_minuit_can_set_a_limit_from_the_workspace(trigger, background, selection):
    four_leptons = trigger.sample("a4l")
    run = trigger.decisions(np.concatenate([background[:200_000], four_leptons[:300]]))
    workspace = pyhf.Workspace(trigger.workspace(run, selection=selection))
    model = workspace.model(measurement_name="abcd")
    pyhf.set_backend("numpy", "minuit")
    try:
        levels = [pyhf.infer.hypotest(events, workspace.data(model), model) for events in (10, 300, 900)]
    finally:
        pyhf.set_backend("numpy", "scipy")
    assert levels[0] > 0.05 > levels[-1]


def test_a_shuffled_part_of_a_run_is_found_by_its_losses_alone(background, tmp_path):
    events = background[:100_000]
    for name, own in (("run", events), ("part", np.random.default_rng(0).permutation(events)[:90_000])):
        np.save(tmp_path / f"{name}.npy", own)
        dae.score(REFERENCE, tmp_path / f"{name}.npy", tmp_path / f"{name}.h5")
    with pytest.raises(dae.InputError, match="hold the same events"):
        dae.estimate(REFERENCE, [tmp_path / "run.h5", tmp_path / "part.h5"])
    with pytest.raises(dae.InputError, match="holds the events of"):
        dae.estimate(REFERENCE, tmp_path / "run.h5", reference=tmp_path / "part.npy")


def test_the_simulation_of_a_calibration_is_held_to_the_same_rules(separable):
    events = np.load(write_events("once.npy", 5, 40_000))
    np.save("often.npy", np.tile(events, (5, 1, 1)))
    parts = []
    for name in ("often.npy", "once.npy"):
        dae.calibrate(separable, background=name, simulation=True)
        dae.score(separable, write_events("run.npy", 6, 40_000), "run.h5")
        parts.append(dae.estimate(separable, "run.h5")["corrected"]["systematic_parts"]["reference statistics"])
    assert parts[0] == pytest.approx(parts[1], rel=0.05)
    dae.score(separable, "once.npy", "itself.h5")
    result = dae.estimate(separable, "itself.h5")
    assert result["quoted"]["significance"] is None
    assert "would be corrected away" in result["caveats"][0]
    assert dae.estimate(separable, "itself.h5", reference="run.npy")["quoted"]["significance"] is not None


def test_a_background_sample_that_is_unlike_the_run_does_not_vouch_for_it(trigger, background, second_detector):
    result = trigger.estimate(second_detector, background=trigger.decisions(background), variable="ht")
    assert (result["quoted"]["significance"], result["global_significance"]) == (None, None)


def test_weights_count_in_a_signal_and_in_a_background_sample_and_bad_ones_are_refused(separable):
    dae.score(separable, write_events("e.npy", 5, 30_000), "run.h5")
    particles = np.load(write_events("other.npy", 6, 30_000))
    in_region = dae.load(separable).decisions(particles)["region"] == 3

    def found(weights):
        write_h5(write_h5(path := f"{np.nansum(weights)}.h5", particles), weights, "weight")
        dae.score(separable, path, "sample.h5")
        result = dae.estimate(separable, "run.h5", background="sample.h5")
        dae.estimate(separable, "run.h5", signal=path, workspace="w.json")
        _, signal = json.loads(Path("w.json").read_text())["channels"][1]["samples"]
        return result["non_closure"][-1]["log_ratio"], signal["data"][0]

    (plain, in_controls), (doubled, halved) = found(np.ones(30_000)), found(1.0 + in_region)
    assert (doubled - plain, halved) == (pytest.approx(np.log(2), abs=0.005), pytest.approx(in_controls / 2))
    write_h5(write_h5("nan.h5", particles), np.full(30_000, np.nan), "weight")
    with h5py.File("sample.h5", "a") as file:
        file["weight"][:] = np.nan
    for options in ({"signal": "nan.h5", "workspace": "w.json"}, {"background": "sample.h5"}):
        with pytest.raises(dae.InputError, match="its weight is nan"):
            dae.estimate(separable, "run.h5", **options)


@pytest.mark.slow
def test_a_signal_whose_hard_events_weigh_nothing_in_all_is_too_few_for_evaluate(reference, tmp_path, trigger):
    events = trigger.sample("a4l")
    is_hard = trigger.decisions(events)["ht"] > 200
    events = np.concatenate([events, events[is_hard]])
    weights = np.concatenate([np.ones(len(is_hard)), -np.ones(is_hard.sum())])
    result = dae.evaluate(reference, signal=write_h5(write_h5(tmp_path / "s.h5", events), weights, "weight"))
    assert "NaN" not in json.dumps(result)
