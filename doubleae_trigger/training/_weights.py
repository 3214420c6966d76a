"""A trained model as plain arrays, and model.h5, which holds numbers and nothing that runs."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger.base._arrays import Floats, spans
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import check_format, require_file, stored_fields
from doubleae_trigger.base._fixed import Fixed
from doubleae_trigger.base._hdf5 import atomic_hdf5
from doubleae_trigger.core._frozen import layer_name
from doubleae_trigger.core._tables import Preprocessing
from doubleae_trigger.events._words import Words
from doubleae_trigger.readers._source import BATCH_EVENTS
from doubleae_trigger.schemas._history import History
from doubleae_trigger.training._history import read_history, write_history

FORMAT = 1
_MAX_LAYER_VALUES = 512 * 512
_QUANTIZER = re.compile(r"quantized_bits\((\d\d?),(-?\d\d?),keep_negative=(True|False),alpha=1\)")


@dataclass(frozen=True)
class Quantizers:
    kernel: Fixed
    bias: Fixed
    output: Fixed


@dataclass(frozen=True, eq=False)
class Dense:
    kernel: Floats
    bias: Floats
    relu: bool
    quantizers: Quantizers | None = None

    def __call__(self, values: Any) -> Any:
        """The layer in floating point, without its quantizers."""
        sums = values @ self.kernel + self.bias
        return np.maximum(sums, 0, out=sums) if self.relu else sums


Autoencoders = tuple[tuple[Dense, ...], ...]


@dataclass(frozen=True)
class Model:
    float_twin: Autoencoders
    quantized_twin: Autoencoders
    single: Autoencoders  # one float autoencoder trained without DisCo, for comparison
    history: History = field(default_factory=dict)  # empty for a model that was stored without one


def float_losses(
    autoencoders: Autoencoders,
    preprocessing: Preprocessing,
    words: Words,
    error_limits: tuple[float, float] | None = None,
) -> Floats:
    losses = np.empty((len(autoencoders), len(words)), np.float32)
    for first, last in spans(0, len(words), BATCH_EVENTS):
        inputs = preprocessing.inputs(words[first:last])
        for index, layers in enumerate(autoencoders):
            values = inputs
            for layer in layers:
                values = layer(values)
            errors = np.clip(values - inputs, *error_limits) if error_limits else values - inputs
            losses[index, first:last] = np.mean(errors**2, axis=1)
    return losses


def save_model(path: Path, model: Model) -> None:
    with atomic_hdf5(path) as file:
        file.attrs["format"] = FORMAT
        if model.history:
            write_history(file.create_group("history"), model.history)
        for part in ("float_twin", "quantized_twin", "single"):
            for index, layers in enumerate(getattr(model, part)):
                for depth, layer in enumerate(layers):
                    group = file.create_group(f"{part}/{layer_name(index, depth)}")
                    group["kernel"], group["bias"], group.attrs["relu"] = layer.kernel, layer.bias, layer.relu
                    for role, form in vars(layer.quantizers).items() if layer.quantizers else ():
                        group.attrs[f"{role}_quantizer"] = (
                            f"quantized_bits({form.bits},{form.integer_bits},keep_negative={form.signed},alpha=1)"
                        )


def _quantizer(path: Path, group: Any, role: str) -> Fixed:
    text = str(group.attrs[f"{role}_quantizer"])
    if not (match := _QUANTIZER.fullmatch(text)):
        raise InputError(
            f"{path}: the {role} quantizer of {group.name}, {text!r}, cannot be converted exactly; "
            "only quantized_bits with alpha=1 can, so run `doubleae train`"
        )
    bits, signed = int(match[1]), match[3] == "True"
    return Fixed(bits, signed, bits - signed - int(match[2]))


def _dense(path: Path, group: Any, quantized: bool) -> Dense:
    if max(group["kernel"].size, group["bias"].size) > _MAX_LAYER_VALUES:
        raise ValueError(f"{group.name} is larger than any design allows")
    kernel, bias = (np.asarray(group[name][()], np.float32) for name in ("kernel", "bias"))
    if not (np.isfinite(kernel).all() and np.isfinite(bias).all()):
        raise ValueError(f"{group.name} holds NaN or infinity")
    quantizers = None
    if quantized:
        quantizers = Quantizers(*(_quantizer(path, group, role) for role in ("kernel", "bias", "output")))
    return Dense(kernel, bias, bool(group.attrs["relu"]), quantizers)


def load_model(path: Path, sizes: tuple[int, ...]) -> Model:
    """`sizes` are the layer sizes that the design asks for."""
    require_file(path)
    with stored_fields(path, "restore it, or run `doubleae train`"), h5py.File(path, "r", locking=False) as file:
        check_format(path, np.asarray(file.attrs.get("format")).item(), FORMAT)

        def layer(part: str, index: int, depth: int) -> Dense:
            dense = _dense(path, file[f"{part}/{layer_name(index, depth)}"], part == "quantized_twin")
            if dense.kernel.shape != sizes[depth : depth + 2] or dense.bias.shape != (sizes[depth + 1],):
                raise ValueError(f"{part}/{layer_name(index, depth)} has not the shape that design.toml gives")
            return dense

        def read(part: str, count: int) -> Autoencoders:
            return tuple(tuple(layer(part, index, depth) for depth in range(len(sizes) - 1)) for index in range(count))

        history = read_history(file["history"]) if "history" in file else {}
        return Model(read("float_twin", 2), read("quantized_twin", 2), read("single", 1), history)
