"""The estimate with a reference, on a core whose losses are MET and the jet's pT."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pandas as pd
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.commands._train import open_training
from doubleae_trigger.events import ADC2021, scale_pt_words
from doubleae_trigger.events._variations import APPLIES_TO
from doubleae_trigger.project import open_project
from scripts.studies.false_alarms import Study, selected_significances, significance
from tests.separable import stored_registers, write_events, write_flavours
from tests.support import REFERENCE, edit_design, read_h5, shared, write_h5

pytestmark = pytest.mark.xdist_group("gates")
N = 60_000


def scored(project, events, name="run.h5"):
    dae.score(project, events, name, kinematics=True)
    return name


def edited(path, change):
    change(particles := np.load(path))
    np.save(path, particles)
    return path


def with_a_signal(particles):
    particles[:1000, [0, 9], 0] = 400


def test_the_transfer_factor_corrects_a_dependence_and_keeps_a_signal(separable):
    edit_design(separable, "tolerances", max_transfer_factor=2.0)
    reference = write_events("sim.npy", 6, N, correlation=0.2)
    quiet = dae.estimate(separable, scored(separable, write_events("e.npy", 5, N, 0.2)), reference=reference)
    n0, n1, n2, n3 = read_h5(scored(separable, reference, "sim.h5"))["@counts"]
    found = quiet["corrected"]
    assert found["transfer_factor"] == pytest.approx(n3 * n0 / n1 / n2, rel=0.01)
    assert found["predicted"] == pytest.approx(found["transfer_factor"] * quiet["predicted"])
    assert (quiet["significance_with_uncertainty"] > 10, abs(found["significance"]) < 2) == (True, True)
    assert found["systematic"] == pytest.approx(np.hypot.reduce(list(found["systematic_parts"].values())))
    assert (quiet["caveats"], quiet["comparison"]["describes_the_run"]) == ([], True)
    data = scored(separable, edited("e.npy", with_a_signal))
    loud = dae.estimate(separable, data, reference=reference, variable="lepton_eta", plot="p.png")
    assert loud["observed"] - loud["corrected"]["predicted"] == pytest.approx(1000, abs=250)
    assert (loud["corrected"]["significance"] > 4, loud["significance_with_systematic"] < 2) == (True, True)
    in_bins = sum(each["corrected"]["predicted"] for each in loud["bins"])
    assert in_bins == pytest.approx(loud["corrected"]["predicted"], rel=0.01)
    trigger = dae.load(separable)
    in_memory = trigger.estimate(trigger.decisions(np.load("e.npy")), reference=np.load(reference))
    assert in_memory["corrected"] == loud["corrected"]


def test_each_category_and_selection_has_its_own_factor_and_weights_count(by_flavour):
    data = scored(by_flavour, write_flavours("e.npy", 1, N, correlations=(0.0, 0.3)))
    reference = write_flavours("sim.npy", 2, N, correlations=(0.0, 0.3))
    electrons, muons = (
        each["transfer_factor"] for each in dae.estimate(by_flavour, data, reference=reference)["categories"]
    )
    assert (electrons, muons > 1.8) == (pytest.approx(1, abs=0.1), True)
    selected = dae.estimate(by_flavour, data, reference=reference, selection="n_muons > 0")
    assert selected["corrected"]["transfer_factor"] == pytest.approx(muons, rel=0.001)
    assert "rests on the simulation" in selected["caveats"][0]
    in_region = read_h5(scored(by_flavour, reference, "sim.h5"))["region"] == 3
    weighted = write_h5(write_h5("w.h5", np.load(reference)), 1.0 + in_region, "genWeight")
    doubled = dae.estimate(by_flavour, data, reference=weighted)["categories"][0]["transfer_factor"]
    assert doubled == pytest.approx(2 * electrons, rel=0.001)


def test_a_reference_in_memory_brings_its_weights(separable):
    trigger = dae.load(separable)
    data, simulated = (np.load(write_events(f"{seed}.npy", seed, N)) for seed in (1, 2))
    slots = {"met": slice(1), "electron": slice(1, 5), "muon": slice(5, 9), "jet": slice(9, 19)}
    fields = {"pt": 0, "eta": 1, "phi": 2}
    records = ak.Array(
        {kind: ak.zip({name: simulated[:, rows, at] for name, at in fields.items()}) for kind, rows in slots.items()}
    )
    weighted = ak.with_field(records, 1.0 + (trigger.decisions(records)["region"] == 3), "genWeight")
    plain, doubled = (
        trigger.estimate(trigger.decisions(data), reference=each)["corrected"]["transfer_factor"]
        for each in (records, weighted)
    )
    assert doubled == pytest.approx(2 * plain, rel=0.001)
    frame = pd.DataFrame(simulated.reshape(N, -1), columns=ADC2021.input_names).assign(genWeight=weighted.genWeight)
    assert trigger.estimate(trigger.decisions(data), reference=frame)["corrected"]["transfer_factor"] == doubled


def test_a_mix_of_variations_describes_a_run_and_anything_else_is_named_and_drawn(separable, capsys):
    def forward(particles):
        particles[::2, 1, 1] = np.abs(particles[::2, 1, 1])

    reference = write_events("sim.npy", 6, N)
    harder = dae.estimate(separable, scored(separable, write_events("e.npy", 5, N, scale=1.08)), reference=reference)
    assert abs(harder["corrected"]["significance"]) < 2.5
    assert harder["comparison"]["mix"]["MET scale +5%"] - harder["comparison"]["mix"]["MET scale -5%"] > 0.8
    data = scored(separable, edited(edited(write_events("e.npy", 5, N), forward), with_a_signal))
    for given in (reference, ()):  # without one, it is compared with the events on which closure was checked
        result = dae.estimate(separable, data, reference=given, variable="met", workspace="w.json")
        assert [each["name"] for each in result["comparison"]["variables"] if each["differs"]] == ["lepton_eta"]
        assert (significance(result), result["significance_with_systematic"]) == (None, None)
        assert [each["significance_with_systematic"] for each in result["bins"]] == [None] * 6
        assert "differ in lepton_eta" in result["caveats"][0]
        assert "differ in lepton_eta" in json.loads(Path("w.json").read_text())["measurements"][1]["name"]
    figure = dae.plot_estimate(result)
    assert (figure.axes[2].get_xlabel(), "differ in lepton_eta" in figure.get_supxlabel()) == ("lepton_eta", True)
    assert run(["estimate", "project", data, "--reference", reference, "--plot", "p.png"]) == 0
    printed = capsys.readouterr().out
    assert ("significance   none" in printed, "does not describe" in printed, Path("p.png").exists()) == (True,) * 3
    assert printed.count("differ in lepton_eta") == 1


def test_the_signal_region_has_no_say_in_whether_the_reference_describes_the_run(separable):
    def odd_signal(particles):
        particles[-5000:, [0, 1, 9], :2] = [400, 0], [500, 2], [400, 0]

    reference = write_events("sim.npy", 6, N)
    quiet = np.load(write_events("e.npy", 5, N))
    np.save("loud.npy", np.concatenate([quiet, quiet[:5000]]))
    results = [
        dae.estimate(separable, scored(separable, path), reference=reference)
        for path in ("e.npy", edited("loud.npy", odd_signal))
    ]
    assert results[0]["comparison"] == results[1]["comparison"]
    assert results[1]["corrected"]["significance"] > 10


def test_the_systematic_follows_the_declared_variations_and_the_references_size(separable):
    def parts(reference):
        return dae.estimate(separable, data, reference=reference)["corrected"]["systematic_parts"]

    data = scored(separable, write_events("e.npy", 5, N))
    usual, few = parts(write_events("sim.npy", 6, N)), parts(write_events("few.npy", 6, N // 16))
    assert few["reference statistics"] == pytest.approx(4 * usual["reference statistics"], rel=0.15)
    edit_design(separable, "variations", **dict.fromkeys(APPLIES_TO, 0.0))
    assert parts("sim.npy")["variations"] == 0 < usual["variations"]


def test_a_correction_beyond_the_trusted_factor_is_a_systematic(separable):
    data, reference = scored(separable, write_events("e.npy", 5, N)), write_events("sim.npy", 6, N, correlation=-0.5)
    result = dae.estimate(separable, data, reference=reference)
    found = result["corrected"]
    assert found["transfer_factor"] < 0.7
    beyond = result["predicted"] / 1.3 - found["predicted"]
    assert found["systematic_parts"]["the factor's size"] == pytest.approx(beyond)
    edit_design(separable, "tolerances", max_transfer_factor=10.0)
    trusting = dae.estimate(separable, data, reference=reference)["corrected"]
    assert (trusting["systematic_parts"]["the factor's size"], trusting["systematic"] < found["systematic"]) == (
        0,
        True,
    )


def test_a_calibration_on_a_simulation_keeps_what_the_total_needs(separable):
    data = scored(separable, "good.npy")
    plain = dae.estimate(separable, data)
    assert (plain["trained_on"], plain["corrected"]) == ("collision data", None)
    assert any("cannot see a signal that was there in training" in caveat for caveat in plain["caveats"])
    result = dae.calibrate(separable, background=write_events("sim.npy", 6, N, 0.08), simulation=True)
    assert (result["trained_on"], result["calibrated_with"]) == ("collision data", "simulation")
    data = scored(separable, write_events("e.npy", 5, N, 0.08))
    total = dae.estimate(separable, data)
    assert (total["corrected"]["transfer_factor"] > 1.1, total["caveats"]) == (True, [])
    assert dae.estimate(separable, data, selection="met > 0")["corrected"]["systematic"] == pytest.approx(
        total["corrected"]["systematic"], rel=1e-4
    )
    Path("sim.npy").unlink()
    assert dae.estimate(separable, data) == total
    tighter = [stored_registers(separable)[name] + 9 for name in ("threshold1", "threshold2")]
    lacking = dae.estimate(separable, data, thresholds=tighter)
    assert (lacking["corrected"], any("sim.npy" in caveat for caveat in lacking["caveats"])) == (None, True)
    stored = json.loads((separable / "registers.json").read_text())
    stored["expectation"]["counts"]["sums"].pop()
    (separable / "registers.json").write_text(json.dumps(stored))
    with pytest.raises(dae.InputError, match=r"registers\.json.*expectation"):
        dae.estimate(separable, data)


@pytest.mark.parametrize(
    ("reference", "held_out", "expected", "words"),
    [
        (0.08, 0.08, "pass", "over the corrected"),
        (0.08, -0.05, "fail", "over the corrected"),
        (0.3, 0.3, "fail", "would rest on the simulation"),
    ],
)
def test_the_gate_judges_the_corrected_closure_and_bounds_the_factor(separable, reference, held_out, expected, words):
    particles = np.load(write_events("sim.npy", 6, N, reference))
    particles[1::2] = np.load(write_events("other.npy", 7, N // 2, held_out))
    np.save("sim.npy", particles)
    found = dae.calibrate(separable, background="sim.npy", simulation=True)["checks"][0]
    assert (found["status"], words in found["detail"]) == (expected, True)
    # As collision data, the same events get no correction.
    assert dae.calibrate(separable, background="sim.npy")["checks"][0]["status"] == "fail"
    caveats = dae.estimate(separable, scored(separable, "sim.npy"))["caveats"]
    assert any("may be a signal" in caveat for caveat in caveats)


def test_a_file_is_collision_data_unless_it_shows_otherwise(separable):
    particles = np.load("good.npy")
    write_h5(write_h5("mc.h5", particles), np.ones(len(particles)), "genWeight")
    write_h5(write_h5("prescaled.h5", particles), np.ones(len(particles)), "weight")
    dae.generate("zero-bias", 10, "generated.h5")
    project = open_project(separable)
    found = [
        open_training(project, path).is_simulated for path in ("good.npy", "prescaled.h5", "mc.h5", "generated.h5")
    ]
    assert found == [False, False, True, True]
    assert open_training(project, "good.npy", simulation=True).is_simulated
    with pytest.raises(dae.InputError, match="`simulation=` says what"):
        dae.calibrate(separable, simulation=True)


@pytest.mark.slow
def test_the_shipped_reference_does_not_cry_wolf(whole_test_split):
    study = Study(str(REFERENCE))
    run = study.run(study.draw_varied_background())
    found = np.abs(
        [significance(study.trigger.estimate(run)), *selected_significances(study.trigger, run, 100, study.rng)]
    )
    assert (len(found) > 70, np.count_nonzero(found >= 3) <= 1, found.max() < 4) == (True, True, True)
    softer = study.trigger.estimate(study.run(scale_pt_words(study.background[:200_000], 0.7, study.design.words)))
    assert significance(softer) is None
    assert "control regions differ in" in softer["caveats"][0]


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it gives 2.4 to 3.4 sigma; see docs/results.md")
def test_the_shipped_reference_finds_four_leptons_that_add_a_third_to_its_total(whole_test_split):
    study = Study(str(REFERENCE))
    parts = study.background[:650_000], study.words("a4l", "test")
    found = [significance(study.trigger.estimate(study.run(*parts))) for _ in range(7)]  # each order prescales anew
    assert min(found) > 3, found


def test_cms_l1_claims_no_excess_on_real_crossings(tmp_path, smaller_test_split):
    (events,) = shared("level1").glob("zero_bias_like*")
    dae.init(project := tmp_path / "p", preset="cms-l1")
    edit_design(project, "events", absent=("met", "ht", "towers"))
    dae.calibrate(project, background=events, efficiency=0.02)
    result = dae.estimate(project, scored(project, events, tmp_path / "s.h5"))
    assert result["significance_with_uncertainty"] > 3
    assert (result["corrected"], (result["significance_with_systematic"] or 0) < 2, bool(result["caveats"])) == (
        None,
        True,
        True,
    )
