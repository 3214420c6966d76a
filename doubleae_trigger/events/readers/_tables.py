"""Reads tables with a row for each event and lists of objects, whether ROOT or Parquet holds them."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import InputError, Ints
from doubleae_trigger.events import SINGLES, WordFormat, class_code
from doubleae_trigger.events.readers._formats import KNOWN, Format, Objects
from doubleae_trigger.events.readers._mapping import choose_format, choose_identifiers
from doubleae_trigger.events.readers._options import ReadOptions, fields_of
from doubleae_trigger.events.readers._source import (
    GENERATOR_WEIGHTS,
    MAX_OBJECTS,
    SHARD_EVENTS,
    WEIGHT,
    RawBatch,
    Source,
    weight_notes,
)

Values = NDArray[Any]
_LAST_SEPARATOR = re.compile(r"[._:](?=[^._:]+$)")


@dataclass(frozen=True)
class Column:
    """Holds a branch over some events: its flat values, and how many each event has. A plain number counts as one."""

    values: Values
    counts: Ints


@dataclass(frozen=True)
class Table(ABC):
    """Gives the branches of a file as columns, without knowing what they mean."""

    path: Path
    description: str
    n_events: int
    places: dict[str, tuple[str, ...]]  # for each name of a branch, where the file has it

    @property
    def shard_events(self) -> int:
        """Return how many consecutive events one worker should read."""
        return SHARD_EVENTS

    @abstractmethod
    def read(self, start: int, stop: int) -> Iterator[dict[str, Column]]:
        """Yield events `start` to `stop` in batches, each with a `Column` for every branch in `places`."""

    def not_numbers_error(self, name: str) -> InputError:
        return InputError(f"{self.path}: {name} holds neither numbers nor flat lists of them; check [events]")

    def awkward_column(self, name: str, array: Any) -> Column:
        """Flatten an Awkward array of numbers, or of lists of them, into a `Column`.

        Missing values, such as padding leaves, are dropped.
        """
        import awkward as ak

        lists = array[:, None] if array.ndim == 1 else array
        if lists.ndim != 2:
            raise self.not_numbers_error(name)
        lists = ak.drop_none(lists, 1)
        values = np.asarray(ak.flatten(lists))
        if values.dtype.kind not in "biuf":
            raise self.not_numbers_error(name)
        return Column(values, np.asarray(ak.fill_none(ak.num(lists), 0)))


def _convert_fields(objects: Objects, fields: list[Values]) -> list[Values]:
    """Convert Cartesian components to pT, eta and phi, or scaled values back to the Global Trigger's integers.

    Fields that `objects` describes as neither are returned as they are.
    """
    if objects.cartesian:
        x, y, *z = (values.astype(np.float64) for values in fields)
        pt = np.hypot(x, y)
        eta = [np.arcsinh(each / np.where(pt > 0, pt, 1)) for each in z]
        return [pt, *eta, np.arctan2(y, x)]
    if not objects.steps:
        return fields
    with np.errstate(invalid="ignore"):
        if len(fields) > 1:
            fields[-1] = fields[-1] % math.tau
        codes = [np.rint(values / step) for values, step in zip(fields, objects.steps, strict=True)]
    pt_offset = 1 if objects.kind == "muon" else 0  # the trigger's code for a muon's pT is one more than its steps
    return [codes[0] + pt_offset, *codes[1:]]


def _field_names(objects: Objects) -> tuple[str, ...]:
    """Return what the file calls each field of these objects, for messages. A field that they lack is ""."""
    names = dict(zip(fields_of(objects.kind), objects.branches, strict=True))
    if objects.cartesian:
        return *(" or ".join(objects.branches),) * 3, *objects.further
    return *(names.get(field, "") for field in range(3)), *objects.further


@dataclass(frozen=True)
class TableSource(Source):
    """Reads events from a table, with the objects in the branches that `format` names."""

    table: Table
    format: Format
    identifiers: dict[str, str]  # for each identifier, the name of its branch
    met_entry: str  # events.met_entry
    form: WordFormat

    @property
    def shard_events(self) -> int:
        return self.table.shard_events

    @property
    def unit_is_known(self) -> bool:
        return self.format.hardware

    def _choose_met_entries(self, objects: Objects, counts: Ints, start: int) -> Ints:
        """Return the flat index of each event's first or last MET, as events.met_entry says, where some have several.

        Raise InputError if that setting is "only", or if the objects are another kind of which an event has one.
        """
        if objects.kind != "met" or self.met_entry == "only":
            event = int(np.argmax(counts > 1))
            remedy = "events.where" + (" or events.met_entry" if objects.kind == "met" else "")
            raise InputError(
                f"{self.path}, event {start + event}: {objects.branches[0]} has {counts[event]} entries, "
                f"and an event has one {objects.kind.replace('met', 'MET')}; choose it with {remedy} in design.toml"
            )
        ends = np.cumsum(counts)
        entries = ends - counts if self.met_entry == "first" else ends - 1
        return np.asarray(entries[counts > 0])

    def _select_objects(self, objects: Objects, block: dict[str, Column], start: int) -> tuple[list[Values], Ints]:
        """Return the flat fields of one kind's objects that pass their filters, and how many each event has.

        The fields are converted to pT, eta and phi, or to the trigger's integers. `start` numbers events in messages.
        """
        fields = [block[name].values for name in (*objects.branches, *objects.further)]
        counts = block[objects.branches[0]].counts
        if any(not np.array_equal(block[name].counts, counts) for name in objects.needed_branches[1:]):
            names = ", ".join(objects.needed_branches)
            raise InputError(f"{self.path}: {names} are not flat lists of one length; check [events]")
        if objects.where:
            kept = np.logical_and.reduce([np.isin(block[name].values, values) for name, values in objects.where])
            counts = np.bincount(np.repeat(np.arange(len(counts)), counts)[kept], minlength=len(counts))
            fields = [values[kept] for values in fields]
        if objects.kind in SINGLES and counts.max() > 1:
            entries = self._choose_met_entries(objects, counts, start)
            fields = [values[entries] for values in fields]
            counts = np.minimum(counts, 1)
        most = counts.max()
        if most > MAX_OBJECTS:
            name = objects.branches[0]
            raise InputError(f"{self.path}: {name} has {most} objects in an event; the limit is {MAX_OBJECTS}")
        n_kinematic = len(objects.branches)
        return [*_convert_fields(objects, fields[:n_kinematic]), *fields[n_kinematic:]], counts

    def _identifier_values(self, name: str, column: Column) -> Values:
        """Return an identifier's one value for each event, or raise InputError. Of several weights, take the first."""
        if name == WEIGHT and column.counts.all():  # of several, the first is the nominal one
            return np.asarray(column.values[np.cumsum(column.counts) - column.counts])
        if (column.counts != 1).any():
            raise InputError(f"{self.path}: {self.identifiers[name]} is not one number for each event; check [events]")
        return column.values

    def _raw_batch(self, block: dict[str, Column], start: int) -> RawBatch:
        """Lay out a block's objects in a zero-padded array (events, slots, fields), with each kind's slots together."""
        selected = [self._select_objects(objects, block, start) for objects in self.format.objects]
        widths = [max(int(counts.max()), 1) for _, counts in selected]
        n_events = len(selected[0][1])
        narrowest = np.int16 if self.format.hardware else np.float64
        dtype = np.result_type(narrowest, *(values.dtype for fields, _ in selected for values in fields))
        # With the events innermost, every later step works on long runs of one value.
        planes = np.zeros((self.form.n_fields, sum(widths) * n_events), dtype)
        column = 0
        for objects, (fields, counts), width in zip(self.format.objects, selected, widths, strict=True):
            # Object k of an event goes to (column + k) * n_events + event.
            firsts = (column - (np.cumsum(counts) - counts)) * n_events + np.arange(n_events)
            places = np.repeat(firsts, counts) + np.arange(len(fields[0])) * n_events
            for field, values in zip((*fields_of(objects.kind), *range(3, len(fields))), fields, strict=True):
                planes[field][places] = values
            column += width
        names = {class_code(objects.kind, self.form.kinds): _field_names(objects) for objects in self.format.objects}
        return RawBatch(
            planes.reshape(-1, column, n_events).T,
            np.repeat(list(names), widths),
            {name: self._identifier_values(name, block[branch]) for name, branch in self.identifiers.items()},
            grouped_by_reader=True,
            hardware=self.format.hardware,
            names=names,
            known_kinds=self.form.kinds,
        )

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield the table's events `start` to `stop` as batches of zero-padded objects."""
        for block in self.table.read(start, stop):
            raw = self._raw_batch(block, start)
            yield raw
            start += len(raw.particles)


def _with_spellings(places: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Return `places` with each name also under its other spellings, so that Jet.pt, Jet_pt and Jet:pt all serve."""
    spellings = {}
    for separator in "._:":
        for name, place in places.items():
            spellings[_LAST_SEPARATOR.sub(separator, name)] = place
    return spellings | places


def table_source(table: Table, options: ReadOptions, form: WordFormat) -> Source:
    """Choose a table's format and identifiers, and return a source that reads only the branches that `form` needs."""
    table = replace(table, places=_with_spellings(table.places))
    chosen, notes = choose_format(table.path, table.places, options, form)
    identifiers = choose_identifiers(table.path, table.places, options, chosen)
    kinds = tuple(objects.kind for objects in chosen.objects)
    wanted = tuple(objects for objects in chosen.objects if form.find(objects.kind))
    if not wanted:
        raise InputError(
            f"{table.path} gives {', '.join(kinds) or 'no objects'}, and none of the layout's; check [events]"
        )
    names = [*(name for objects in wanted for name in objects.needed_branches), *identifiers.values()]
    return TableSource(
        table.path,
        f"{chosen.title}, {table.description}",
        table.n_events,
        replace(table, places={name: table.places[name] for name in names}),
        replace(chosen, objects=wanted),
        identifiers,
        options.met_entry,
        form,
        kinds=kinds,
        simulated=chosen.title == KNOWN["delphes"].title or any(name in table.places for name in GENERATOR_WEIGHTS),
        notes=(*notes, *weight_notes(identifiers.get(WEIGHT, ""), options.weight)),
    )
