"""`adopt` makes a project like any other of a user's networks."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.abcd import Tails, closure, core_losses
from doubleae_trigger.cli._main import run
from doubleae_trigger.design import Firmware, Inputs, Tolerances, design_text
from doubleae_trigger.design._schema import OneNetwork, Scale
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events.simulation import SIGNALS
from doubleae_trigger.model import qkeras
from doubleae_trigger.project import PAPER, load_trained, open_project
from tests.support import (
    archived,
    changed,
    check,
    edit_design,
    sample_particles,
    sample_words,
    shared,
    snapshot,
    write_h5,
)
from tests.user_models import DESIGN, N_INPUTS, atlas_like_encoder, chain, fitted_autoencoder, layers, qdense

pytestmark = pytest.mark.usefixtures("smaller_test_split")


@pytest.fixture
def events(tmp_path):
    return write_h5(tmp_path / "events.h5", sample_particles(30_000))


def untrained(folder, design=DESIGN):
    folder.mkdir()
    (folder / "design.toml").write_text(design_text(design))
    return folder


def assert_exact_in_c_and_rtl(project):
    report = dae.cosim(project, vendor=False)
    for step in ("csim", "rtl-sim"):
        assert (check(report, step)["status"], check(report, step)["mismatches"]) == ("pass", 0), check(report, step)


def qkeras_autoencoder(seed=0, activation="quantized_relu(5,2)"):
    return chain(qdense(3), qkeras.QActivation(activation), qdense(N_INPUTS), seed=seed)


def test_our_own_export_gives_the_same_core(reference, events, tmp_path, capsys):
    before = load_trained(open_project(reference)).core_sha256
    dae.load(reference).export_keras(tmp_path / "pair.keras")
    assert run(["adopt", str(reference), str(tmp_path / "pair.keras"), "--background", str(events)]) == 0
    assert "network 2    pair.keras: 17-14-17 autoencoder, exact" in capsys.readouterr().out
    assert load_trained(open_project(reference)).core_sha256 == before
    assert load_trained(open_project(reference / "previous/model-001")).core_sha256 == before


def test_the_export_of_an_adopted_pair_gives_the_same_losses(events, tmp_path):
    design = changed(DESIGN, "network", first=OneNetwork(("jet*", "met_pt"), score="latent"))
    project = untrained(tmp_path / "p", design)
    dae.adopt(project, [atlas_like_encoder(4), qkeras_autoencoder()], background=events)
    before = dae.load(project)
    before.export_keras(tmp_path / "pair.keras")
    dae.adopt(other := untrained(tmp_path / "other", design), tmp_path / "pair.keras", background=events)
    sample = sample_particles(3000)
    assert np.array_equal(dae.load(other).losses(sample), before.losses(sample))
    dae.adopt(project, tmp_path / "pair.keras")
    assert np.array_equal(dae.load(project).losses(sample), before.losses(sample))


def test_a_refusal_leaves_the_project_as_it_was(reference, events, tmp_path, capsys):
    chain(layers.Dense(17, "sigmoid", name="squash"), n_inputs=17).save(tmp_path / "mine.keras")
    before = snapshot(reference)
    assert run(["adopt", str(reference), str(tmp_path / "mine.keras")]) == 2
    assert "mine.keras: the layer 'squash' has the activation sigmoid" in capsys.readouterr().err
    same = chain(qdense(4), qkeras.QActivation("quantized_relu(6,3)"), qdense(17), n_inputs=17)
    with pytest.raises(dae.CheckFailed, match=r"cannot be calibrated.*trains a partner"):
        dae.adopt(reference, [same, same], background=events)
    assert snapshot(reference) == before


def test_a_qkeras_model_whose_sums_float32_cannot_hold_is_refused(events, tmp_path):
    model = chain(qdense(8, 12), qdense(8, 12), qdense(N_INPUTS, 12))
    with pytest.raises(dae.InputError, match=r"cannot stay exact: ae1_dense2.*QActivation"):
        dae.adopt(untrained(tmp_path / "p"), model, background=events)


def test_a_pair_that_is_not_independent_fails_closure_and_is_advised_a_partner(events, tmp_path):
    project = untrained(tmp_path / "p", replace(DESIGN, tolerances=Tolerances()))
    result = dae.adopt(project, [qkeras_autoencoder(seed) for seed in range(2)], background=events, simulation=True)
    assert check(result, "closure")["status"] == "fail"
    assert "trains a partner" in result["advice"]
    with pytest.raises(dae.InputError, match="these were adopted"):
        dae.evaluate(project, seeds=2)
    edit_design(project, "inputs", fraction_bits=5)
    with pytest.raises(dae.InputError, match=r"inputs\.fraction_bits.*run `doubleae adopt"):
        dae.load(project)


def test_a_single_model_keeps_its_score_and_gets_a_partner(events, tmp_path):
    project = untrained(tmp_path / "p")
    model = chain(
        qdense(3), qkeras.QActivation("quantized_relu(5,2)"), qdense(N_INPUTS, activation="quantized_bits(8,3)")
    )
    result = dae.adopt(project, model, background=events)
    assert [network["made"] for network in result["networks"]] == ["exact", "trained"]
    trigger, sample = dae.load(project), sample_particles(3000, "background_validation")
    sample[1500:, :, 0] *= 20  # far beyond the events that the widths were fitted on
    inputs = trigger.inputs(sample)
    expected = np.mean((model(inputs).numpy() - inputs) ** 2, axis=1, dtype=float)
    assert np.allclose(trigger.losses(sample)[0] * trigger.mse_per_count, expected, rtol=1e-12, atol=0)
    assert list(trigger.history) == ["float twin", "QKeras twin"]


@pytest.mark.slow
def test_a_float_pair_of_different_shapes_is_exact_and_follows_its_floats(reference, tmp_path):
    inputs = dae.load(reference).inputs(sample_particles(60_000))
    first = fitted_autoencoder(inputs, layers.Dense(5), layers.BatchNormalization(), layers.LeakyReLU())
    second = fitted_autoencoder(inputs, layers.Dense(8, "relu"), layers.Dense(3), layers.Dense(6, "relu"), seed=1)
    edit_design(reference, "training", batch=3000, quantized_steps=200)
    edit_design(reference, "simulation", events=2000)
    edit_design(reference, "budget", latency_ns=100.0, lut=50_000)
    background = write_h5(tmp_path / "events.h5", sample_particles(150_000))
    dae.adopt(reference, [first, second], background=background)

    trigger, sample = dae.load(reference), sample_particles(20_000, "background_validation")
    inputs = trigger.inputs(sample)
    for model, losses in zip((first, second), trigger.losses(sample), strict=True):
        assert np.corrcoef(losses, np.mean((model(inputs).numpy() - inputs) ** 2, axis=1))[0, 1] >= 0.9
    assert_exact_in_c_and_rtl(reference)
    assert "a correlation of 0.9" in check(dae.report(reference), "float-agreement")["detail"]


@pytest.mark.slow
def test_an_adopted_project_is_calibrated_evaluated_handed_off_and_estimated(events, tmp_path, stand_in_tools):
    tolerances = replace(DESIGN.tolerances, max_transfer_factor=1e6, max_category_transfer_factor=1e6)
    design = changed(replace(DESIGN, tolerances=tolerances), "network", first=OneNetwork(score="latent"), hidden=())
    project = untrained(
        tmp_path / "p", changed(changed(design, "budget", latency_ns=100.0), "training", float_steps=300)
    )
    dae.adopt(project, atlas_like_encoder(), background=events)
    dae.calibrate(project, efficiency=0.03)
    assert dae.evaluate(project)["verdict"] == "pass"
    assert "mean squared latent of network 1" in archived(dae.handoff(project, tmp_path / "out"), "interface.md")
    assert "6-7-4-3 encoder and 6-2-6 autoencoder" in (project / "build/report.html").read_text()
    dae.score(
        project, write_h5(tmp_path / "run.h5", sample_particles(20_000, "background_validation")), tmp_path / "s.h5"
    )
    assert dae.estimate(project, tmp_path / "s.h5")["observed"] == pytest.approx(600, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["shift-add", "latency"])
def test_qkeras_models_are_exact_in_c_and_rtl(events, tmp_path, strategy):
    design = changed(replace(DESIGN, firmware=Firmware(strategy=strategy)), "network", first=OneNetwork(score="latent"))
    project = untrained(tmp_path / "p", design)
    dae.adopt(
        project, [atlas_like_encoder(), qkeras_autoencoder(activation="quantized_bits(4,1,1)")], background=events
    )
    if strategy == "latency":
        for activation in ("quantized_relu(12,1)", "quantized_relu(5,1)"):  # the first is finer than its sums
            with pytest.raises(dae.InputError, match=r'ae1_dense1 has a quantizer that.*strategy = "shift-add"'):
                dae.hls(project)
            encoder = chain(qdense(4, activation=activation), qdense(2))
            dae.adopt(project, [encoder, qkeras_autoencoder(activation="quantized_bits(4,2)")])
    assert_exact_in_c_and_rtl(project)


@pytest.mark.slow
def test_a_partner_closes_and_the_pair_keeps_as_much_signal_as_the_fixed_network_alone(reference):
    trigger = dae.load(reference)
    model = fitted_autoencoder(
        trigger.inputs(sample_particles(200_000)), layers.Dense(12, "relu"), layers.Dense(6), layers.Dense(12, "relu")
    )
    edit_design(reference, "training", float_steps=1500, quantized_steps=300)
    dae.adopt(reference, model)
    core = load_trained(open_project(reference)).core
    words = sample_words(None, name="background_validation2")
    background = Tails(core_losses(core, [words]))
    for efficiency in (0.01, 0.005):
        thresholds = background.diagonal(efficiency)
        assert closure(background.regions(thresholds)).ratio == pytest.approx(1, abs=0.15)
        alone = np.quantile(core.losses(words)[0], 1 - efficiency)
        gains = []
        for name in SIGNALS:
            signal = sample_words(None, name=f"{name}_validation2")
            gains.append(
                Tails(core_losses(core, [signal])).above(thresholds).value / np.sum(core.losses(signal)[0] > alone)
            )
        assert np.prod(gains) >= 1, gains


@pytest.mark.slow
def test_the_atlas_encoders_latent_is_exact(events, tmp_path):
    path = shared("models/atlas_qkeras_encoder.h5")
    slots = {"jet": 6, "tau": 4, "muon": 4, "met": 1}
    design = replace(
        changed(changed(DESIGN, "network", first=OneNetwork(score="latent")), "trigger", lepton_pt_gev=0.0),
        words=WordFormat(collections=tuple(CollectionWords(*each) for each in slots.items())),
        inputs=Inputs(
            ("jet*", "tau*", "muon*", "met_pt", "met_phi"),
            scales=(Scale("*_pt", divide=64.0), Scale("*", divide=4.0)),
            pt_table_bits=7,
            angle_table_bits=8,
            fraction_bits=8,
        ),
    )
    design = changed(design, "events", absent=("tau",))
    dae.adopt(untrained(tmp_path / "p", design), path, background=events)
    trigger = dae.load(tmp_path / "p")
    values = inputs = trigger.inputs(sample_particles(20_000))
    bits, relu = qkeras.quantized_bits(10, 5, alpha=1), qkeras.quantized_relu(15, 0, negative_slope=2**-10)
    with h5py.File(path) as file:
        for name in ("dense1", "dense2", "z_mean"):
            group = file["model_weights"][name]
            arrays = {key.split("/")[-1][:-2]: group[key][()] for key in group.attrs["weight_names"]}
            kernel, bias = arrays["kernel"], arrays["bias"]
            if name != "z_mean":
                gain = arrays["gamma"] / np.sqrt(arrays["moving_variance"] + np.float32(1e-3))
                kernel, bias = kernel * gain, (bias - arrays["moving_mean"]) * gain + arrays["beta"]
            values = values @ bits(kernel).numpy() + bits(bias).numpy()
            values = values if name == "z_mean" else relu(values).numpy()
    assert np.array_equal(trigger.qkeras_model()(inputs)[0], values)


@pytest.mark.slow
def test_the_public_float_files_are_adopted(events, tmp_path):
    design = changed(changed(PAPER, "training", batch=200, quantized_steps=2), "trigger", efficiency=0.01)
    small = write_h5(tmp_path / "small.h5", sample_particles(8000))
    pair = dae.adopt(untrained(tmp_path / "paper", design), shared("models/paper_twin_weights.hdf5"), background=small)
    path = shared("models/float_autoencoder_keras2.keras")
    single = dae.adopt(untrained(tmp_path / "p", replace(DESIGN, inputs=Inputs())), path, background=events)
    assert single["networks"][0]["shape"] == "57-32-16-8-16-32-57 autoencoder"
    assert all(network["float_correlation"] >= 0.9 for network in (*pair["networks"], single["networks"][0]))
