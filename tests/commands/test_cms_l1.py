"""The trained preset for the CMS Global Trigger."""

import re
import shlex

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.design import Training
from doubleae_trigger.events import GLOBAL_TRIGGER
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.events.simulation import Mixture
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.project.datasets import _stream
from scripts.studies.zero_bias_study import study
from tests.events.readers.public_data import write_public_data
from tests.support import ROOT, SHARED, check, edit_design, figures, read_h5, shared

REAL = ("events/cms_l1_2024_collisions.txt", "level1/*.txt.gz", "failing/l1n*.root")
QUICK = Training(batch=1000, float_steps=90, quantized_steps=20, validate_every=10, least_share=0.02)


@pytest.fixture
def preset(tmp_path, monkeypatch, without_plots, smaller_test_split):
    """With splits that take seconds to draw."""
    for split, (pool, crossings) in _stream.DRAWN_SPLITS.items():
        monkeypatch.setitem(_stream.DRAWN_SPLITS, split, (pool, min(crossings, 60_000)))
    assert dae.init(tmp_path / "p", preset="cms-l1")["trained"]
    return tmp_path / "p"


def shorten_training(project):
    short = {key: getattr(QUICK, key) for key in ("batch", "float_steps", "quantized_steps", "validate_every")}
    edit_design(project, "training", **short, least_share=QUICK.least_share, stream_events=50_000)
    edit_design(project, "trigger", efficiency=0.01)


def test_it_keeps_a_quarter_of_a_kilohertz_within_one(preset):
    trained = load_trained(open_project(preset))
    calibration = trained.calibration
    assert (trained.registers.lepton_pt_code, calibration.input_rate_hz) == (0, 28.6e6)
    assert calibration.region_events[3] / calibration.events * 28.6e6 == pytest.approx(250, rel=0.03)
    assert 950 < calibration.rate_hz <= 1000
    assert all(c.has_words_of(GLOBAL_TRIGGER.find(c.name)) for c in trained.core.form.layout if c.name != "taken")


@pytest.mark.slow
@pytest.mark.parametrize(("pileup", "tolerance"), [(40, 0.2), (60, 0.1), (70, 0.2)])
def test_it_closes_on_new_crossings(preset, pileup, tolerance):
    review = study(load_trained(open_project(preset)), 1_000_000, pileup, "test", seed=5)
    ratios = [rung["closure"]["ratio"] for rung in review["ladder"] if rung["efficiency"] >= 5e-4]
    assert len(ratios) == 5
    assert all(abs(ratio["value"] - 1) < max(tolerance, 3 * ratio["sigma"]) for ratio in ratios)


def test_calibrated_on_real_crossings_it_keeps_as_much_as_axol1tl(preset, tmp_path, caplog):
    edit_design(preset, "events", absent=("met", "ht", "towers"))
    result = dae.calibrate(preset, background=shared("level1/zero_bias_like.txt.gz"), efficiency=0.02)
    assert result["efficiency"] == pytest.approx(0.02, abs=0.001)
    assert "a neighbour's thresholds stand in" in caplog.text  # the file has no tower count
    for name, least in (("ttbar", 0.95), ("zz4mu", 0.99)):
        dae.score(preset, shared(f"level1/{name}.txt.gz"), tmp_path / "s.h5")
        assert np.mean(read_h5(tmp_path / "s.h5")["region"] == 3) >= least


@pytest.mark.slow
def test_a_run_at_one_pile_up_calibrates_and_only_the_test_pool_can_pass_closure(preset, tmp_path):
    for pool, status in (("test", "pass"), ("train", "not-run")):
        dae.generate("zero-bias", 40_000, tmp_path / f"{pool}.h5", pileup=120, pool=pool)
        edit_design(preset, "tolerances", closure=1e6)
        result = dae.calibrate(preset, background=tmp_path / f"{pool}.h5", efficiency=0.02)
        assert check(result, "closure")["status"] == status
        assert sum(result["calibration"]["category_events"][0]) < 10
        assert result["registers"]["further_thresholds"][0][0] == result["registers"]["threshold1"]


@pytest.mark.slow
def test_its_firmware_is_exact_on_simulated_crossings_and_on_any_real_ones(preset, tmp_path):
    edit_design(preset, "simulation", events=2000)
    dae.generate("zero-bias", 500, tmp_path / "ttbar.h5", signal="ttbar")
    real = [path for pattern in REAL for path in SHARED.glob(pattern)] if SHARED else []
    dae.hls(preset, events=[tmp_path / "ttbar.h5", *real])
    report = dae.cosim(preset, vendor=False)
    for step in ("csim", "rtl-sim"):
        assert (check(report, step)["status"], check(report, step)["mismatches"]) == ("pass", 0)
    assert figures(report, "rtl-sim")["latency_ns"] == 50


@pytest.mark.slow
def test_it_trains_again_on_the_simulation(preset):
    shorten_training(preset)
    result = dae.train(preset)
    assert (result["training_events"] > 59_000, result["calibration"]["events"]) == (True, 60_000)
    assert load_trained(open_project(preset)).core.menu.veto


@pytest.mark.slow
def test_the_documented_command_studies_a_copy_of_the_public_data_set(
    tmp_path, monkeypatch, without_plots, capsys, smaller_test_split
):
    monkeypatch.chdir(tmp_path)
    for sample, n, signal in (("zerobias/ZB_run1", 60_000, ""), ("signal/Top", 3000, "signal_ttbar")):
        words = load_words([_stream.crossings(Mixture("test", (35.0, 75.0), 1, signal), n, GLOBAL_TRIGGER)])
        write_public_data(tmp_path / "DIR", words, words[:, -1, 0] / 10, np.arange(n) % 50 == 0, "zenodo", sample)
    (line,) = re.findall(r"^    (doubleae init .* --background DIR .*)$", (ROOT / "docs/presets.md").read_text(), re.M)
    init, train, evaluate = (shlex.split(command)[1:] for command in line.split(" && "))
    assert run(init) == 0
    shorten_training(tmp_path / init[1])
    assert (run(train), run([*evaluate, "--details"]) in (0, 1)) == (0, True)  # so short a training need not close
    printed = capsys.readouterr().out
    assert "shares of all 12,000 background events" in printed
    assert all(text in printed for text in ("against rate: Top-test", "pure rate [Hz]", "Against the pile-up"))
