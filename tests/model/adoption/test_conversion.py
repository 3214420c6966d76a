"""A user's model becomes a network that computes the same, whatever file it came in, or is refused by layer."""

import json
import zipfile
from dataclasses import replace
from itertools import pairwise

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import doubleae_trigger as dae
from doubleae_trigger.design._schema import OneNetwork, Scale
from doubleae_trigger.firmware._vectors import extreme_words
from doubleae_trigger.firmware.rtl._core_circuit import core_circuit
from doubleae_trigger.model import build_model, fit_preprocessing, freeze, interface, keras, qkeras, qkeras_losses
from doubleae_trigger.model.adoption import read_user_networks
from tests.firmware.circuits import evaluated
from tests.support import changed, sample_words
from tests.user_models import (
    DESIGN,
    N_INPUTS,
    atlas_like_encoder,
    chain,
    float_autoencoder,
    layers,
    qdense,
    with_random_weights,
    write_keras2_archive,
    write_keras2_hdf5,
)

WORDS = sample_words(1500)
TABLES = fit_preprocessing(DESIGN.inputs, DESIGN.sources, WORDS)
INPUTS = TABLES.inputs(WORDS)
BY_LATENT = changed(DESIGN, "network", score="latent")


def converted(*models, design=DESIGN):
    return [each.to_network(design, TABLES, INPUTS) for each in read_user_networks(models, design)]


def assert_computes(network, expected):
    assert np.allclose(network.outputs(INPUTS), expected, atol=1e-3)


def dense_arrays(sizes, seed=0):
    rng = np.random.default_rng(seed)
    return [
        (rng.normal(0, 0.5, shape).astype("f4"), rng.normal(0, 0.5, shape[1]).astype("f4")) for shape in pairwise(sizes)
    ]


def by_hand(arrays, relus):
    values = INPUTS
    for (kernel, bias), relu in zip(arrays, relus, strict=True):
        values = np.maximum(values @ kernel + bias, 0 if relu else -np.inf)
    return values


def nested_autoencoder():
    encoder = chain(layers.Dense(4), layers.BatchNormalization(), layers.ReLU(negative_slope=0.1), layers.Dense(2))
    decoder = keras.Sequential([keras.Input((2,)), layers.Dense(4, "leaky_relu"), layers.Dense(N_INPUTS, "relu")])
    return chain(encoder, decoder)


def sequential_autoencoder():
    steps = [keras.Input((2, 3)), layers.Flatten(), layers.Dense(3, layers.LeakyReLU(0.25)), layers.Dense(N_INPUTS)]
    return with_random_weights(keras.Sequential([*steps, layers.LeakyReLU()]))


@pytest.mark.parametrize("build", [float_autoencoder, nested_autoencoder, sequential_autoencoder])
def test_a_float_model_computes_the_same_from_memory_and_from_each_kind_of_file(tmp_path, build):
    model = build()
    model.save(tmp_path / "a.keras")
    model.save(tmp_path / "b.h5")
    misnamed = (tmp_path / "b.h5").rename(tmp_path / "b.keras")
    for source in (model, tmp_path / "a.keras", str(misnamed)):
        assert_computes(converted(source)[0], model(INPUTS.reshape(-1, *model.input_shape[1:])))


def test_files_of_keras_2_are_read(tmp_path):
    arrays = dense_arrays([N_INPUTS, 5, 4, 3, 4, 5, N_INPUTS])
    activations = [*["relu"] * 5, "linear"]
    for write in (write_keras2_archive, write_keras2_hdf5):
        (network,) = converted(write(tmp_path / f"{write.__name__}.keras", arrays, activations))
        assert_computes(network, by_hand(arrays, [1, 1, 1, 1, 1, 0]))


@pytest.mark.parametrize("in_turn", [False, True])
def test_weights_without_a_model_get_the_designs_shape(tmp_path, in_turn):
    first, second = (dense_arrays(DESIGN.sizes_of(0), seed) for seed in range(2))
    arrays = [each for pair in zip(first, second, strict=True) for each in pair] if in_turn else first + second
    path = write_keras2_hdf5(tmp_path / "weights.hdf5", arrays, first_number=6)
    for network, own in zip(converted(path), (first, second), strict=True):
        assert_computes(network, by_hand(own, [1, 0, 1, 0]))
    with pytest.raises(
        dae.InputError, match=r"weights\.hdf5 has weights without a model.*6-3-4-3-6; set network\.hidden"
    ):
        converted(path, design=changed(DESIGN, "network", latent=4))


def test_weights_that_keras_3_saved_alone_are_read(tmp_path):
    model = chain(layers.Dense(3, "relu"), layers.Dense(2), layers.Dense(3, "relu"), layers.Dense(N_INPUTS))
    model.save_weights(tmp_path / "a.weights.h5")
    assert_computes(converted(tmp_path / "a.weights.h5")[0], model(INPUTS))


def test_a_latent_score_takes_an_autoencoders_narrowest_layer():
    model = float_autoencoder()
    assert_computes(
        converted(model, design=BY_LATENT)[0], keras.Model(model.input, model.get_layer("latent").output)(INPUTS)
    )


def test_a_variational_encoder_needs_the_name_of_its_mean(tmp_path):
    inputs = keras.Input((N_INPUTS,))
    hidden = layers.Dense(4, "relu")(inputs)
    model = keras.Model(inputs, [layers.Dense(2, name=name)(hidden) for name in ("z_mean", "z_log_var")])
    with_random_weights(model).save(tmp_path / "vae.keras")
    with pytest.raises(dae.InputError, match=r"z_mean, z_log_var, which are not two separate.*FILE:z_mean"):
        converted(tmp_path / "vae.keras", design=BY_LATENT)
    assert_computes(converted(f"{tmp_path}/vae.keras:z_mean", design=BY_LATENT)[0], model(INPUTS)[0])


def test_a_network_takes_its_own_inputs_in_its_own_order():
    design = changed(DESIGN, "network", first=OneNetwork(("jet1_phi", "*_pt")))
    model = chain(layers.Dense(2, "relu"), layers.Dense(5), n_inputs=5)
    (network,) = converted(model, design=design)
    own = INPUTS[:, [5, 0, 1, 2, 3]]
    expected = np.mean((model(own).numpy() - own) ** 2, axis=1)
    assert np.allclose(network.scores(INPUTS, network.operands(TABLES), saturating=True), expected, rtol=1e-4)


def assert_exact_everywhere(model, design):
    """The user's model, the frozen core, our QKeras model and the RTL's arithmetic agree, on extreme events too."""
    (network,) = converted(model, design=design)
    twin, core = freeze((network, network), TABLES)
    words = np.concatenate([WORDS[:300], extreme_words(core, np.random.default_rng(0))])
    expected = model(TABLES.inputs(words)).numpy()
    outputs = core.networks[0].outputs(TABLES.input_codes(words, by_column=True))
    assert np.array_equal(outputs.T * core.operands[0].output.lsb, expected)
    losses = core.losses(words)
    assert np.array_equal(qkeras_losses(build_model(twin, TABLES.output), core, words), losses)
    inputs = dict(zip(core.form.input_names, words.reshape(len(words), -1).T, strict=True))
    (found,) = evaluated(core_circuit(core, interface(core, design.firmware)), inputs, ["loss1"])
    assert np.array_equal(found, losses[0])
    return core


def test_an_encoder_like_atlass_is_exact_and_its_score_is_its_latents_mean_square():
    model = atlas_like_encoder()
    core = assert_exact_everywhere(model, BY_LATENT)
    expected = np.mean(model(INPUTS).numpy() ** 2, axis=1)
    assert np.allclose(core.losses(WORDS)[0] * core.loss_scales[0], expected, atol=2e-3 * expected.max())


_KERNELS = ("quantized_bits(4,0,alpha=1)", "quantized_bits(5,1)", "quantized_po2(3,2)", "ternary(alpha=1)")
_ACTIVATIONS = (
    *("quantized_relu(5,2)", "quantized_relu(6,3,negative_slope=0.25)", "quantized_relu(11,1,negative_slope=0.125)"),
    *("quantized_bits(6,2)", "quantized_bits(5,3,1)", "quantized_bits(4,2,keep_negative=False)", "quantized_bits(3,4)"),
    *("quantized_linear(7,3)", "relu", "linear"),
)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.sampled_from(_KERNELS), st.sampled_from(_ACTIVATIONS)), min_size=2, max_size=2),
    st.booleans(),
    st.integers(0, 99),
)
def test_a_qkeras_model_stays_exact_whatever_its_quantizers(choices, rounds_its_inputs, seed):
    steps = [qkeras.QActivation("quantized_bits(5,2)")] if rounds_its_inputs else []
    for units, (kernel, activation) in zip((4, N_INPUTS), choices, strict=True):
        steps.append(qdense(units, kernel_quantizer=kernel, use_bias=bool(seed % 3)))
        steps.append(qkeras.QActivation(activation) if "(" in activation else layers.Activation(activation))
    model = chain(*steps, seed=seed)
    if model(INPUTS).numpy().any():
        assert_exact_everywhere(model, DESIGN)


def test_a_qkeras_autoencoders_score_is_its_own_even_where_the_designs_error_bits_are_too_few():
    model = chain(
        qdense(3), qkeras.QActivation("quantized_relu(6,3)"), qdense(N_INPUTS, activation="quantized_bits(9,4)")
    )
    core = assert_exact_everywhere(model, DESIGN)
    errors = model(INPUTS).numpy() - INPUTS
    assert np.abs(errors).max() > 2**DESIGN.network.error_bits / 2 * TABLES.output.lsb
    assert np.array_equal(core.losses(WORDS)[0], np.sum((errors / TABLES.output.lsb) ** 2, axis=1))


class Dense(keras.layers.Dense):
    """Has the name of a layer that we know, and does something else."""

    def call(self, inputs):
        return super().call(inputs) ** 2


def skip_connection(values):
    return layers.Add(name="odd")([values, layers.Dense(N_INPUTS)(values)])


def used_twice(values):
    shared = layers.Dense(N_INPUTS, name="odd")
    return shared(shared(values))


@pytest.mark.parametrize(
    ("steps", "problem"),
    [
        (lambda: [layers.Dense(N_INPUTS, "tanh", name="odd")], "has the activation tanh; the chip has ReLU"),
        (lambda: [layers.Reshape((2, 3)), layers.Conv1D(3, 1, name="odd")], "is a Conv1D.*It takes Dense, QDense"),
        (
            lambda: [layers.Reshape((2, 3)), layers.Dense(2), layers.Flatten(), layers.Dense(6, name="odd")],
            "flatten them",
        ),
        (lambda: [layers.Dense(N_INPUTS), layers.ReLU(6.0, name="odd")], "has a max_value"),
        (lambda: [layers.Dense(3, name="odd")], 'gives 3 outputs.*network.score = "latent"'),
        (lambda: [Dense(N_INPUTS, name="odd")], r"is a tests\..*\.Dense"),
        (lambda: [skip_connection], "is a Add"),
        (lambda: [used_twice], "is used twice"),
        (lambda: [qdense(3), layers.Dense(N_INPUTS, name="odd")], "kernel that is not in fixed point"),
        (lambda: [qdense(N_INPUTS, bias_quantizer=None, name="odd")], "bias that is not in fixed point"),
        (
            lambda: [qdense(N_INPUTS, kernel_quantizer="quantized_bits(4,alpha='auto')", name="odd")],
            "not in fixed point",
        ),
        (lambda: [qdense(N_INPUTS), layers.BatchNormalization(name="odd")], "computes in floats.*QDenseBatchnorm"),
        (lambda: [qdense(N_INPUTS), layers.LeakyReLU(name="odd")], "computes in floats.*negative_slope"),
        (lambda: [qdense(N_INPUTS), qkeras.QActivation("quantized_tanh(4)", name="odd")], "uses quantized_tanh"),
    ],
)
def test_anything_else_is_refused_with_the_layers_name_and_what_would_work(steps, problem):
    with pytest.raises(dae.InputError, match=f"the model '.*': the layer 'odd'.*{problem}"):
        converted(chain(*steps()))


def test_a_model_of_other_inputs_or_a_third_network_is_refused():
    with pytest.raises(dae.InputError, match=r"takes 4 inputs, and the project gives it 6 \(met_pt to jet1_phi\)"):
        converted(chain(layers.Dense(4), n_inputs=4))
    with pytest.raises(dae.InputError, match="there are 3 networks; give one or two"):
        converted(*[chain(layers.Dense(N_INPUTS))] * 3)


def test_no_code_in_a_model_file_runs(tmp_path):
    marker = tmp_path / "ran"
    arrays = dense_arrays([N_INPUTS, N_INPUTS])
    for activation in (f"open({str(marker)!r}, 'w')", f"quantized_relu(open({str(marker)!r}, 'w'))"):
        with pytest.raises(dae.InputError, match=r"a\.h5"):
            converted(write_keras2_hdf5(tmp_path / "a.h5", arrays, [activation]))
    name = str(marker)
    chain(layers.Lambda(lambda x: (open(name, "w").close(), x)[1], name="odd"), layers.Dense(N_INPUTS)).save(
        tmp_path / "a.keras"
    )
    marker.unlink()
    with pytest.raises(dae.InputError, match="the layer 'odd' is a Lambda"):
        converted(tmp_path / "a.keras")
    assert not marker.exists()


def test_a_damaged_file_is_refused_by_name(tmp_path):
    arrays = dense_arrays([N_INPUTS, N_INPUTS])
    whole = write_keras2_archive(tmp_path / "whole.keras", arrays, ["linear"])
    (tmp_path / "cut.keras").write_bytes(whole.read_bytes()[:900])
    (tmp_path / "cut.h5").write_bytes(whole.with_suffix(".h5").read_bytes()[:900])
    with zipfile.ZipFile(tmp_path / "bare.keras", "w") as archive:
        archive.writestr("config.json", json.dumps({}))
    write_keras2_hdf5(tmp_path / "nan.h5", [(arrays[0][0] * np.nan, arrays[0][1])], ["linear"])
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("dense/dense/kernel:0", (10**5, 10**5), "f4", chunks=(10, 10))
    for name in ("cut.keras", "cut.h5", "bare.keras", "nan.h5", "huge.h5", "absent.h5"):
        with pytest.raises(dae.InputError, match=name):
            converted(tmp_path / name)


def test_a_stated_scaling_is_what_the_networks_get():
    scales = (
        Scale("met_pt", log=True, subtract=3.0, divide=0.5),
        Scale("*_pt", divide=64.0, limit=2.0),
        Scale("*", codes=True, divide=32.0),
    )
    inputs = replace(DESIGN.inputs, scales=scales, pt_table_bits=7, angle_table_bits=8, fraction_bits=8)
    found = fit_preprocessing(inputs, DESIGN.sources, WORDS).inputs(WORDS)
    assert np.allclose(found[:, 0], (np.log1p(WORDS[:, 0, 0] / 2) - 3) / 0.5, atol=0.02)
    assert np.allclose(found[:, 3], np.minimum(WORDS[:, 9, 0] / 128, 2), rtol=0.01)
    assert np.array_equal(found[:, 4:], WORDS[:, 9, 1:] / 32)
    with pytest.raises(dae.InputError, match=r"would round \w+ by \d+%.*raise inputs\.fraction_bits"):
        fit_preprocessing(replace(DESIGN.inputs, scales=scales), DESIGN.sources, WORDS)


def test_a_latent_ends_with_the_nested_encoder(tmp_path):
    encoder = keras.Sequential([keras.Input((N_INPUTS,)), layers.Dense(3, "relu")], name="encoder")
    decoder = keras.Sequential([keras.Input((3,)), layers.BatchNormalization(), layers.Dense(N_INPUTS)])
    model = chain(encoder, decoder)
    model.save(tmp_path / "model.keras")
    for network in converted(model, f"{tmp_path}/model.keras:encoder", design=BY_LATENT):
        assert_computes(network, encoder(INPUTS))


def test_a_scripts_own_code_is_not_taken_for_keras_under_the_same_name():
    def leaky_relu(values):
        return keras.ops.leaky_relu(values, 0.01)

    own_dense = type("Dense", (layers.Dense,), {"__module__": "__main__"})
    for layer in (layers.Dense(N_INPUTS, leaky_relu, name="mine"), own_dense(N_INPUTS, name="mine")):
        with pytest.raises(dae.InputError, match="the layer 'mine'"):
            converted(chain(layer))
