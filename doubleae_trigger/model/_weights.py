"""Holds a trained model as plain arrays, and stores it in model.h5, which has numbers and nothing that runs."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger.base import (
    Fixed,
    Floats,
    InputError,
    atomic_hdf5,
    check_format,
    require_file,
    spans,
    stored_fields,
)
from doubleae_trigger.base.schemas import History
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import BATCH_EVENTS
from doubleae_trigger.model._frozen import Core, FrozenNetwork, Rounding, layer_name, select_inputs
from doubleae_trigger.model._heads import Head, HeadOperands
from doubleae_trigger.model._history_file import read_history, write_history
from doubleae_trigger.model._tables import Preprocessing

FORMAT = 2
MAX_LAYER_VALUES = 512 * 512
_ROLES = ("kernel", "bias", "output")
_QUANTIZER = re.compile(r"quantized_bits\((\d\d?),(-?\d\d?),keep_negative=(True|False),alpha=1\)")


@dataclass(frozen=True)
class Quantizers:
    """Holds the fixed-point formats to which QKeras rounds a layer's kernel, bias and output."""

    kernel: Fixed
    bias: Fixed
    output: Fixed
    rounding: Rounding | None = None  # of a layer that is frozen just as its user gave it

    def round_outputs(self, sums: Any) -> Any:
        """Apply the output's quantizer to a layer's sums."""
        rounding = self.rounding or Rounding(self.output.min_code)
        return rounding(sums / self.output.lsb, self.output.max_code) * self.output.lsb


@dataclass(frozen=True, eq=False)
class Dense:
    """Holds a dense layer's float weights, and its quantizers if it belongs to a quantized twin."""

    kernel: Floats
    bias: Floats
    relu: bool
    quantizers: Quantizers | None = None

    def __call__(self, values: Any) -> Any:
        """Apply the layer to rows of values in floating point, without its quantizers."""
        sums = values @ self.kernel + self.bias
        return np.maximum(sums, 0, out=sums) if self.relu else sums


@dataclass(frozen=True, eq=False)
class Scaffold:
    """Holds the float layers that only training needs, of a network that is variational or is scored by its latent."""

    latent_depth: int  # of the layer that gives the latent
    decoder: tuple[Dense, ...]  # empty if the network has its own
    log_variance: Dense | None  # of the latent, if it is variational


@dataclass(frozen=True, eq=False)
class FloatNetwork:
    """Holds a network as Keras does, with or without quantizers. Its inputs and head are as in `FrozenNetwork`."""

    inputs: tuple[int, ...]
    layers: tuple[Dense, ...]
    head: Head
    scaffold: Scaffold | None = None  # which is stored only for the float twin

    @property
    def is_quantized(self) -> bool:
        return self.layers[0].quantizers is not None

    def with_layers(self, layers: Iterable[Dense]) -> "FloatNetwork":
        """Return the network with other weights or quantizers."""
        return replace(self, layers=tuple(layers))

    def operands(self, preprocessing: Preprocessing) -> HeadOperands:
        """Describe the values that the head gets. Without a quantizer, the outputs are taken to be like the inputs."""
        last = self.layers[-1]
        output = last.quantizers.output if last.quantizers else preprocessing.output
        return HeadOperands(len(self.inputs), preprocessing.output, len(last.bias), output)

    def layer_outputs(self, inputs: Floats) -> Iterator[Floats]:
        """Run the layers on rows of all the core's inputs, and yield each one's outputs, after any quantizer."""
        values = inputs
        for layer in self.layers:
            values = layer.quantizers.round_outputs(layer(values)) if layer.quantizers else layer(values)
            yield values

    def outputs(self, inputs: Floats) -> Floats:
        """Return the last layer's outputs for rows of all the core's inputs."""
        return deque(self.layer_outputs(inputs), maxlen=1)[0]

    def scores(self, inputs: Floats, operands: HeadOperands, *, saturating: bool) -> Floats:
        """Score rows of all the core's inputs in floating point."""
        own_inputs = select_inputs(inputs, self.inputs, 1)
        return self.head.float_scores(own_inputs, self.outputs(inputs), operands, saturating=saturating)


Networks = tuple[FloatNetwork, ...]


@dataclass(frozen=True)
class Model:
    """Holds the content of model.h5. The core is frozen from the quantized twin, and the rest only serves checks."""

    quantized_twin: Networks
    float_twin: Networks = ()  # what the quantized twin was made from, if anything. A user's QKeras model is its own
    single: Networks = ()  # one float network like the first, trained without DisCo, if there is one
    history: History = field(default_factory=dict)  # empty for a model that was stored without one


def float_losses(networks: Networks, preprocessing: Preprocessing, words: Words, *, saturating: bool = False) -> Floats:
    """Return each network's float score of each event. `saturating` applies the limits of their heads."""
    losses = np.empty((len(networks), len(words)), np.float32)
    operands = [network.operands(preprocessing) for network in networks]
    for first, last in spans(0, len(words), BATCH_EVENTS):
        inputs = preprocessing.inputs(words[first:last])
        for index, network in enumerate(networks):
            losses[index, first:last] = network.scores(inputs, operands[index], saturating=saturating)
    return losses


def save_model(path: Path, model: Model) -> None:
    """Write a model.h5 with every network's layers and the training curves."""
    with atomic_hdf5(path) as file:
        file.attrs["format"] = FORMAT
        if model.history:
            write_history(file.create_group("history"), model.history)
        for part in ("float_twin", "quantized_twin", "single"):
            for index, network in enumerate(getattr(model, part)):
                for depth, layer in enumerate(network.layers):
                    _write_dense(file.create_group(f"{part}/{layer_name(index, depth)}"), layer)
        for index, network in enumerate(model.float_twin):
            if network.scaffold:
                _write_scaffold(file.create_group(f"float_twin/{_scaffold_name(index)}"), network.scaffold)


def _scaffold_name(network: int) -> str:
    return f"ae{network + 1}_scaffold"


def _write_scaffold(group: Any, scaffold: Scaffold) -> None:
    """Write a network's scaffold into an HDF5 group."""
    group.attrs["latent_depth"] = scaffold.latent_depth
    decoder = group.create_group("decoder", track_order=True)
    for depth, layer in enumerate(scaffold.decoder):
        _write_dense(decoder.create_group(f"dense{depth + 1}"), layer)
    if scaffold.log_variance:
        _write_dense(group.create_group("log_variance"), scaffold.log_variance)


def _write_dense(group: Any, layer: Dense) -> None:
    """Write a layer into an HDF5 group, with any quantizers spelled as QKeras does."""
    group["kernel"] = layer.kernel
    group["bias"] = layer.bias
    group.attrs["relu"] = layer.relu
    if layer.quantizers:
        if layer.quantizers.rounding:
            group.attrs.update(vars(layer.quantizers.rounding))
        for role in _ROLES:
            form = getattr(layer.quantizers, role)
            group.attrs[f"{role}_quantizer"] = (
                f"quantized_bits({form.bits},{form.integer_bits},keep_negative={form.signed},alpha=1)"
            )


def _read_quantizer(path: Path, group: Any, role: str) -> Fixed:
    """Parse the format of a stored layer's kernel, bias or output quantizer, as `role` says.

    Raises InputError for any quantizer but `quantized_bits` with alpha=1.
    """
    text = str(group.attrs[f"{role}_quantizer"])
    match = _QUANTIZER.fullmatch(text)
    if not match:
        raise InputError(
            f"{path}: the {role} quantizer of {group.name}, {text!r}, cannot be converted exactly; "
            "only quantized_bits with alpha=1 can, so run `doubleae train`"
        )
    bits, integer_bits = int(match[1]), int(match[2])
    signed = match[3] == "True"
    return Fixed(bits, signed, bits - signed - integer_bits)


def _read_dense(path: Path, group: Any, quantized: bool) -> Dense:
    """Read a layer from its HDF5 group, and raise ValueError if it is too large or not finite."""
    if max(group["kernel"].size, group["bias"].size) > MAX_LAYER_VALUES:
        raise ValueError(f"{group.name} is larger than any design allows")
    kernel, bias = (np.asarray(group[name][()], np.float32) for name in ("kernel", "bias"))
    if not (np.isfinite(kernel).all() and np.isfinite(bias).all()):
        raise ValueError(f"{group.name} holds NaN or infinity")
    quantizers = None
    if quantized or "kernel_quantizer" in group.attrs:
        attrs = group.attrs
        rounding = Rounding(int(attrs["least_code"]), int(attrs["slope_bits"])) if "least_code" in attrs else None
        kernel_format, bias_format, output = (_read_quantizer(path, group, role) for role in _ROLES)
        quantizers = Quantizers(kernel_format, bias_format, output, rounding)
    return Dense(kernel, bias, bool(group.attrs["relu"]), quantizers)


def _read_scaffold(path: Path, group: Any) -> Scaffold:
    """Read a network's scaffold from its HDF5 group."""
    decoder = tuple(_read_dense(path, layer, quantized=False) for layer in group["decoder"].values())
    log_variance = _read_dense(path, group["log_variance"], quantized=False) if "log_variance" in group else None
    return Scaffold(int(group.attrs["latent_depth"]), decoder, log_variance)


def _read_networks(path: Path, group: Any, like: Sequence[FrozenNetwork], *, quantized: bool) -> Networks:
    """Read a network for each of those that they must be `like`, whose inputs and heads they take."""
    networks = []
    for index, frozen in enumerate(like):
        layers = []
        for depth, wanted in enumerate(frozen.layers):
            dense = _read_dense(path, group[layer_name(index, depth)], quantized)
            if (dense.kernel.shape, dense.bias.shape) != (wanted.weights.shape, wanted.biases.shape):
                raise ValueError(f"{group.name[1:]}/{layer_name(index, depth)} has not the shape that core.json gives")
            layers.append(dense)
        scaffold = _read_scaffold(path, group[_scaffold_name(index)]) if _scaffold_name(index) in group else None
        networks.append(FloatNetwork(frozen.inputs, tuple(layers), frozen.head, scaffold))
    return tuple(networks)


def load_model(path: Path, core: Core) -> Model:
    """Read a model.h5, whose networks must have the shapes of the `core`'s, though they may have other weights."""
    require_file(path)
    with stored_fields(path, "restore it, or run `doubleae train`"), h5py.File(path, "r", locking=False) as file:
        check_format(path, np.asarray(file.attrs.get("format")).item(), FORMAT)

        def read_if_there(part: str, like: Sequence[FrozenNetwork]) -> Networks:
            return _read_networks(path, file[part], like, quantized=False) if part in file else ()

        return Model(
            _read_networks(path, file["quantized_twin"], core.networks, quantized=True),
            read_if_there("float_twin", core.networks),
            read_if_there("single", core.networks[:1]),
            read_history(file["history"]) if "history" in file else {},
        )
