"""Implements `doubleae adopt`, which takes a user's own networks into a project."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from doubleae_trigger.base import FAIL, CheckFailed, InputError, PathLike, Paths, digest, log
from doubleae_trigger.base.schemas import Adopted, AdoptedNetwork
from doubleae_trigger.commands._installing import install_model, plan_calibration
from doubleae_trigger.commands._train import load_training_events, open_training, remove_checkpoints, training_paths
from doubleae_trigger.model import Core, FloatNetwork, fit_preprocessing, load_core
from doubleae_trigger.project import CORE, Project, load_records, load_trained, lock_project
from doubleae_trigger.project.datasets import training_stream
from doubleae_trigger.review.gates import PARTNER_ADVICE

_RANGE_EVENTS = 200_000  # at most, on which the ranges of a network's values are measured
_CLOSURE_GATES = ("closure", "categories")


def _core_with_the_same_inputs(project: Project) -> Core | None:
    """Return the project's core if design.toml still describes its inputs, which are then `Trigger.inputs`."""
    with suppress(InputError):
        core, provenance = load_core(project.stored_path(CORE))
        wanted = project.design.trained_settings()
        of_the_inputs = [key for key in provenance.settings if key.startswith(("words.", "inputs."))]
        if all(wanted[key] == provenance.settings[key] for key in of_the_inputs):
            return core
    return None


def _weights_digest(networks: Sequence[tuple[str, FloatNetwork]]) -> str:
    """Hash the networks, so that a checkpoint serves only those that it was made for."""
    layers = [layer for _, network in networks for layer in network.layers]
    return digest([[layer.kernel.tolist(), layer.bias.tolist(), repr(layer.quantizers)] for layer in layers])


def _describe_networks(core: Core, labels: Sequence[str], correlations: Sequence[float | None]) -> list[AdoptedNetwork]:
    """Describe the core's two networks for the result. The second is a partner if it has no label."""
    described: list[AdoptedNetwork] = []
    for index, network in enumerate(core.networks):
        is_partner = index >= len(labels)
        correlation = None if is_partner else correlations[index]
        described.append(
            {
                "name": "its partner" if is_partner else labels[index],
                "shape": network.shape,
                "made": "trained" if is_partner else "exact" if correlation is None else "quantized",
                "weight_bits": max(layer.weight_format.bits for layer in network.layers),
                "float_correlation": correlation,
            }
        )
    return described


def adopt(project: PathLike, models: Any, *, background: Paths = (), simulation: bool = False) -> Adopted:
    """Take one or two networks of your own into a project, freeze the core and calibrate it.

    A QKeras model stays exact, and a float one is quantized and fine-tuned. A single network is held fixed, and a
    partner is trained to be independent of it. The old model, core and registers are kept under previous/.

    Args:
        project: The folder of a project. The models take its `Trigger.inputs`, which design.toml describes.
        models: One or two models, each a Keras model or the path of a file of Keras 2 or 3. "PATH:LAYER" ends a
            network at that layer, and a model with two separate outputs counts as two.
        background: The events files to fine-tune, train and calibrate on. By default they are those that the
            project's core was trained on, or else the shipped sample.
        simulation: Whether those files are a simulation without signal, as for `train`.

    Returns:
        The dictionary that `train` returns, with a description of the two `networks`, and with `advice` if a pair of
        yours fails closure. A failed check raises nothing.

    Raises:
        InputError: A model cannot be read, has a layer that the chip does not, or does not fit the design's inputs.
        CheckFailed: The networks cannot be calibrated. After either error, the project is unchanged.

    Example:
        >>> dae.load("my_trigger").export_keras("pair.keras")
        >>> result = dae.adopt("my_trigger", "pair.keras", background="events.npy")
        >>> [network["made"] for network in result["networks"]]
        ['exact', 'exact']
    """
    from doubleae_trigger.model.adoption import read_user_networks

    with lock_project(project) as opened:
        design = opened.design
        load_records(opened.folder)  # If the evidence is damaged, stop before the time is spent.
        given = read_user_networks(models if isinstance(models, list | tuple) else [models], design)
        files = open_training(opened, background or training_paths(opened), simulation)
        events = load_training_events(files)
        plan = plan_calibration(files, events.provenance, files_are_new=bool(background))
        current = _core_with_the_same_inputs(opened)
        preprocessing = (
            current.preprocessing if current else fit_preprocessing(design.inputs, design.sources, events.train)
        )
        inputs = preprocessing.inputs(events.train[:: -(-len(events.train) // _RANGE_EVENTS)])
        networks = [(each.label, each.to_network(design, preprocessing, inputs)) for each in given]

        from doubleae_trigger.training import adopt_model

        checkpoints = events.checkpoint_folder(
            opened, _weights_digest(networks), preprocessing.tables, design.tolerances.min_loss_correlation
        )
        stream = partial(training_stream, opened, None) if files.is_drawn else None
        with threadpool_limits(1, "blas"):
            adopted = adopt_model(design, networks, preprocessing, events.train, events.validation, checkpoints, stream)
        labels = tuple(each.label for each in given)
        try:
            result = install_model(adopted.model, preprocessing, replace(events.provenance, adopted=labels), plan)
        except CheckFailed as error:
            raise CheckFailed(f"{error}. {PARTNER_ADVICE}" if len(given) == 2 else str(error)) from None
        remove_checkpoints(opened)
        described = _describe_networks(load_trained(opened).core, labels, adopted.correlations)
    fails_closure = any(check["name"] in _CLOSURE_GATES and check["status"] == FAIL for check in result["checks"])
    advice = PARTNER_ADVICE if fails_closure and len(given) == 2 else None
    if advice:
        log.warning("the pair fails closure. %s", advice)
    return {**result, "training_events": len(events.train), "networks": described, "advice": advice}
