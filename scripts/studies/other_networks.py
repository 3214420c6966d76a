"""Makes the manual's other kinds of twin: `python -m scripts.studies.other_networks FOLDER [KIND...]`.

Each is a project in FOLDER that differs from the `reference` preset only as below. `twin_study` then gives its
sensitivity and closure, and `doubleae cosim` and `doubleae synth` its latency and size.
"""

import argparse
from pathlib import Path

import doubleae_trigger as dae
from doubleae_trigger.base import Settings
from doubleae_trigger.design import design_text, load_design
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.project import DESIGN, load_trained, open_project
from doubleae_trigger.project.datasets import TRAIN, open_sample

_LEPTON_INPUTS = ["lepton*", "pt_lepton3", "abs_eta*", "*lepton1_met", "mass*", "met_pt"]
SETTINGS: dict[str, Settings] = {
    "variational": {
        "network.variational": True,
        "network.score": "latent",
        "network.hidden": [16],
        "network.latent": 6,
        "network.latent_relu": False,
    },
    "split": {
        "network.first": {"inputs": ["jet*"], "latent": 5},
        "network.second": {"inputs": _LEPTON_INPUTS, "latent": 8},
        "network.sparsity": [0.1],
        "tolerances.min_wild_share": 0.0,  # an event without a jet can never be anomalous to the first network
    },
    "partner": {"budget.latency_ns": 70.0, "budget.lut": 20_000},
}


def adopt_a_plain_autoencoder(project: Path) -> None:
    """Train a 17-12-6-12-17 autoencoder as a user of Keras would, and adopt it, so that it gets a partner."""
    from doubleae_trigger.model import keras

    core = load_trained(open_project(project)).core
    inputs = core.preprocessing.inputs(load_words(open_sample("background", TRAIN, core.form)))
    keras.utils.set_random_seed(1)
    layers = [keras.layers.Dense(*each) for each in ((12, "relu"), (6,), (12, "relu"), (core.n_inputs,))]
    model = keras.Sequential([keras.Input((core.n_inputs,)), *layers], name="plain")
    model.compile(keras.optimizers.Adam(0.003), "mse", steps_per_execution=50)
    model.fit(inputs, inputs, batch_size=256, epochs=5, verbose=0)
    dae.adopt(project, model)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("kinds", nargs="*", default=list(SETTINGS), help=f"by default all of {', '.join(SETTINGS)}")
    given = parser.parse_args()
    for kind in given.kinds:
        project = given.folder / kind
        dae.init(project)
        (project / DESIGN).write_text(design_text(load_design(project / DESIGN).with_settings(SETTINGS[kind])))
        if kind == "partner":
            adopt_a_plain_autoencoder(project)
        else:
            dae.train(project)


if __name__ == "__main__":
    main()
