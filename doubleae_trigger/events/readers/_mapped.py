"""Lays out the arrays that the mapping has chosen as batches of zero-padded objects, whatever container held them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Bools, InputError, Ints, spans
from doubleae_trigger.events import FIELDS, SINGLES, WordFormat, class_code
from doubleae_trigger.events.readers._formats import Format, Objects
from doubleae_trigger.events.readers._options import fields_of
from doubleae_trigger.events.readers._source import MAX_OBJECTS, PILEUP, WEIGHT, RawBatch, Source
from doubleae_trigger.events.readers._store import Entry, Place, Store

Values = NDArray[Any]
_NINES = (999, 9_999, 99_999, 999_999)


@dataclass(frozen=True)
class Column:
    """Holds a branch over some events: its flat values, and how many each event has. A plain number counts as one."""

    values: Values  # masked where one is missing
    counts: Ints

    @classmethod
    def of_array(cls, array: Any) -> "Column | None":
        """Flatten a NumPy or an Awkward array, or return None unless it holds numbers or flat lists of them."""
        if isinstance(array, np.ndarray) and array.dtype != object:
            values, counts = array.reshape(-1), np.full(len(array), math.prod(array.shape[1:]))
        else:
            import awkward as ak

            array = ak.Array(array.tolist()) if isinstance(array, np.ndarray) else array
            if array.ndim > 2 or array.fields:
                return None
            is_flat = array.ndim == 1
            values = ak.to_numpy(array if is_flat else ak.flatten(array))
            counts = np.ones(len(array), int) if is_flat else np.ma.filled(ak.to_numpy(ak.num(array)), 0)
        if array.ndim > 2 or values.dtype.kind not in "biuf":
            return None
        return cls(values if np.ma.is_masked(values) else np.ma.getdata(values), counts)

    def batches(self, n_events: int) -> Iterator["Column"]:
        """Cut the column into pieces of so many events."""
        ends = np.append(0, np.cumsum(self.counts))
        for first, last in spans(0, len(self.counts), n_events):
            yield Column(self.values[ends[first] : ends[last]], self.counts[first:last])


def _with_nan(values: Values) -> Values:
    """Return the values with NaN in place of each that is missing."""
    return np.ma.filled(values.astype(np.float64), np.nan) if np.ma.isMaskedArray(values) else values


@dataclass(frozen=True, eq=False)
class EventArray:
    """Describes an array that holds whole events."""

    entry: Entry
    shape: tuple[int, ...]  # of an event, as objects and columns
    classes: Ints | None  # of each slot; None if those are ADC2021's, or the last column has them
    columns: tuple[str, ...]  # events.columns

    def raw_batch(self, rows: Values) -> RawBatch:
        """Turn rows of the array into a batch, with pT, eta and phi in that order."""
        particles = rows.reshape(len(rows), *self.shape)
        classes = self.classes
        if classes is None and self.shape[1] == 4:
            particles, classes = particles[..., :3], particles[..., 3]
        if self.columns != FIELDS:
            particles = particles[..., [*map(self.columns.index, FIELDS), *range(3, particles.shape[2])]]
        return RawBatch(particles, classes, grouped_by_reader=self.classes is not None)


def _is_an_object(objects: Objects, fields: list[Values]) -> Bools | None:
    """Mark the entries that are objects and not padding, or return None if all are.

    Padding has no pT or a pT of 0, or the same filler in all fields, such as NaN or -999. Of MET, which may be 0 and
    must not be NaN, only a filler of nines counts.
    """
    first, *angles = map(_with_nan, fields[: len(objects.branches)])
    is_polar = objects.coordinates[:1] != ("x",)
    if not angles or objects.steps:  # A Level-1 muon can have a pT of 0.
        return None
    second, last = angles[0], angles[-1]
    if is_polar and (first > 0).all() and last.max(initial=0) < _NINES[0]:
        return None
    is_uniform = (first == second) & (first == last)
    is_filler = is_uniform & np.isin(np.abs(first), _NINES)
    if objects.kind != "met":
        is_filler |= (is_uniform & (first <= 0)) | (np.isnan(first) & np.isnan(second) & np.isnan(last))
        is_filler |= np.ma.getmaskarray(fields[0])
        if is_polar:
            has_no_angles = (last <= -9) | ((second == 0) & (last == 0))
            is_filler |= (first == 0) | ((first <= -1) & (first == np.rint(first)) & has_no_angles)
    return np.asarray(~is_filler)


def _convert_fields(objects: Objects, fields: list[Values]) -> list[Values]:
    """Convert other coordinates to pT, eta and phi, or scaled values back to the Global Trigger's integers.

    Fields that `objects` describes as neither are returned as they are.
    """
    if objects.kind == "taken":
        return [np.abs(np.sign(fields[0].astype(np.float64))) if fields[0].dtype.kind == "f" else fields[0] != 0]
    if objects.coordinates:
        import vector

        momenta: Any = vector.array(
            dict(zip(objects.coordinates, (each.astype(np.float64) for each in fields), strict=True))
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            eta = [np.where(momenta.rho == 0, 0, momenta.eta)] if len(fields) == 3 else []
        return [momenta.rho, *eta, momenta.phi]
    if not objects.steps:
        return fields
    with np.errstate(invalid="ignore"):
        if len(fields) > 1:
            fields[-1] = fields[-1] % math.tau
        codes = [np.rint(values / step) for values, step in zip(fields, objects.steps, strict=True)]
    pt_offset = 1 if objects.kind == "muon" else 0  # the trigger's code for a muon's pT is one more than its steps
    return [codes[0] + pt_offset, *codes[1:]]


def _side_by_side(first: RawBatch, second: RawBatch) -> RawBatch:
    """Join the objects of an array of whole events with further collections of the same events."""
    n_fields = max(raw.particles.shape[2] for raw in (first, second))
    parts = [np.pad(raw.particles, ((0, 0), (0, 0), (0, n_fields - raw.particles.shape[2]))) for raw in (first, second)]
    leading = first.class_codes.shape[:-1]
    classes = np.hstack([first.class_codes, np.broadcast_to(second.class_codes, (*leading, parts[1].shape[1]))])
    return RawBatch(np.hstack(parts), classes, grouped_by_reader=not leading, names=second.names)


def _field_names(objects: Objects) -> tuple[str, ...]:
    """Return what the file calls each field of these objects, for messages. A field that they lack is ""."""
    names = dict(zip(fields_of(objects.kind), objects.branches, strict=True))
    if objects.coordinates:
        return *(" or ".join(objects.branches),) * 3, *objects.further
    return *(names.get(index, "") for index in range(3)), *objects.further


@dataclass(frozen=True, eq=False)
class MappedSource(Source):
    """Reads events from a container: from an array of whole events, from the branches that `format` names, or both."""

    store: Store
    form: WordFormat
    array: EventArray | None = None
    format: Format = field(default_factory=lambda: Format("", ()))
    identifiers: dict[str, str] = field(default_factory=dict)  # for each identifier, the name of its branch
    branches: dict[str, tuple[Entry, ...]] = field(default_factory=dict)  # with several, each is one slot
    met_entry: str = "only"  # events.met_entry

    @cached_property
    def entries(self) -> list[Entry]:
        """List all that is read."""
        whole = [self.array.entry] if self.array else []
        return [*whole, *(entry for entries in self.branches.values() for entry in entries)]

    @property
    def shard_events(self) -> int:
        unit = self.entries[0].unit_rows if self.entries else 1
        return unit * max(1, self.store.shard_events // unit)

    @property
    def unit_is_known(self) -> bool:
        return self.format.hardware

    def _column(self, name: str, block: dict[Place, Any]) -> Column:
        """Return one branch of a block. Where it has an array for each slot, those are put together."""
        columns = []
        for entry in self.branches[name]:
            column = Column.of_array(entry.taken_from(block))
            if column is None:
                raise InputError(f"{self.path}: {name} holds neither numbers nor flat lists of them; check [events]")
            columns.append(column)
        if len(columns) == 1:
            return columns[0]
        if any((column.counts != 1).any() for column in columns):
            raise InputError(f"{self.path}: {name} matches several lists; choose one with [events] in design.toml")
        stack = np.ma.stack if any(np.ma.isMaskedArray(column.values) for column in columns) else np.stack
        return Column(
            stack([column.values for column in columns], axis=1).reshape(-1), len(columns) * columns[0].counts
        )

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
        masks = [np.isin(_with_nan(block[name].values), values) for name, values in objects.where]
        if (is_object := _is_an_object(objects, fields)) is not None:
            masks.append(is_object)
        fields = list(map(_with_nan, fields))
        if masks:
            kept = np.logical_and.reduce(masks)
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
        values = _with_nan(column.values) if name in (WEIGHT, PILEUP) else column.values
        if name == WEIGHT and column.counts.all():  # of several, the first is the nominal one
            values = values[np.cumsum(column.counts) - column.counts]
        elif (column.counts != 1).any() or np.ma.isMaskedArray(values):
            key = name if name in (WEIGHT, PILEUP) else "identifiers"
            raise InputError(
                f"{self.path}: {self.identifiers[name]} is not one number for each event; "
                f"correct it, or name another with events.{key} in design.toml"
            )
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def _padded_objects(self, block: dict[str, Column], start: int) -> RawBatch:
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
            for plane, values in zip((*fields_of(objects.kind), *range(3, len(fields))), fields, strict=True):
                planes[plane][places] = values
            column += width
        names = {class_code(objects.kind, self.form.kinds): _field_names(objects) for objects in self.format.objects}
        particles = planes.reshape(-1, column, n_events).T
        return RawBatch(particles, np.repeat(list(names), widths), grouped_by_reader=True, names=names)

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield events `start` to `stop` in batches, which are cut from the larger blocks that are read at once."""
        size = self.store.batch_events
        for block in self.store.read(self.entries, start, stop) if start < stop else ():
            columns = {name: self._column(name, block).batches(size) for name in self.branches}
            for first, last in spans(0, len(block[self.entries[0].place]), size):
                batch = {name: next(pieces) for name, pieces in columns.items()}
                parts = [self._padded_objects(batch, start)] if self.format.objects else []
                if self.array:
                    parts.insert(0, self.array.raw_batch(self.array.entry.taken_from(block)[first:last]))
                identifiers = {key: self._identifier_values(key, batch[name]) for key, name in self.identifiers.items()}
                raw = reduce(_side_by_side, parts)
                yield replace(raw, identifiers=identifiers, hardware=self.format.hardware, known_kinds=self.form.kinds)
                start += last - first
