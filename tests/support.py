"""Projects, events and tools for the tests."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest

from doubleae_trigger.base import Check, Figure, Findings
from doubleae_trigger.design import (
    Design,
    Inputs,
    Network,
    Simulation,
    Tolerances,
    Training,
    Trigger,
    design_text,
    load_design,
)
from doubleae_trigger.events import (
    ADC2021,
    NO_CATEGORIES,
    Categories,
    DerivedInput,
    Menu,
    Summary,
    WordFormat,
    with_classes,
)
from doubleae_trigger.events._categories import ObjectCount
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events._menu import Seed
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from doubleae_trigger.model import (
    Dense,
    FloatNetwork,
    Model,
    Provenance,
    SquaredError,
    add_quantizers,
    core_digest,
    fit_preprocessing,
    freeze,
    save_core,
    save_model,
)
from doubleae_trigger.project import Project, save_calibration, update_rtl
from doubleae_trigger.project.datasets import CHOICE, TEST, Background, first_calibration, sample_files
from doubleae_trigger.project.datasets._sample import SAMPLE

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "hls_projects" / "reference"
RELEASED_REFERENCE = ROOT / "tests" / "released" / "format1_reference"
EIGHT_CATEGORIES = ROOT / "tests" / "released" / "format2_reference"  # to read; commands that write need a copy
TEST_DATA = os.environ.get("DOUBLEAE_TEST_DATA")  # the folder of real files, which are no part of the project
SHARED = Path(TEST_DATA).expanduser().resolve() if TEST_DATA else None
NO_PHYSICS_GATES = Tolerances(
    closure=1e6,
    closure_sigmas=100.0,
    category_closure=1e6,
    category_sigmas=100.0,
    min_wild_share=0.0,
    min_loss_correlation=-1.0,
    max_region_migration=1.0,
    max_auc_loss=1.0,
    min_sic_ratio=0.0,
)
_KEPT = ("met_pt", "met_phi", "electron1_pt", "electron1_eta", "muon1_pt", "muon1_eta", "jet1_pt", "jet2_pt")
SMALL = Design(
    categories=NO_CATEGORIES,
    inputs=Inputs(pt_tail_gain=0.0, drop=tuple(name for name in ADC2021.input_names if name not in _KEPT)),
    network=Network(hidden=(3,), latent=2, latent_relu=False, weight_bits=(4,), activation_bits=(6,), sparsity=(0.0,)),
    training=Training(batch=500, float_steps=60, quantized_steps=20, validate_every=10),
    trigger=Trigger(efficiency=0.01),
    simulation=Simulation(events=1000),
    tolerances=NO_PHYSICS_GATES,
)
SMALL_WITH_CATEGORIES = replace(SMALL, categories=Categories((ObjectCount("jet", 20.0, (1, 2)),)))
SUMMARIES = (
    Summary("hardest"),
    Summary("second"),
    Summary("count"),
    Summary("count", "jet", 30.0),
    Summary("count", "muon", slots=1),
    Summary("sum", "jet", slots=5),
    Summary("sum", "lepton", 20.0),
)
WITH_SUMMARIES = replace(SMALL, inputs=Inputs(("met_pt", "jet1_*"), SUMMARIES, pt_tail_gain=0.0))
DERIVED = (
    DerivedInput("pt", ("lepton3",)),
    DerivedInput("abs_eta", ("lepton1",)),
    DerivedInput("abs_eta", ("jet2",)),
    DerivedInput("delta_phi", ("lepton1", "met")),
    DerivedInput("delta_phi", ("jet1", "muon1")),
    DerivedInput("mass", ("met", "lepton1")),
    DerivedInput("mass", ("lepton1", "lepton2")),
    DerivedInput("mass", ("jet1", "jet2")),
)
# Its leptons have unlike words: one flavour's phi is signed, and the other's angles are four times finer.
WITH_DERIVED = replace(
    SMALL,
    words=WordFormat(
        collections=(
            CollectionWords("met", phi_from_zero=True),
            CollectionWords("electron", 2, pt_bits=11),
            CollectionWords("muon", 3, 9, 0.0, 1, 9, 0.010875, 10, 576, phi_from_zero=True),
            CollectionWords("jet", 2, pt_bits=15, eta_bits=11, phi_bits=12, phi_bins=72),
        )
    ),
    inputs=Inputs(("met_pt",), (Summary("count"),), DERIVED, pt_tail_gain=0.0),
)
# Other collections in another order, each with its own words, and a veto.
OTHER_LAYOUT = replace(
    SMALL,
    words=WordFormat(
        collections=(
            CollectionWords("jet", 3, pt_bits=8, pt_lsb_gev=1.0, phi_bits=7, phi_bins=72, phi_from_zero=True),
            CollectionWords("towers", pt_bits=13),
            CollectionWords("muon", 2, 9, pt_offset=1, eta_bits=9, eta_lsb=0.010875, phi_bits=10, phi_bins=576),
            CollectionWords("tau", 2, pt_bits=6),
            CollectionWords("met", pt_lsb_gev=0.25),
            CollectionWords("taken"),
        )
    ),
    categories=Categories((ObjectCount("jet", 20.0, (1,)),), lepton_flavour=False),
    inputs=Inputs(pt_tail_gain=0.0, drop=("tau*_eta", "muon2_*", "taken")),
    trigger=Trigger(efficiency=0.01, lepton_pt_gev=0.0),
    menu=Menu(
        (Seed("jet", 40.0, 2), Seed("met", 70.0), Seed("lepton", 60.0)), saturated=True, veto=True, least_pt_gev=3.0
    ),
)


_scored_on_the_smaller_split = {}


@contextmanager
def smaller_split():
    """Read a smaller split in place of the test split, whose million events only the presets' physics needs.

    A test asks for the fixture `smaller_test_split`. A fixture of a wider scope takes this as a decorator.
    """

    def smaller(project, process, split, *arguments, **options):
        if (process, split) == ("background", TEST):
            split = CHOICE
        return sample_files(project, process, split, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("doubleae_trigger.project.datasets._sample.sample_files", smaller)
        patch.setattr("doubleae_trigger.studies._reference.MOST_OF_A_KIND", 25_000)
        # A reference simulation is scored once and remembered, so the two splits must not share that memory.
        patch.setattr("doubleae_trigger.commands.readout._compared._scored", _scored_on_the_smaller_split)
        yield


def copy_reference(folder):
    """Copy the `reference` preset, without what commands have made of it in this checkout."""
    return shutil.copytree(
        REFERENCE, folder, ignore=shutil.ignore_patterns("build", "evidence.json", "previous", "working_points")
    )


def changed(design, section, **values):
    return replace(design, **{section: replace(getattr(design, section), **values)})


def edit_design(folder, section, **values):
    path = folder / "design.toml"
    path.write_text(design_text(changed(load_design(path), section, **values)))


def forget_origin(folder):
    """Make registers.json as the first release wrote it."""
    document = json.loads((folder / "registers.json").read_text())
    document.pop("calibrated_on", None)
    document.pop("trigger", None)
    document.pop("working_point", None)
    document["format"] = 2
    (folder / "registers.json").write_text(json.dumps(document))


def archived(result, name):
    """The text of a file in a hand-off's archive."""
    with tarfile.open(result["output"]) as archive:
        (member,) = (member for member in archive if member.name.partition("/")[2] == name)
        return archive.extractfile(member).read().decode()


def first_is_quick(*cases):
    """For parametrize. The other cases are left to `make test-slow`."""
    values = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*each, marks=[pytest.mark.slow] * bool(index)) for index, each in enumerate(values)]


def shared(name):
    """Return the path of a real file, or skip the test if that file is not at hand."""
    if SHARED is None:
        pytest.skip("this test reads real files; set DOUBLEAE_TEST_DATA to their folder")
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in {SHARED}, the folder that DOUBLEAE_TEST_DATA names")
    return SHARED / name


def tool(name):
    if not (found := shutil.which(name)):
        (pytest.fail if os.environ.get("DOUBLEAE_REQUIRE_TOOLS") else pytest.skip)(f"{name} is not installed")
    return found


def run(*command, **options):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)


def doubleae(*arguments, **options):
    return run(sys.executable, "-m", "doubleae_trigger", *arguments, **options)


def read_words(path, form=WordFormat(), **options):  # noqa: B008
    return load_words(open_events(path, ReadOptions(**options), form))


def sample_words(n, form=WordFormat(), name="background_train"):  # noqa: B008
    return load_words(open_events(SAMPLE / f"{name}.h5", ReadOptions(), form), n)


def sample_particles(n, name="background_train"):
    """(n, 19, 4), moved off the words' grid as real values are."""
    words = sample_words(n, name=name)
    jitter = np.random.default_rng(0).uniform(-0.45, 0.45, words.shape) * (words[..., :1] > 0)
    jitter[:, 0, 1] = 0
    return with_classes((words + jitter) * ADC2021.layout[0].lsbs)


def write_h5(path, particles, name="Particles", **options):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=particles, **options)
    return path


def read_h5(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file} | {f"@{key}": value for key, value in file.attrs.items()}


def random_model(design, seed):
    """A model and its core with random weights, made without TensorFlow."""
    rng, network, words = np.random.default_rng(seed), design.network, sample_words(2000, design.words)
    preprocessing = fit_preprocessing(design.inputs, design.sources, words)
    used = np.any(preprocessing.bounds, axis=0)

    def layer(depth, n_in, n_out):
        kernel = rng.normal(0, 0.8 / min(n_in, 9) ** 0.5, (n_in, n_out))
        kernel *= rng.random(kernel.shape) >= network.per_layer("sparsity", depth)
        bias = rng.normal(0.1, 0.3, n_out) * network.biases
        if depth == network.n_layers - 1:
            kernel, bias = kernel * used, bias * used
        return Dense(kernel.astype(np.float32), bias.astype(np.float32), network.has_relu(depth))

    def autoencoder():
        layers = tuple(layer(depth, *shape) for depth, shape in enumerate(pairwise(design.sizes_of(0))))
        return FloatNetwork(tuple(range(preprocessing.n_inputs)), layers, SquaredError(network.error_bits))

    twin = autoencoder(), autoencoder()
    with_quantizers = add_quantizers(twin, network, preprocessing.inputs(words), preprocessing.fraction_bits)
    quantized, core = freeze(with_quantizers, preprocessing, design.categories, design.menu)
    return Model(quantized, twin, twin[:1]), core


def make_project(folder, design=SMALL, seed=0):
    folder.mkdir(parents=True)
    (folder / "design.toml").write_text(design_text(design))
    model, core = random_model(design, seed)
    save_model(folder / "model.h5", model)
    word_range = (0,) * core.form.n_inputs, (2**15 - 1,) * core.form.n_inputs
    save_core(folder / "core.json", core, Provenance(design.trained_settings(), (), "none", word_range))
    calibration = first_calibration(core, Background(Project(folder, design)))
    save_calibration(folder / "registers.json", replace(calibration, name="first"), core_digest(core))
    return folder


def replace_open_tools(monkeypatch):
    """Let our RTL pass at once, with the latency of its schedule and the size of its model."""

    def simulated(trained, _):
        measured = {"latency_cycles": update_rtl(trained)["latency_cycles"], "ii": 1}
        found = tuple(Figure(name, value, "rtl-sim", "a stand-in, on our RTL") for name, value in measured.items())
        return Findings((Check("rtl-sim", "pass"),), found), []

    def mapped(trained, _):
        measured = {"lut": update_rtl(trained)["model_luts"], "ff": 0, "dsp": 0, "bram": 0}
        found = tuple(Figure(name, value, "yosys", "a stand-in, on our RTL") for name, value in measured.items())
        return Findings((Check("timing", "pass"),), found), []

    monkeypatch.setattr("doubleae_trigger.review.measuring._rtl._simulate", simulated)
    monkeypatch.setattr("doubleae_trigger.review.measuring._rtl._map_and_time", mapped)


def archive_files(result):
    """The bytes of each file in a hand-off's archive."""
    with tarfile.open(result["output"]) as archive:
        return {member.name.partition("/")[2]: archive.extractfile(member).read() for member in archive}


def check(report, name):
    (found,) = (entry for entry in report["checks"] if entry["name"] == name)
    return found


def figures(report, source):
    return {figure["name"]: figure["value"] for figure in report["figures"] if figure["source"] == source}


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}
