"""A project whose closure a test controls: loss 1 rises with MET alone, and loss 2 with the jet's pT alone."""

import json
from dataclasses import replace

import numpy as np

import doubleae_trigger as dae
from doubleae_trigger.design import Design, Inputs, Network, Simulation, Trigger, design_text
from doubleae_trigger.events import ADC2021, NO_CATEGORIES, Categories
from doubleae_trigger.model import (
    BackgroundFile,
    Dense,
    FloatNetwork,
    Model,
    Provenance,
    SquaredError,
    add_quantizers,
    fit_preprocessing,
    freeze,
    save_core,
    save_model,
)
from doubleae_trigger.project.datasets import words_digest
from tests.support import SMALL, read_words

WHOLE_RANGE = (0,) * 57, (4095,) * 57  # as if training had seen every pT
_USED = ("met_pt", "jet1_pt")
SEPARABLE = Design(
    categories=NO_CATEGORIES,
    inputs=Inputs(
        pt_tail_gain=0.0,
        pt_table_bits=6,
        fraction_bits=5,
        drop=tuple(name for name in ADC2021.input_names if name not in _USED),
    ),
    network=Network(
        hidden=(), latent=1, latent_relu=False, weight_bits=(4,), activation_bits=(10,), sparsity=(0.0,), error_bits=10
    ),
    training=SMALL.training,
    trigger=Trigger(efficiency=0.05),
    simulation=Simulation(events=100),
)


BY_FLAVOUR = replace(SEPARABLE, categories=Categories((), lepton_flavour=True))


def write_events(path, seed, n=12_000, correlation=0.0, scale=1.0, muon=False):
    """MET, an electron and a jet. They close unless MET and the jet's pT are correlated."""
    rng, particles = np.random.default_rng(seed), np.zeros((n, 19, 3))
    normal = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], n, method="cholesky")
    particles[:, [0, 9], 0] = scale * 40 * np.exp(0.6 * normal)
    particles[:, 1, 0] = rng.uniform(25, 80, n)
    particles[:, [1, 9], 1] = rng.uniform(-2, 2, (n, 2))
    particles[:, [0, 1, 9], 2] = rng.uniform(-3, 3, (n, 3))
    if muon:
        particles[:, [1, 5]] = particles[:, [5, 1]]
    np.save(path, particles)
    return path


def write_flavours(path, seed, n=20_000, muons=0.5, correlations=(0.0, 0.0)):
    """Muon events are harder in both variables, so that the flavours close each for itself and not together."""
    parts = [
        np.load(write_events(path, [seed, muon], round(n * share), correlations[muon], 1 + muon, muon))
        for muon, share in enumerate((1 - muons, muons))
    ]
    np.save(path, np.random.default_rng(seed).permutation(np.concatenate(parts)))
    return path


def make_separable(folder, offset=0.0, design=SEPARABLE):
    """Trained, by its own account, on train.npy beside it. Each `offset` gives another core."""
    folder.mkdir(parents=True)
    write = write_flavours if design.categories.lepton_flavour else write_events
    words = read_words(write(folder.parent / "train.npy", seed=0, n=20_000 * len(design.categories)))
    preprocessing = fit_preprocessing(SEPARABLE.inputs, SEPARABLE.sources, words)

    def passing_on(name):
        encoder = np.zeros((57, 1), np.float32)
        encoder[ADC2021.input_names.index(name)] = 1
        bias = offset * np.isin(ADC2021.input_names, _USED) * (1 - encoder[:, 0])
        layers = Dense(encoder, np.zeros(1, np.float32), False), Dense(encoder.T, bias.astype(np.float32), False)
        return FloatNetwork(tuple(range(57)), layers, SquaredError(SEPARABLE.network.error_bits))

    twin = passing_on("jet1_pt"), passing_on("met_pt")
    with_quantizers = add_quantizers(twin, SEPARABLE.network, preprocessing.inputs(words), preprocessing.fraction_bits)
    quantized, core = freeze(with_quantizers, preprocessing, design.categories)
    files = (BackgroundFile("../train.npy", len(words), words_digest([words])),)
    (folder / "design.toml").write_text(design_text(design))
    save_model(folder / "model.h5", Model(quantized, twin, twin[:1]))
    save_core(folder / "core.json", core, Provenance(design.trained_settings(), files, "", WHOLE_RANGE))
    dae.calibrate(folder)
    return folder


def stored_registers(project):
    return json.loads((project / "registers.json").read_text())["registers"]


def edit_registers(project, **values):
    document = json.loads((project / "registers.json").read_text())
    document["registers"] |= values
    (project / "registers.json").write_text(json.dumps(document))
