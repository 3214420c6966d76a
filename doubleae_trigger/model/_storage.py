"""Reads and writes core.json, the stored form of the frozen core."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import (
    Fixed,
    Ints,
    Settings,
    as_stored,
    digest,
    migrate_core,
    parse,
    read_json,
    stored_fields,
    suggestion,
    write_json,
)
from doubleae_trigger.events import NO_CATEGORIES, NO_MENU, Categories, Menu
from doubleae_trigger.events.readers import Location
from doubleae_trigger.model._frozen import Core, FrozenNetwork, Layer, Rounding
from doubleae_trigger.model._heads import HEADS, Head, SquaredError
from doubleae_trigger.model._tables import Preprocessing

FORMAT = 6
_LARGEST_INTEGER = 2**24  # that float32 holds exactly
_LARGEST_BIAS = 2**30  # of a user's layer, whose low bits may all be 0


@dataclass(frozen=True)
class BackgroundFile:
    """Identifies a file that the core was trained or calibrated on, by its path from the project and its content."""

    path: str
    events: int
    words_sha256: str
    split: str = ""  # train, valid or test, where its data set's own splits were kept to
    weights_sha256: str = ""  # empty where each event counted once
    simulated: bool = False  # what is not known to be is taken for collision data

    @property
    def name(self) -> str:
        """Return the file's name, without its folder and without any secret of a URL."""
        return Location.from_text(self.path).path.name

    @property
    def content(self) -> str:
        """Return a key that names its events together with their weights."""
        return self.words_sha256 + self.weights_sha256


@dataclass(frozen=True)
class Provenance:
    """Records the settings and the events that a core was trained with."""

    settings: Settings
    background: tuple[BackgroundFile, ...]  # empty for a sample of our own
    words_sha256: str  # of the training and validation events
    word_range: tuple[tuple[int, ...], ...]  # the least and the largest of each word in training
    retired_sample_sha256: str = ""  # names its held-out events, if it learned a sample that no longer ships
    adopted: tuple[str, ...] = ()  # the name of each network that was the user's own

    @property
    def is_simulated(self) -> bool:
        """Say whether the training events were all simulated, so that no signal can have been among them."""
        return all(file.simulated for file in self.background)


@dataclass(frozen=True)
class _StoredLayer:
    weight_format: Fixed
    output: Fixed
    shift: int
    biases: tuple[int, ...]
    weights: tuple[tuple[int, ...], ...]
    rounding: Rounding | None = None


@dataclass(frozen=True)
class _StoredHead:
    kind: str
    inputs: tuple[int, ...]  # of its network
    settings: dict[str, Any]


@dataclass(frozen=True)
class _StoredArithmetic:
    """Mirrors core.json, apart from its format and provenance.

    Two autoencoders of all the inputs state only their `error_bits`. Any other networks have `heads`.
    """

    preprocessing: Preprocessing
    autoencoders: tuple[tuple[_StoredLayer, ...], ...]  # each network's layers
    error_bits: int | None = None
    heads: tuple[_StoredHead, ...] = ()
    categories: Categories = NO_CATEGORIES
    menu: Menu = NO_MENU


def _layer_entry(layer: Layer) -> dict[str, Any]:
    """Return a layer as core.json stores it."""
    rounding = {"rounding": asdict(layer.rounding)} if layer.rounding else {}
    return {
        **rounding,
        "weight_format": asdict(layer.weight_format),
        "output": asdict(layer.output),
        "shift": layer.shift,
        "biases": layer.biases.tolist(),
        "weights": layer.weights.tolist(),
    }


def _heads_entry(core: Core) -> dict[str, Any]:
    """Return core.json's keys for the heads: `error_bits` if both share one squared error, and otherwise `heads`."""
    if head := core.shared_squared_error:
        return {"error_bits": head.error_bits}
    heads = [{"kind": each.head.kind, "inputs": each.inputs, "settings": asdict(each.head)} for each in core.networks]
    return {"heads": heads}


def _arithmetic(core: Core) -> dict[str, Any]:
    """Return all that decides the chip's outputs, as JSON.

    The core's hash is of this, and registers and records name that hash. So an ability that a core does not use
    must add no key.
    """
    preprocessing = as_stored(core.preprocessing)
    if not core.form.collections:
        del preprocessing["words"]["collections"]
    if core.preprocessing.sources.are_the_event:
        del preprocessing["left_out"], preprocessing["summaries"]
    if not core.preprocessing.derived:
        del preprocessing["derived"]
    arithmetic = {
        "preprocessing": preprocessing,
        **_heads_entry(core),
        "autoencoders": [[_layer_entry(layer) for layer in network.layers] for network in core.networks],
    }
    if len(core.categories) > 1:
        arithmetic["categories"] = as_stored(core.categories)
    if core.menu != NO_MENU:
        arithmetic["menu"] = as_stored(core.menu)
        if not core.menu.least_pt_gev:
            del arithmetic["menu"]["least_pt_gev"]
    return arithmetic


def core_digest(core: Core) -> str:
    """Hash the core's arithmetic, whatever its file's layout or provenance."""
    return digest(_arithmetic(core))


def save_core(path: Path, core: Core, provenance: Provenance) -> None:
    """Write a core.json."""
    write_json(path, {"format": FORMAT, "trained_with": asdict(provenance), **_arithmetic(core)})


def _integer_array(name: str, values: Any, largest: int = _LARGEST_INTEGER) -> Ints:
    """Return `values` as int64, and raise ValueError if one is beyond `largest`."""
    array = np.array(values, np.int64)
    if np.abs(array.astype(float)).max() > largest:
        raise ValueError(f"{name} must be whole numbers up to 2**{largest.bit_length() - 1}")
    return array


def _read_layer(stored: _StoredLayer) -> Layer:
    weights = _integer_array("weights", stored.weights)
    biases = _integer_array("biases", stored.biases, _LARGEST_BIAS if stored.rounding else _LARGEST_INTEGER)
    return Layer(weights, biases, stored.shift, stored.weight_format, stored.output, stored.rounding)


def _read_heads(stored: _StoredArithmetic) -> list[tuple[tuple[int, ...], Head]]:
    """Return each network's inputs and head."""
    if stored.error_bits is not None:
        every_input = tuple(range(stored.preprocessing.n_inputs))
        return [(every_input, SquaredError(stored.error_bits))] * len(stored.autoencoders)
    if len(stored.heads) != len(stored.autoencoders):
        raise KeyError("error_bits")
    for each in stored.heads:
        if each.kind not in HEADS:
            raise ValueError(f"there is no head '{each.kind}'; {suggestion(each.kind, list(HEADS))}")
    return [(each.inputs, parse(HEADS[each.kind], each.settings, "heads", "settings")) for each in stored.heads]


def load_core(path: Path) -> tuple[Core, Provenance]:
    """Read and check a core.json of any format."""
    document = read_json(path, FORMAT)
    with stored_fields(path, "restore it, or run `doubleae train`"):
        migrate_core(document)
        del document["format"]
        provenance = parse(Provenance, document.pop("trained_with"), "trained_with", strict=False)
        stored = parse(_StoredArithmetic, document)
        for table in stored.preprocessing.tables:
            _integer_array("tables", table)
        networks = tuple(
            FrozenNetwork(inputs, tuple(map(_read_layer, layers)), head)
            for layers, (inputs, head) in zip(stored.autoencoders, _read_heads(stored), strict=True)
        )
        core = Core(stored.preprocessing, networks, stored.categories, stored.menu)
        if [len(end) for end in provenance.word_range] != [core.form.n_inputs] * 2:
            raise ValueError(f"trained_with.word_range must have two rows of {core.form.n_inputs} words")
        return core, provenance
