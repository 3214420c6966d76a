"""Reads the layers of a file of Keras 2 or 3 as plain data. Keras itself never sees the file, so no code in it runs.

A file is a .keras archive, or HDF5 with a model's configuration, or HDF5 with weights alone. Its content says which.
"""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger.base import MEBIBYTE, Floats, InputError, require_file

MAX_FILE_BYTES = 256 * MEBIBYTE  # also of an archive's content
END_OF_A_MODEL = "end of a model"  # the kind of a layer that does nothing, and has the name of a nested model
_MAX_VALUES = 8_000_000
_MODELS = ("Functional", "Model", "Sequential")
_CONTAINERS = ("model_weights", "layers", "_layer_checkpoint_dependencies")  # groups that only hold others
_Arrays = dict[tuple[str, ...], Floats]  # by the parts of their paths


@dataclass(frozen=True, eq=False)
class StoredLayer:
    """Holds one layer as a file describes it."""

    name: str
    kind: str  # its class, after its module if that is neither Keras nor QKeras
    config: dict[str, Any]
    arrays: dict[str, Floats]  # by their roles, such as kernel or moving_mean
    parents: tuple["StoredLayer", ...] = ()
    is_plainly_called: bool = True  # once, and not in training mode

    def chain(self) -> list["StoredLayer"]:
        """List the layers from the model's input to this one. It begins later at a layer that joins several."""
        layers = [self]
        while len(layers[-1].parents) == 1:
            layers.append(layers[-1].parents[0])
        return layers[::-1]


@dataclass(frozen=True)
class StoredModel:
    """Holds a file's layers, with those of nested models among them. A file of weights alone has no `outputs`."""

    layers: list[StoredLayer]
    outputs: list[StoredLayer]
    name: str = ""


def _read_arrays(label: str, file: Any) -> _Arrays:
    """Read the arrays of floats in an HDF5 file, but for those of an optimizer or a metric."""
    datasets = {}

    def add(name: str, item: Any) -> None:
        parts = tuple(part for part in re.split(r"[/\\]", name) if part not in _CONTAINERS)
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "f" and not re.match("optimizer|metrics", name):
            datasets[parts] = item

    file.visititems(add)
    if any(each.external or each.is_virtual for each in datasets.values()):
        raise InputError(f"{label} keeps weights in other files; save the model again with Keras")
    if (total := sum(each.size or 0 for each in datasets.values())) > _MAX_VALUES:
        raise InputError(f"{label} has {total:,} weights, and a file may have {_MAX_VALUES:,}; give a smaller model")
    return {parts: np.asarray(each[()], np.float32) for parts, each in datasets.items()}


def _number(name: str) -> int:
    """Return the number that Keras has put at the end of a name, such as 12 for dense_12, or 0."""
    ending = name.rpartition("_")[2]
    return int(ending) if ending.isdecimal() else 0


def _under(arrays: _Arrays, group: str) -> _Arrays:
    """Return the arrays in one group, by their paths from there."""
    return {parts[1:]: array for parts, array in arrays.items() if parts[0] == group}


def _arrays_by_class(entries: list[Any], arrays: _Arrays) -> list[_Arrays]:
    """Give each layer its arrays in an archive, whose groups have the names of the layers' classes, and a count."""
    found: list[_Arrays] = [{} for _ in entries]
    groups = sorted({parts[0] for parts in arrays}, key=_number)
    for kind in {entry["class_name"] for entry in entries}:
        places = [place for place, entry in enumerate(entries) if entry["class_name"] == kind]
        own = [group for group in groups if re.sub(r"_\d+$|_", "", group) == kind.lower()]
        if len(own) == len(places):
            for place, group in zip(places, own, strict=True):
                found[place] = _under(arrays, group)
    return found


def _arrays_by_name(entries: list[Any], arrays: _Arrays, *, is_nested: bool) -> list[_Arrays]:
    """Give each layer its arrays in an HDF5 model, whose paths have the layers' names."""
    names = [entry["config"].get("name") for entry in entries]
    if is_nested:
        return [{parts: array for parts, array in arrays.items() if name in parts[:-1]} for name in names]
    return [_under(arrays, name) for name in names]


def _by_role(kind: str, config: dict[str, Any], arrays: _Arrays) -> dict[str, Floats]:
    """Name a layer's arrays. An HDF5 model has their names, and an archive numbers them in Keras's order."""
    dense = ["kernel", "bias"] if config.get("use_bias", True) else ["kernel"]
    optional = {"gamma": config.get("scale", True), "beta": config.get("center", True)}
    normalisation = [*(role for role, is_used in optional.items() if is_used), "moving_mean", "moving_variance"]
    named = {}
    for (*groups, last), array in arrays.items():
        roles = normalisation if "batchnorm" in groups or kind.endswith("BatchNormalization") else dense
        is_numbered = groups[-1:] == ["vars"] and last.isdecimal() and int(last) < len(roles)
        named[roles[int(last)] if is_numbered else last.partition(":")[0]] = array
    return named if len(named) == len(arrays) else {}


def _references(entry: Any) -> Iterator[tuple[str, int]]:
    """Yield the layer's name and the output's number of each tensor that a part of a configuration refers to."""
    if isinstance(entry, list) and [type(each) for each in entry[:3]] == [str, int, int]:
        yield entry[0], entry[2]
    elif isinstance(entry, list | dict):
        for each in entry.values() if isinstance(entry, dict) else entry:
            yield from _references(each)


def _kind_of(entry: dict[str, Any]) -> str:
    """Return a layer's class. One from outside Keras and QKeras gets its module too, whatever it is called."""
    kind = str(entry["class_name"]).removeprefix("qkeras>")
    # Keras writes a module of null for a class of the user's own script, and HDF5 files have no modules.
    is_of_a_script = entry.get("module", "") is None and not kind.startswith(("Q", *_MODELS))
    module = str(entry.get("module") or ("__main__" if is_of_a_script else "keras"))
    return kind if module.split(".")[0] in ("keras", "qkeras", "tf_keras") else f"{module}.{kind}"


class _Flattener:
    """Collects the layers of a model and of the models inside it."""

    def __init__(self, *, is_archive: bool) -> None:
        self._is_archive = is_archive
        self.layers: list[StoredLayer] = []

    def outputs_of(self, model: dict[str, Any], arrays: _Arrays, fed: tuple[StoredLayer, ...]) -> list[StoredLayer]:
        """Add a model's layers, and return those that give its outputs. `fed` are the layers before a nested one."""
        entries = model["config"]["layers"]
        if self._is_archive:
            own_arrays = _arrays_by_class(entries, arrays)
        else:
            own_arrays = _arrays_by_name(entries, arrays, is_nested=bool(fed))
        is_sequential = model["class_name"] == "Sequential"
        outputs: dict[str, list[StoredLayer]] = {}
        last = list(fed)
        for entry, own in zip(entries, own_arrays, strict=True):
            kind, config, calls = _kind_of(entry), entry["config"], entry.get("inbound_nodes", [])
            name = str(entry.get("name", config.get("name")))
            parents = tuple(outputs[source][number] for source, number in _references(calls[:1]))
            if is_sequential or kind == "InputLayer":
                parents = tuple(last) if is_sequential else fed
            is_plain = len(calls) <= 1 and '"training": true' not in json.dumps(calls)
            if kind in _MODELS and is_plain:
                last = self.outputs_of(entry, own, parents or (StoredLayer(name, "InputLayer", {}, {}),))
                if len(last) == 1:
                    self.layers.append(StoredLayer(name, END_OF_A_MODEL, {}, {}, tuple(last)))
                    last = self.layers[-1:]
            else:
                self.layers.append(StoredLayer(name, kind, config, _by_role(kind, config, own), parents, is_plain))
                last = self.layers[-1:]
            outputs[name] = last
        if is_sequential:
            return last
        return [outputs[source][number] for source, number in _references(model["config"]["output_layers"])]


def _flatten(label: str, config: str | bytes, arrays: _Arrays, *, is_archive: bool) -> StoredModel:
    """Turn a model's configuration, as JSON, and its arrays into layers that know their parents."""
    model = json.loads(config)
    if _kind_of(model) not in _MODELS:
        raise InputError(
            f"{label} is of the class {_kind_of(model)[:80]}, whose layers only its code connects; "
            "give a Sequential or a functional model, such as its encoder"
        )
    flattener = _Flattener(is_archive=is_archive)
    outputs = flattener.outputs_of(model, arrays, ())
    if not outputs:
        raise ValueError("it has no output")
    return StoredModel(flattener.layers, outputs, str(model["config"].get("name")))


def _bare_weights(label: str, arrays: _Arrays) -> StoredModel:
    """Return the dense layers of a file that has no configuration, in the order in which they were made."""
    groups: dict[tuple[str, ...], _Arrays] = {}
    for parts, array in arrays.items():
        depth = -2 if parts[-2:-1] == ("vars",) else -1
        groups.setdefault(parts[:depth], {})[parts[depth:]] = array
    if not groups:
        raise ValueError("it has neither a model nor weights")
    if other := next((path for path in groups if not re.fullmatch(r"dense(_\d+)?", "".join(path[-1:]))), None):
        raise InputError(
            f"{label} has weights without a model, and those of {'/'.join(other)[:80]!r} are not of a plain Dense "
            "layer with Keras's own name; save the whole model, with model.save"
        )
    ordered = sorted(groups, key=lambda path: list(map(_number, path)))
    return StoredModel(
        [StoredLayer(path[-1], "Dense", {}, _by_role("Dense", {}, groups[path])) for path in ordered], []
    )


def read_model_file(path: Path, label: str) -> StoredModel:
    """Read a model file of any of the three kinds. Errors call it `label`."""
    require_file(path)
    too_large = InputError(
        f"{label} is larger than the limit of {MAX_FILE_BYTES // MEBIBYTE} MiB; give a smaller model"
    )
    if path.stat().st_size > MAX_FILE_BYTES:
        raise too_large
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            arrays = _read_arrays(label, file)
            config = file.attrs.get("model_config")
        return _bare_weights(label, arrays) if config is None else _flatten(label, config, arrays, is_archive=False)
    if not zipfile.is_zipfile(path):
        raise InputError(f"{label} is no whole Keras model; give a .keras or an .h5 file, as model.save writes it")
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large
        with h5py.File(io.BytesIO(archive.read("model.weights.h5")), "r") as file:
            return _flatten(label, archive.read("config.json"), _read_arrays(label, file), is_archive=True)
