"""Keras and QKeras models such as users bring, and files of them as Keras 2 wrote them."""

import json
import zipfile
from dataclasses import replace

import h5py
import numpy as np

from doubleae_trigger.design import Inputs
from doubleae_trigger.model import keras, qkeras
from tests.support import SMALL

layers = keras.layers
N_INPUTS = 6
DESIGN = replace(
    SMALL, inputs=Inputs(("met_pt", "electron1_pt", "muon1_pt", "jet1_*"), pt_tail_gain=0.0, fraction_bits=4)
)


def with_random_weights(model, seed=0):
    """Give every array values of a usual size, and positive ones where a variance needs them."""
    rng = np.random.default_rng(seed)
    for weights in model.weights:
        if weights.name in ("gamma", "moving_variance"):
            weights.assign(rng.uniform(0.5, 2, weights.shape))
        elif weights.name != "iteration":
            weights.assign(rng.normal(0, 0.4, weights.shape))
    return model


def chain(*steps, seed=0, n_inputs=N_INPUTS):
    """Build a functional model of these layers, with random weights."""
    inputs = values = keras.Input((n_inputs,))
    for step in steps:
        values = step(values)
    return with_random_weights(keras.Model(inputs, values), seed)


def qdense(units, bits=5, kind=qkeras.QDense, **options):
    quantizers = {"kernel_quantizer": f"quantized_bits({bits},1,alpha=1)", "bias_quantizer": "quantized_bits(6,2)"}
    return kind(units, **quantizers | options)


def atlas_like_encoder(n_inputs=N_INPUTS):
    """Folded normalisations, outputs finer than the sums, a slope of 2^-10, and a latent that is not rounded."""
    steps = []
    for units in (7, 4):
        steps.append(qdense(units, kind=qkeras.QDenseBatchnorm, kernel_quantizer="quantized_bits(10,5,alpha=1)"))
        steps.append(qkeras.QActivation(qkeras.quantized_relu(15, 0, negative_slope=2**-10)))
    return chain(*steps, qdense(3, name="z_mean"), n_inputs=n_inputs)


def float_autoencoder(seed=0):
    """Every kind of float layer, with a normalisation at the input, before an activation and after one."""
    return chain(
        layers.BatchNormalization(),
        layers.Dense(5, use_bias=False),
        layers.BatchNormalization(scale=False),
        layers.LeakyReLU(),
        layers.Dropout(0.3),
        layers.Dense(3, name="latent"),
        layers.Dense(4, "relu"),
        layers.BatchNormalization(),
        layers.Dense(N_INPUTS),
        seed=seed,
    )


def fitted_autoencoder(inputs, *steps, seed=0, epochs=3):
    """Train a plain autoencoder, as its user would have."""
    keras.utils.set_random_seed(seed)
    model = keras.Sequential([keras.Input(inputs.shape[1:]), *steps, layers.Dense(inputs.shape[1])])
    model.compile(keras.optimizers.Adam(0.01), "mse", steps_per_execution=50)
    model.fit(inputs, inputs, batch_size=256, epochs=epochs, verbose=0)
    return model


def _keras2_config(arrays, activations):
    """Describe a functional model of dense layers as Keras 2 does."""
    entries = [{"class_name": "InputLayer", "name": "input_1", "config": {"name": "input_1"}, "inbound_nodes": []}]
    for depth, ((_, bias), activation) in enumerate(zip(arrays, activations, strict=True)):
        name = f"dense_{depth}"
        config = {"name": name, "units": len(bias), "activation": activation, "use_bias": True}
        entries.append(
            {
                "class_name": "Dense",
                "name": name,
                "config": config,
                "inbound_nodes": [[[entries[-1]["name"], 0, 0, {}]]],
            }
        )
    return json.dumps({"class_name": "Functional", "config": {"layers": entries, "output_layers": [[name, 0, 0]]}})


def write_keras2_archive(path, arrays, activations):
    """Write a .keras file as Keras 2.13 did, which counted its layers' groups in twos."""
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        for depth, pair in enumerate(arrays):
            for number, array in enumerate(pair):
                file[f"_layer_checkpoint_dependencies/dense{f'_{2 * depth}' if depth else ''}/vars/{number}"] = array
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("config.json", _keras2_config(arrays, activations))
        archive.write(path.with_suffix(".h5"), "model.weights.h5")
    return path


def write_keras2_hdf5(path, arrays, activations=None, first_number=0):
    """Write HDF5 as Keras 2 did: a whole model, or without `activations` its weights alone."""
    with h5py.File(path, "w") as file:
        group = file.create_group("model_weights") if activations else file
        if activations:
            file.attrs["model_config"] = _keras2_config(arrays, activations)
        for number, pair in enumerate(arrays, first_number):
            for role, array in zip(("kernel", "bias"), pair, strict=False):
                group[f"dense_{number}/dense_{number}/{role}:0"] = array
    return path
