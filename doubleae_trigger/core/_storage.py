"""core.json, the stored form of the frozen core."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._files import digest, read_json, stored_fields, write_json
from doubleae_trigger.base._fixed import Fixed
from doubleae_trigger.base._settings import Settings, from_table
from doubleae_trigger.core._frozen import Core, Layer
from doubleae_trigger.core._tables import Preprocessing
from doubleae_trigger.design._file import BEFORE_CORE_FORMAT_3, BEFORE_FORMAT_2
from doubleae_trigger.events._categories import NO_CATEGORIES, Categories
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._menu import NO_MENU, Menu
from doubleae_trigger.events._summaries import Summary
from doubleae_trigger.readers._locations import Location

# Version 2 adds categories, a layout and a veto.
# Version 3 adds the choice of inputs, empty crossings, the sample's version, and weighted or simulated files.
FORMAT = 3
FORMER_SAMPLE, SAMPLE_VERSION = 1, 2  # of the shipped lepton-filtered sample


@dataclass(frozen=True)
class BackgroundFile:
    """A file that the core was trained or calibrated on: where it was, seen from the project, and what it held."""

    path: str
    events: int
    words_sha256: str
    split: str = ""  # train, valid or test, where its data set's own splits were kept to
    weights_sha256: str = ""  # empty where each event counted once
    simulated: bool = False  # what is not known to be is taken for collision data

    @property
    def name(self) -> str:
        return Location.of(self.path).path.name

    @property
    def content(self) -> str:
        """Names its events with their weights."""
        return self.words_sha256 + self.weights_sha256

    def entry(self) -> dict[str, str | int]:
        """Without the keys of format 3, where they say nothing."""
        return {
            key: value for key, value in asdict(self).items() if value or key not in ("weights_sha256", "simulated")
        }


@dataclass(frozen=True)
class Provenance:
    settings: Settings
    background: tuple[BackgroundFile, ...]  # empty for the shipped sample
    words_sha256: str  # of the training and validation events
    word_range: tuple[tuple[int, ...], ...]  # the least and the largest of each word in training
    sample_version: int = SAMPLE_VERSION  # the one that was shipped when it was trained

    @property
    def simulated(self) -> bool:
        """Whether no signal can have been in training."""
        return all(file.simulated for file in self.background)


def _arithmetic(core: Core) -> dict[str, Any]:
    def layer_fields(layer: Layer) -> dict[str, Any]:
        return {
            "weight_format": asdict(layer.weight_format),
            "output": asdict(layer.output),
            "shift": layer.shift,
            "biases": layer.biases.tolist(),
            "weights": layer.weights.tolist(),
        }

    preprocessing = asdict(core.preprocessing)
    if not core.form.collections:
        del preprocessing["words"]["collections"]
    if core.preprocessing.sources.are_the_event:
        del preprocessing["left_out"], preprocessing["summaries"]
    menu = asdict(core.menu)
    if not core.menu.least_pt_gev:
        del menu["least_pt_gev"]
    return {
        "preprocessing": preprocessing,
        "error_bits": core.error_bits,
        "autoencoders": [[layer_fields(layer) for layer in layers] for layers in core.autoencoders],
        **({"categories": asdict(core.categories)} if len(core.categories) > 1 else {}),
        **({"menu": menu} if core.menu != NO_MENU else {}),
    }


def core_digest(core: Core) -> str:
    """Names the arithmetic, whatever the file's layout or provenance."""
    return digest(_arithmetic(core))


def save_core(path: Path, core: Core, provenance: Provenance) -> None:
    """A core of an earlier release keeps its version."""
    trained = {**asdict(provenance), "background": [file.entry() for file in provenance.background]}
    version = FORMAT
    if provenance.sample_version == FORMER_SAMPLE:
        del trained["sample_version"]
        version = 2 if len(core.categories) > 1 or core.form.collections or core.menu.veto else 1
    write_json(path, {"format": version, "trained_with": trained, **_arithmetic(core)})


def _integers(name: str, values: Any) -> Ints:
    array = np.array(values)
    if array.dtype.kind != "i" or np.abs(array.astype(float)).max() > 2**24:
        raise ValueError(f"{name} must be whole numbers up to 2**24")
    return array.astype(np.int64)


def _layer(fields: dict[str, Any]) -> Layer:
    return Layer(
        _integers("weights", fields["weights"]),
        _integers("biases", fields["biases"]),
        _integers("shift", fields["shift"]).item(),
        from_table(Fixed, fields["weight_format"], "weight_format."),
        from_table(Fixed, fields["output"], "output."),
    )


def load_core(path: Path) -> tuple[Core, Provenance]:
    document = read_json(path, FORMAT)
    with stored_fields(path, "restore it, or run `doubleae train`"):
        stored = document["preprocessing"]
        preprocessing = Preprocessing(
            from_table(WordFormat, stored["words"], "words."),
            pt_table_bits=_integers("pt_table_bits", stored["pt_table_bits"]).item(),
            angle_table_bits=_integers("angle_table_bits", stored["angle_table_bits"]).item(),
            fraction_bits=_integers("fraction_bits", stored["fraction_bits"]).item(),
            tables=tuple(tuple(_integers("tables", table).tolist()) for table in stored["tables"]),
            table_of_input=tuple(_integers("table_of_input", stored["table_of_input"]).tolist()),
            left_out=tuple(_integers("left_out", at).item() for at in stored.get("left_out", ())),
            summaries=tuple(from_table(Summary, each, "summaries.") for each in stored.get("summaries", ())),
        )
        autoencoders = tuple(tuple(map(_layer, layers)) for layers in document["autoencoders"])
        categories = from_table(Categories, document.get("categories", asdict(NO_CATEGORIES)), "categories.")
        menu = from_table(Menu, document.get("menu", {}), "menu.")
        error_bits = _integers("error_bits", document["error_bits"]).item()
        core = Core(preprocessing, autoencoders, error_bits, categories, menu)
        trained = document["trained_with"]
        background = tuple(from_table(BackgroundFile, entry) for entry in trained["background"])
        ends = _integers("word_range", trained["word_range"]).reshape(2, core.form.n_inputs)
        low, high = (tuple(end) for end in ends.tolist())
        settings = BEFORE_FORMAT_2 | BEFORE_CORE_FORMAT_3 | dict(trained["settings"])
        if (sample := trained.get("sample_version", FORMER_SAMPLE)) not in (FORMER_SAMPLE, SAMPLE_VERSION):
            raise ValueError(f"trained_with.sample_version must be {FORMER_SAMPLE} or {SAMPLE_VERSION}")
        return core, Provenance(settings, background, str(trained["words_sha256"]), (low, high), sample)
