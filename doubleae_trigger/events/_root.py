"""Reader for CMS NanoAOD and other flat ROOT trees."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._settings import suggestion
from doubleae_trigger.events._adc2021 import ADC2021, MET
from doubleae_trigger.events._layout import FIELDS, Floats
from doubleae_trigger.events._options import ReadOptions
from doubleae_trigger.events._source import BATCH_EVENTS, MAX_OBJECTS, RawBatch, Source, spans

_NANOAOD_IDENTIFIERS = ("run", "luminosityBlock", "event")
_NANOAOD_MET = ("MET", "PFMET")  # renamed in NanoAODv13
_BLOCK_EVENTS = 8 * BATCH_EVENTS


def _open(path: Path) -> Any:
    import uproot

    # An open stream keeps uproot from reading a name as a URL or as "file:object".
    return uproot.open(path.open("rb"), array_cache=None)


@dataclass(frozen=True)
class RootSource(Source):
    tree: str
    branches: tuple[tuple[str, ...], ...]  # for each collection; empty where the tree has none
    identifiers: tuple[str, ...]

    def _padded(self, names: tuple[str, ...], columns: list[Any]) -> Floats:
        import awkward as ak

        columns = [column[:, None] if column.ndim == 1 else column for column in columns]
        counts = [np.asarray(ak.num(column)) for column in columns]
        if any(column.ndim != 2 for column in columns) or any((count != counts[0]).any() for count in counts):
            raise InputError(f"{self.path}: {', '.join(names)} are not flat lists of one length; check [events]")
        width = max(int(counts[0].max()), 1)
        if width > MAX_OBJECTS:
            raise InputError(f"{self.path}: {names[0]} has {width} objects in an event; the limit is {MAX_OBJECTS}")
        padded = np.zeros((len(counts[0]), width, len(columns)))
        padded[np.arange(width) < counts[0][:, None]] = np.stack([np.asarray(ak.flatten(c)) for c in columns], axis=1)
        return padded

    def _batch(self, arrays: dict[str, Any]) -> RawBatch:
        parts, classes = [], []
        for collection, names in zip(ADC2021.layout, self.branches, strict=True):
            if names:
                part = self._padded(names, [arrays[name] for name in names])
                parts.append(np.insert(part, 1, 0.0, axis=2) if collection is MET else part)
                classes.append(np.full(part.shape[:2], float(collection.class_code)))
        identifiers = {name: np.asarray(arrays[name]) for name in self.identifiers}
        return RawBatch(np.concatenate(parts, axis=1), np.concatenate(classes, axis=1), identifiers, True)

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        names = {name for group in (*self.branches, self.identifiers) for name in group}
        with _open(self.path) as file:
            tree = file[self.tree]
            for first, last in spans(start, stop, _BLOCK_EVENTS):
                # By name, not through `arrays`, which would evaluate a name as an expression.
                block = {name: tree[name].array(entry_start=first, entry_stop=last) for name in names}
                for low, high in spans(0, last - first, BATCH_EVENTS):
                    yield self._batch({name: values[low:high] for name, values in block.items()})


def _choose_tree(path: Path, file: Any, wanted: str) -> str:
    trees = [name for name, kind in file.classnames(cycle=False).items() if kind in ("TTree", "ROOT::RNTuple")]
    for name in (wanted, "Events"):
        if name in trees and (name == wanted or not wanted):
            return name
    if len(trees) != 1:
        raise InputError(f"{path} holds the trees [{', '.join(trees)}]; name one with events.dataset in design.toml")
    return str(trees[0])


def open_root(path: Path, options: ReadOptions) -> Source:
    with _open(path) as file:
        name = _choose_tree(path, file, options.dataset)
        present, n_events = list(file[name].keys()), file[name].num_entries
    branches = tuple(getattr(options, collection.name) for collection in ADC2021.layout)
    mapped = any(branches)
    if not mapped:
        met = next((prefix for prefix in _NANOAOD_MET if f"{prefix}_pt" in present), _NANOAOD_MET[0])
        objects = (tuple(f"{c.name.capitalize()}_{field}" for field in FIELDS) for c in ADC2021.layout[1:])
        branches = ((f"{met}_pt", f"{met}_phi"), *objects)
    identifiers = options.identifiers or tuple(key for key in _NANOAOD_IDENTIFIERS if key in present)
    settings = [collection.name for collection in ADC2021.layout] + ["identifiers"]
    for key, group in zip(settings, (*branches, identifiers), strict=True):
        for branch in group:
            if branch not in present:
                raise InputError(
                    f"{path}: the tree {name} has no branch '{branch}'; name its branches with events.{key} "
                    f"in design.toml ({suggestion(branch, present)[:200]})"
                )
    kind = "ROOT tree" if mapped else "CMS NanoAOD"
    return RootSource(path, f"{kind}, {name}", n_events, name, branches, identifiers)
