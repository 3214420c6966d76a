"""Writes and reads scores, in a file or in memory: a row for each event, and the run's registers and counters."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.abcd import Tally, Thresholds, weights_of
from doubleae_trigger.abcd.estimation import Run, Selection
from doubleae_trigger.base import (
    InputError,
    Ints,
    OutputKind,
    check_format,
    check_readable,
    printable,
    require_file,
    spans,
    stored_fields,
    suggestion,
)
from doubleae_trigger.events import KINEMATICS, WordFormat, own_features
from doubleae_trigger.events.readers import (
    MAX_EVENTS,
    NO_WEIGHT,
    SHARD_EVENTS,
    WEIGHT,
    check_total_weight,
    check_weights,
)
from doubleae_trigger.model import N_REGIONS, Registers, regions_by_category
from doubleae_trigger.project import PREVIOUS, Trained

FORMAT = 2
_COLUMNS: dict[str, type[np.generic]] = {"loss1": np.int32, "loss2": np.int32} | dict.fromkeys(
    ("selected", "category", "region", "accept"), np.uint8
)
Columns = dict[str, NDArray[Any]]  # each has a value for each event
_MOST_DOUBTS = 20
_IDENTIFIER = "identifier"  # an attribute of each dataset that `score` took from the events, under any name


class HeldScores(Columns):
    """Holds the datasets and attributes of a scores file in memory. `name` stands for its path in messages."""

    def __init__(self, name: str, columns: Columns, attrs: Mapping[str, object]) -> None:
        super().__init__(columns)
        self.name = name
        self.attrs = attrs

    def __str__(self) -> str:
        return self.name


Scores = Path | HeldScores


def column_types(form: WordFormat, *, kinematics: bool) -> dict[str, type[np.generic]]:
    """Return the NumPy type of each dataset that `score` writes, with or without those of the kinematics."""
    types = dict(_COLUMNS)
    if kinematics:
        for name in KINEMATICS:
            types[name] = np.uint8 if name.startswith("n_") else np.float32
        types |= {name: values.dtype.type for name, values in own_features(form.empty(), form).items()}
    return types


def run_attributes(trained: Trained, counts: Ints, doubts: Sequence[str]) -> dict[str, object]:
    """Return a scores file's attributes: its format, core, working point, registers, region counts and any doubts."""
    attributes = {"format": FORMAT, "core_sha256": trained.core_sha256, "working_point": trained.calibration.label}
    attributes |= {**trained.registers.entry(), "counts": counts.sum(axis=0), "category_counts": counts}
    return attributes | ({"doubts": printable("\n".join(doubts[:_MOST_DOUBTS]))} if doubts else {})


def _was_written_by_score(path: Path) -> bool:
    """Say whether a file holds nothing but what `score` can make again.

    A file from readout has fewer rows than it counted, or no counts. One that a user has added to has other datasets.
    """
    with h5py.File(path, "r", locking=False) as file:
        n_rows = len(file["loss1"])
        ours = (*_COLUMNS, *KINEMATICS)
        has_only_columns = all(name in ours or _IDENTIFIER in file[name].attrs for name in file)
        is_whole = {"selected", "region", "accept"} <= set(file) and n_rows >= np.sum(file.attrs["counts"])
        return bool(has_only_columns and is_whole and "core_sha256" in file.attrs)


SCORES = OutputKind("a scores file that `doubleae score` wrote", _was_written_by_score)


class ScoresWriter:
    """Fills an open HDF5 file with the scores of a known number of events, a batch at a time."""

    def __init__(self, file: Any, n_events: int, columns: Mapping[str, type[np.generic]]) -> None:
        self._file = file
        self._n_events = n_events
        self._written = 0
        self._columns = columns
        for name, dtype in self._columns.items():
            file.create_dataset(name, (n_events,), dtype)
            if name not in (*_COLUMNS, *KINEMATICS):
                file[name].attrs[_IDENTIFIER] = True

    def append(self, columns: Columns, identifiers: Mapping[str, Ints]) -> None:
        """Write the next batch's columns and identifiers. An identifier's dataset is made when it first appears."""
        rows = slice(self._written, self._written + len(columns["accept"]))
        for name, values in identifiers.items():
            if name in self._columns:
                raise InputError(f"an identifier cannot be called '{name}'; change events.identifiers in design.toml")
            if name not in self._file:
                dtype: np.dtype[Any] = np.dtype(np.int64)
                if values.dtype == np.uint64:
                    dtype = values.dtype
                elif values.dtype.kind == "f":
                    dtype = np.dtype(float)
                # Rows from a file without this identifier keep all bits set.
                self._file.create_dataset(name, (self._n_events,), dtype, fillvalue=np.array(-1).astype(dtype))
                self._file[name].attrs[_IDENTIFIER] = True
            self._file[name][rows] = values
        for name, kind in self._columns.items():
            self._file[name][rows] = columns[name].astype(kind, copy=False)
        self._written = rows.stop

    def finish(self, attributes: Mapping[str, object]) -> None:
        """Store the run's attributes. Raise InputError if the events written are not as many as were declared."""
        if self._written != self._n_events:
            raise InputError(
                f"the files declared {self._n_events:,} events and gave {self._written:,}; score them again"
            )
        self._file.attrs.update(attributes)


@contextmanager
def _open_scores(path: Scores, core_sha256: str | None = None) -> Iterator[Any]:
    """Yield an open scores file, or the scores in memory, once its format and any given core's hash are checked.

    A missing or damaged field that the block meets becomes an InputError.
    """
    if isinstance(path, Path):
        require_file(path)
    with (
        stored_fields(path, "score the events again"),
        h5py.File(path, "r", locking=False) if isinstance(path, Path) else nullcontext(path) as file,
    ):
        check_format(path, np.asarray(file.attrs.get("format", FORMAT)).item(), FORMAT)
        if core_sha256 and file.attrs.get("core_sha256", core_sha256) != core_sha256:
            raise InputError(
                f"{path} was scored by another core than this project's; give the project of that core, which "
                f"`doubleae train` keeps in {PREVIOUS}/, or score the events again"
            )
        yield file


def _read_pieces(path: Scores, file: Any, flag: str, n_categories: int, others: Sequence[str]) -> Iterator[Columns]:
    """Check the datasets, and yield the losses, category, any region and the `others`, a piece of the file at a time.

    Only the rows in which the dataset `flag` is set are kept, or all rows if there is no such dataset.
    """
    integers = ["loss1", "loss2", *(name for name in ("category", "region", flag) if name in file)]
    required = [*integers, "category"] if n_categories > 1 else integers
    for name in (*required, *others):
        if name not in file:
            if name in KINEMATICS:
                remedy = "run `doubleae score --kinematics`"
            elif name in _COLUMNS:
                remedy = "give a file that `doubleae score` wrote"
            else:
                remedy = suggestion(name, list(file))
            raise InputError(f"{path} has no dataset '{name}'; {remedy}")
    n_events = len(file["loss1"])
    for name in (*integers, *others):
        kinds, kind = ("iub", "whole number") if name in integers else ("iubf", "number")
        if n_events > MAX_EVENTS or file[name].shape != (n_events,) or file[name].dtype.kind not in kinds:
            raise ValueError(f"{name} must hold one {kind} for each of at most {MAX_EVENTS:,} events")
        if isinstance(path, Path):
            check_readable(path, file[name])
    ranges = spans(0, n_events, SHARD_EVENTS) if n_events else [(0, 0)]  # an empty file gives one empty piece
    for first, last in ranges:
        rows = file[flag][first:last] != 0 if flag in file else slice(None)
        piece = {name: file[name][first:last][rows] for name in {*integers, *others}}
        category = piece.setdefault("category", np.zeros(len(piece["loss1"]), np.uint8))
        if ((category < 0) | (category >= n_categories)).any():
            raise ValueError(f"category must be from 0 to {n_categories - 1}")
        yield piece


def has_dataset(path: Scores, name: str) -> bool:
    with _open_scores(path) as file:
        return name in file


def _as_text(value: Any) -> str:
    """Convert an HDF5 attribute of one value to text."""
    item = np.asarray(value).item()
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def stated_run(path: Scores) -> str | None:
    """Return a scores file's run: its attribute `run`, or the one value of its dataset `run`, or else None."""
    with _open_scores(path) as file:
        if "run" in file.attrs:
            return _as_text(file.attrs["run"])
        if "run" not in file:
            return None
        if isinstance(path, Path):
            check_readable(path, file["run"])
        values = set()
        for first, last in spans(0, len(file["run"]), SHARD_EVENTS):
            values.update(np.unique(file["run"][first:last])[:2].tolist())  # two are enough to show a mix
        return str(values.pop()) if len(values) == 1 else None


def _as_ints(value: Any) -> Any:
    """Convert an HDF5 attribute to a Python int, or to nested tuples of ints."""
    array = np.asarray(value, np.int64)
    return tuple(map(_as_ints, array)) if array.ndim else array.item()


def _stored_counts(attrs: Mapping[str, Any], n_categories: int) -> Ints | None:
    """Return the region counts in a scores file's attributes, with a row for each category, or None without any.

    A file that has only the totals gives a single row. Counts that do not fit raise ValueError.
    """
    total = np.asarray(attrs["counts"], np.int64) if "counts" in attrs else None
    if total is not None and total.shape != (N_REGIONS,):
        raise ValueError("counts must have four values")
    if "category_counts" not in attrs:
        return None if total is None else total[None]
    counts = np.asarray(attrs["category_counts"], np.int64)
    if counts.shape != (n_categories, N_REGIONS) or (total is not None and (counts.sum(axis=0) != total).any()):
        raise ValueError(f"category_counts must have {n_categories} rows of four values, which add up to counts")
    return counts


def _is_column(file: Any, name: str) -> bool:
    """Say whether the file has a dataset `name` with one value for each event."""
    return name in file and "loss1" in file and np.shape(file[name]) == np.shape(file["loss1"])


@dataclass(frozen=True)
class StoredRun:
    """Holds what a scores file says of a run. A file from readout may lack some or all of its registers."""

    run: Run  # under the project's registers, where the file states none
    stated: dict[str, Any]  # by the fields of `Registers`
    regions: Ints | None

    @property
    def states_its_registers(self) -> bool:
        keys = {"threshold1", "threshold2", "prescales"}
        return self.stated.keys() >= (keys | {"further_thresholds"} if self.run.registers.further_thresholds else keys)

    def under(self, registers: Registers) -> Run:
        """Return the run with these registers in place of any that it does not state. Raise InputError if wrong."""
        run = replace(self.run, registers=replace(registers, **self.stated))
        if self.regions is not None and (self.regions != run.online_regions).any():
            raise InputError(
                f"{run.name}: its regions do not follow from {run.registers.cuts}; "
                "store the run's registers as attributes"
            )
        return run


def load_run(path: Scores, trained: Trained, selection: Selection, variables: Sequence[str]) -> StoredRun:
    """Read a scores file's accepted events, with their selection, `variables` and any kinematics."""
    n_categories = len(trained.core.categories)
    with _open_scores(path, trained.core_sha256) as file:
        stated = {key: _as_ints(file.attrs[key]) for key in vars(trained.registers) if key in file.attrs}
        registers = replace(trained.registers, **stated)
        if len(registers.thresholds) != n_categories:
            raise ValueError(f"further_thresholds must have {n_categories - 1} pairs")
        selection = selection.parsed_for(file)
        variables = list(dict.fromkeys([*variables, *(name for name in KINEMATICS if _is_column(file, name))]))
        pieces = list(_read_pieces(path, file, "accept", n_categories, [*selection.datasets, *variables]))
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        run = Run(
            str(path),
            np.stack([columns["loss1"], columns["loss2"]]).astype(np.int64),
            columns["category"].astype(np.uint8),
            registers,
            _stored_counts(file.attrs, n_categories),
            selection.passing_mask(columns),
            {name: columns[name].astype(np.float64) for name in variables},
            working_point=_as_text(file.attrs.get("working_point", "")),
            doubts=tuple(_as_text(file.attrs.get("doubts", "")).splitlines()),
            n_scored=len(file["loss1"]),
        )
    return StoredRun(run, stated, columns.get("region"))


def count_sample(
    path: Scores, trained: Trained, thresholds: Thresholds, selections: Sequence[Selection], *, whole: bool = True
) -> Tally:
    """Count all selected events of a scores file, accepted or not, shaped (selections, categories, regions).

    They count by their weights, if it has any. With `whole`, raise InputError unless the file has a row for every event
    that its counters saw, and nothing in it was doubted.
    """
    shape = len(thresholds), N_REGIONS
    counts = Tally.zeros(len(selections), *shape)
    n_rows = 0
    total = 0.0
    with _open_scores(path, trained.core_sha256) as file:
        selections = [selection.parsed_for(file) for selection in selections]
        names = [name for selection in selections for name in selection.datasets]
        is_weighted = WEIGHT in file and trained.design.events.weight != NO_WEIGHT
        for piece in _read_pieces(path, file, "selected", len(thresholds), [*names, *[WEIGHT] * is_weighted]):
            category = piece["category"].astype(np.intp)
            losses = np.stack([piece["loss1"], piece["loss2"]])
            cells = category * N_REGIONS + regions_by_category(losses, category, thresholds)
            weights = piece[WEIGHT].astype(np.float64) if is_weighted else None
            if weights is not None:
                check_weights(f"{path}, among its selected events", weights, n_rows.__add__)
                total += weights.sum()
            n_rows += len(cells)
            masks = (selection.passing_mask(piece) for selection in selections)
            rows = (slice(None) if mask is None else mask for mask in masks)
            counts += Tally.of_parts([Tally.of_cells(cells[each], shape, weights_of(weights, each)) for each in rows])
        if is_weighted:
            check_total_weight(path, total)
        stored = _stored_counts(file.attrs, len(thresholds))
        if whole and (stored is None or n_rows != stored.sum()):
            raise InputError(
                f"{path} is no whole background sample; give `background=` a file as `doubleae score` wrote it"
            )
        if whole and "doubts" in file.attrs:
            raise InputError(f"{path} cannot vouch for a prediction, since {_as_text(file.attrs['doubts'])}")
    return counts
