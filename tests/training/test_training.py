import json
import logging
import shutil
from dataclasses import replace

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.abcd import Tails
from doubleae_trigger.cli._study_lines import scan_lines
from doubleae_trigger.commands import _evaluate, _scan
from doubleae_trigger.design import Design, design_text, load_design
from doubleae_trigger.events import NO_CATEGORIES, scale_pt_words
from doubleae_trigger.model import fit_preprocessing, float_losses
from doubleae_trigger.project import PAPER, load_trained, open_project
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.review.reporting import _study_plots
from doubleae_trigger.training.objective import distance_correlation_squared
from tests.separable import SEPARABLE, write_events
from tests.support import (
    SMALL,
    SMALL_WITH_CATEGORIES,
    changed,
    check,
    edit_design,
    read_h5,
    sample_particles,
    sample_words,
    snapshot,
    write_h5,
)

pytestmark = pytest.mark.xdist_group("training")


def recipe(design):
    from doubleae_trigger.training._recipe import Recipe

    words = sample_words(24_000)
    return Recipe(design, words[:20_000], words[20_000:]), words[20_000:]


@pytest.fixture
def events(tmp_path):
    return write_h5(tmp_path / "events.h5", sample_particles(6000))


@pytest.fixture
def in_process(monkeypatch):
    """Worker processes have their test in the generator's, and each would load TensorFlow again."""
    for module in (_scan, _evaluate):
        monkeypatch.setattr(module, "ordered_map", lambda function, items, **_: map(function, items))


def test_an_empty_slot_is_zero_and_pt_never_falls():
    preprocessing = fit_preprocessing(Design().inputs, Design().sources, sample_words(100))
    assert not preprocessing.inputs(np.zeros((1, 19, 3), np.int16)).any()
    assert (np.diff(preprocessing.table(0)) >= 0).all()


def test_minmax_maps_the_training_range_to_the_unit_interval():
    words = sample_words(5000)
    inputs = fit_preprocessing(PAPER.inputs, PAPER.sources, words).inputs(words)
    assert inputs.min() == 0
    assert inputs[:, [0, 2, 3, 4, 27]].max(axis=0) == pytest.approx(1, abs=0.01)


def test_disco_makes_the_losses_independent_and_pruning_reaches_its_target():
    design = changed(Design(), "training", batch=1000, float_steps=300, outlier_weight=0.0)
    design = changed(replace(design, categories=NO_CATEGORIES), "network", sparsity=(0.5,))
    correlations = []
    for weight in (0.0, 30.0):
        made, held_out = recipe(changed(design, "training", disco_weight=weight, closure_weight=0.0))
        twin = made.float_twin()
        correlations.append(distance_correlation_squared(float_losses(twin, made.preprocessing, held_out)).value)
    assert correlations[0] > 0.3
    assert correlations[1] < 0.02
    assert all(np.mean(layer.kernel == 0) == pytest.approx(0.5, abs=0.02) for each in twin for layer in each.layers)


def test_the_cost_term_shrinks_the_weights():
    totals = []
    for weight in (0.0, 0.02):
        made, _ = recipe(changed(SMALL, "training", cost_weight=weight, float_steps=200))
        totals.append(sum(np.abs(layer.kernel).sum() for layer in made.single()[0].layers))
    assert totals[1] < 0.7 * totals[0]


@pytest.mark.parametrize(
    ("settings", "steps_per_epoch", "steps"),
    [
        ({}, 85, (3000, 1500)),
        ({}, 6, (3000, 1500)),
        ({}, 1, (500, 250)),
        ({"most_epochs": 3000}, 1, (3000, 1500)),
        ({"schedule": "constant"}, 1, (3000, 1500)),
    ],
)
def test_few_events_shorten_every_cosine_phase_alike(settings, steps_per_epoch, steps):
    from doubleae_trigger.training._recipe import planned_steps

    assert planned_steps(replace(Design().training, **settings), steps_per_epoch) == steps


@pytest.mark.slow
def test_a_training_keeps_to_its_epochs_and_says_so(caplog):
    with caplog.at_level(logging.INFO, "doubleae_trigger"):
        made, _ = recipe(changed(SMALL, "training", batch=5000, most_epochs=5))
    made.float_twin()
    assert made.history["float twin"]["step"][-1] == 5 * made.batches.steps_per_epoch == 20
    assert "training.most_epochs allows 20 of the 60" in caplog.text


def test_a_phase_that_stops_improving_ends_early(monkeypatch, caplog):
    from doubleae_trigger.training.objective import Objective

    monkeypatch.setattr(Objective, "value", lambda *_: 1.0)
    papers = changed(SMALL, "training", closure_weight=0.0, outlier_weight=0.0)
    made, _ = recipe(changed(papers, "training", schedule="constant", float_steps=10_000, patience=2))
    with caplog.at_level(logging.INFO, "doubleae_trigger"):
        made.float_twin()
    assert "float twin: 30 steps" in caplog.text


@pytest.mark.slow
def test_an_interrupted_training_harms_nothing_and_resumes_to_the_same_core(
    small, tmp_path, events, monkeypatch, caplog
):
    from doubleae_trigger.training._batches import Batches

    (whole := tmp_path / "whole").mkdir()
    for folder in (whole, small):
        (folder / "design.toml").write_text(design_text(SMALL_WITH_CATEGORIES))
    expected = dae.train(whole, background=events)
    before, inputs = snapshot(small), Batches.draw_batch

    def interrupting(self, stream, step, **options):
        if step == 45:
            raise KeyboardInterrupt
        return inputs(self, stream, step, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Batches, "draw_batch", interrupting)
        with pytest.raises(KeyboardInterrupt):
            dae.train(small, background=events)
    assert all(path.read_bytes() == data for path, data in before.items())
    with caplog.at_level(logging.INFO, "doubleae_trigger"):
        assert dae.train(small, background=events) == expected
    assert "resuming at step 40" in caplog.text
    np.testing.assert_equal(history := dae.load(small).history, dae.load(whole).history)
    assert (history["float twin"]["step"], len(history)) == ([10, 20, 30, 40, 50, 60], 3)
    assert (small / "previous/model-001/core.json").read_bytes() == before[small / "core.json"]
    assert json.loads((small / "core.json").read_text())["trained_with"]["background"][0]["path"] == "../events.h5"
    # The same words in another format are recognised, so only their test split is studied.
    np.save(tmp_path / "copy.npy", sample_particles(6000))
    calibration = dae.calibrate(small, background=tmp_path / "copy.npy", efficiency=0.1)["calibration"]
    assert calibration["events"] == 4800  # the 600 of its calibration split are too few for these categories


@pytest.mark.slow
def test_train_keeps_to_the_projects_files_and_the_replaced_model_stays_a_project(separable, tmp_path):
    dae.score(separable, "good.npy", "before.h5")
    edit_design(separable, "network", latent=2)
    edit_design(separable, "trigger", lepton_pt_gev=30.0)
    result = dae.train(separable)
    assert 10_000 < result["training_events"] < 12_000  # of train.npy's 12,000, less those below the new cut
    shutil.rmtree(separable / "build")
    dae.init(restored := tmp_path / "elsewhere/restored", source=separable / "previous/model-001")
    assert load_design(restored / "design.toml") == SEPARABLE
    assert check(dae.evaluate(restored), "closure")["status"] == "pass"
    dae.score(restored, "good.npy", "after.h5")
    assert np.array_equal(read_h5("before.h5")["loss1"], read_h5("after.h5")["loss1"])


@pytest.mark.slow
def test_new_widths_quantize_the_stored_float_twin_and_other_changes_train_it(small, events, caplog):
    def trained_after(section, **settings):
        caplog.clear()
        edit_design(small, section, **settings)
        with caplog.at_level(logging.INFO, "doubleae_trigger"):
            dae.train(small, background=events)
        return load_trained(open_project(small)).load_model(), "training the float twin" in caplog.text

    first, _ = trained_after("network", weight_bits=(4,))
    wider, trained_the_float_twin = trained_after("network", weight_bits=(7,))
    assert not trained_the_float_twin
    for before, after in zip(first.float_twin, wider.float_twin, strict=True):
        assert np.array_equal(before.layers[0].kernel, after.layers[0].kernel)
    assert np.abs(load_trained(open_project(small)).core.networks[0].layers[0].weights).max() >= 2**4
    assert trained_after("network", weight_bits=(5,), latent=3)[1]


@pytest.mark.slow
def test_train_stops_when_its_files_are_gone_until_a_calibration_has_found_them(separable):
    shutil.move("train.npy", "moved.npy")
    before = snapshot(separable)
    with pytest.raises(dae.InputError, match=r"train\.npy, which this core was trained on, is gone"):
        dae.train(separable)
    assert snapshot(separable) == before
    dae.calibrate(separable, background="moved.npy")
    assert dae.train(separable)["sample"] == "moved.npy"


def test_a_diverging_training_leaves_the_trained_model(small, events, monkeypatch):
    from doubleae_trigger.training.objective import Objective

    monkeypatch.setattr(Objective, "gradient", lambda _, losses, *rest: np.full(losses.shape, np.nan, np.float32))
    before = snapshot(small)
    with pytest.raises(dae.CheckFailed, match="diverged"):
        dae.train(small, background=events)
    assert snapshot(small) == before


def test_too_few_events_are_refused_before_training(small, events):
    edit_design(small, "trigger", efficiency=0.001)
    with pytest.raises(dae.InputError, match=r"too few events for an efficiency of 0\.001"):
        dae.train(small, background=events)


def test_an_empty_category_is_refused_before_training_with_what_to_merge(by_flavour):
    with pytest.raises(dae.InputError, match=r"1 \(muon\) has 0 training events.*lepton_flavour to false"):
        dae.train(by_flavour, background=write_events("electrons.npy", seed=1))


@pytest.mark.slow
def test_outliers_teach_both_autoencoders_to_keep_wild_events():
    design, kept = changed(SMALL, "training", float_steps=400, closure_weight=0.0), []
    for weight in (0.0, 3.0):
        made, held_out = recipe(
            changed(changed(design, "training", outlier_weight=weight), "network", hidden=(8,), latent=6)
        )
        twin = made.float_twin()
        normal, wild = (
            float_losses(twin, made.preprocessing, w) for w in (held_out, scale_pt_words(held_out, 10, design.words))
        )
        kept.append(Tails([wild]).above(Tails([normal]).diagonal(0.01)).value / len(held_out))
    assert (kept[0] < 0.6, kept[1] > 0.8) == (True, True), kept


@pytest.mark.slow
def test_the_paper_preset_trains_without_biases_and_matches_qkeras(tmp_path, events, smaller_test_split):
    from doubleae_trigger.model import build_model, qkeras_losses

    dae.init(tmp_path / "paper", preset="paper")
    edit_design(tmp_path / "paper", "training", batch=500, float_steps=30, quantized_steps=3, learning_rate=1e-3)
    edit_design(tmp_path / "paper", "trigger", efficiency=0.02)
    dae.train(tmp_path / "paper", background=events)
    trained, words = load_trained(open_project(tmp_path / "paper")), sample_words(500)
    model = trained.load_model()
    assert not any(layer.bias.any() for network in model.float_twin for layer in network.layers)
    assert np.array_equal(
        qkeras_losses(build_model(model.quantized_twin), trained.core, words), trained.core.losses(words)
    )


def test_a_point_is_on_the_front_unless_one_that_closes_beats_it():
    def point(lut, latency_ns, sic, closure_status="pass"):
        return {"lut": lut, "latency_ns": latency_ns, "sic": sic, "closure_status": closure_status}

    cheapest, most_sensitive, beaten = point(100, 30, 1.0), point(200, 30, 2.0), point(200, 40, 1.5)
    points = [cheapest, most_sensitive, beaten, point(50, 20, 3.0, "fail"), point(50, 20, 3.0, "not-run")]
    assert [each for each in points if _scan._on_front(each, points)] == [cheapest, most_sensitive]


@pytest.mark.slow
def test_a_scan_finds_its_front_resumes_and_gives_projects(small, tmp_path, in_process):
    # The shipped sample has events enough to measure closure, and this design's tolerance lets any fit pass.
    result = dae.scan(small, hidden=[(), (2,)])
    points = {point["name"]: point for point in result["points"]}
    assert list(points) == ["h0-z2-w4-s0", "h2-z2-w4-s0"]
    assert {point["closure_status"] for point in points.values()} == {"pass"}
    assert min(points.values(), key=lambda point: point["lut"])["pareto"]
    assert all(point["latency_ns"] >= 10 for point in points.values())
    assert (small / "build/scan/summary/pareto.png").stat().st_size > 10_000
    model = small / "build/scan/h2-z2-w4-s0/model.h5"
    written = model.stat().st_mtime_ns
    assert dae.scan(small, hidden=[(), (2,)]) == result
    assert model.stat().st_mtime_ns == written
    fewer = write_h5(tmp_path / "fewer.h5", sample_particles(5000))
    on_too_few = dae.scan(small, hidden=[()], background=fewer)
    (unmeasured,) = on_too_few["points"]
    assert unmeasured["closure_status"] == "not-run"
    assert not unmeasured["pareto"]
    assert "The front is empty" in "\n".join(scan_lines(on_too_few, False))
    assert load_trained(open_project(small / "build/scan/h0-z2-w4-s0")).provenance.background[0].events == 5000
    dae.init(tmp_path / "kept", source=unmeasured["project"])
    assert dae.calibrate(tmp_path / "kept", efficiency=0.1)["calibration"]["events"] == 500


@pytest.mark.slow
def test_the_longer_studies_train_seeds_and_contaminated_models(small, tmp_path, events, in_process, monkeypatch):
    # The project's random weights stand in for its own training, and the other figures have their test.
    monkeypatch.setattr(_study_plots, "_DRAWINGS", {})
    monkeypatch.setattr(_sample, "sample_files", lambda project, *_: project.open_events(events))
    unseen = write_h5(tmp_path / "unseen.h5", sample_particles(6000, "background_test"))
    signal = write_h5(tmp_path / "my $signal.h5", sample_particles(400, "a4l_test"))
    result = dae.evaluate(small, background=unseen, signal=signal, seeds=2, contaminate=True)
    assert result["events"] == {"background": 6000, "my $signal": 200}
    assert list(result["seeds"]["trainings"]) == ["seed 1", "seed 2"]
    assert list(result["contaminated"]["trainings"]) == ["background alone", "with my $signal"]
    assert len({path.read_bytes() for path in small.glob("**/core.json") if "previous" not in path.parts}) == 3
    assert (small / "build/evaluation/seeds.pdf").exists()
