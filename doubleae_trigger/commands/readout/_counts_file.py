"""Reads and checks files of latched counts, which have a row for each luminosity section."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import Bools, Floats, InputError, Ints, check_format
from doubleae_trigger.commands.readout._counts_table import GROUPED_DIGITS, MAX_ROWS, CountsTable, read_table
from doubleae_trigger.model import BUS_BITS, N_REGIONS, PRESCALE_UNIT
from doubleae_trigger.project import PREVIOUS, Trained

FORMAT = 1
SECONDS_RANGE = 1e-6, 1e6
_WRAPPER_COUNTERS = ["events", "accepted", "commits"]  # the Global Trigger has none of these, and counts no categories
_TOTALS = [f"count{region}" for region in range(N_REGIONS)]
_PRESCALES = [f"prescale{region}" for region in range(N_REGIONS)]
_NUMBER = re.compile(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?")
_FACTOR = re.compile(r"[0-9]{1,8}([.,][0-9]{0,2}0*)?")
_REREAD = "it may have been read across a section's end; read it again, or leave the row out"


def run_label(text: str) -> str:
    """Undo a spreadsheet's formatting of a run number, so that 391,001 and 391001.0 both give "391001".

    Text that is no whole number is returned as it is.
    """
    if grouped := GROUPED_DIGITS.fullmatch(text):
        return text.replace(grouped[1], "")
    number = re.fullmatch(r"0*([0-9]+)([.,]0*)?", text)
    return number[1] if number else text


def _category_columns(n_categories: int) -> list[str]:
    """List the columns of each category's region counts, from count0_c0 on. A core without categories has none."""
    return [f"{total}_c{category}" for category in range(n_categories) for total in _TOTALS if n_categories > 1]


def _check_columns(table: CountsTable, n_categories: int) -> None:
    """Raise InputError if the table has too new a format, lacks a column, or counts categories that the core lacks."""
    if "format" in table.columns:
        for version in np.unique(table.whole_numbers("format")).tolist():
            check_format(table.path, version, FORMAT)
    of_categories = _category_columns(n_categories)
    categories = f"{n_categories} categories" if n_categories > 1 else "no categories"
    core = f"this project's core has {categories}"
    has_factors = any(name in table.columns for name in _PRESCALES)
    is_of_a_wrapper = not has_factors and any(name in table.columns for name in _WRAPPER_COUNTERS)
    for names, is_needed, why in (
        (["section", *_TOTALS], True, "store every latched value under its name"),
        (_WRAPPER_COUNTERS * is_of_a_wrapper, True, "store every latched value under its name"),
        (of_categories, is_of_a_wrapper, f"{core}, so give all their counts"),
        (_PRESCALES, has_factors, "give the factors of all four regions"),
    ):
        lacking = [name for name in names if name not in table.columns]
        if lacking and (is_needed or lacking != names):
            raise InputError(f"{table.path} has no column '{lacking[0]}'; {why}")
    count_columns = [name for name in table.columns if re.fullmatch(r"count\d+(_c\d+)?", name)]
    if foreign := [name for name in count_columns if name not in (*_TOTALS, *of_categories)]:
        raise InputError(f"{table.path} has the column '{foreign[0]}', and {core}; give the project that took the data")


def _read_seconds(table: CountsTable) -> Floats:
    """Return each section's length in seconds, or NaNs if there is no such column. A bad cell raises InputError."""
    seconds = np.full(len(table.lines), math.nan)
    least, most = SECONDS_RANGE
    for row, cell in enumerate(table.columns.get("seconds", ())):
        if _NUMBER.fullmatch(cell):
            seconds[row] = float(cell.replace(",", "."))
        if not least <= seconds[row] <= most:
            problem = f"seconds is {cell[:40]!r}; give the section's length, from {least:g} to {most:g}"
            raise table.row_error(row, problem)
    return seconds


def _read_prescales(table: CountsTable) -> Ints | None:
    """Return each section's four factors in the unit of our registers, or None if the table has none."""
    if _PRESCALES[0] not in table.columns:
        return None
    prescales = np.zeros((len(table.lines), N_REGIONS), np.int64)
    for region, name in enumerate(_PRESCALES):
        for row, cell in enumerate(table.columns[name]):
            is_plain = _FACTOR.fullmatch(cell) and not GROUPED_DIGITS.fullmatch(cell)
            prescale = round(float(cell.replace(",", ".")) * PRESCALE_UNIT) if is_plain else -1
            if prescale and prescale < PRESCALE_UNIT:
                raise table.row_error(
                    row,
                    f"{name} is {cell[:40]!r}; give the factor, which is 0 or at least 1, "
                    "with at most two decimals and no mark for thousands",
                )
            prescales[row, region] = prescale
    return prescales


def _first_true_index(wrong: Bools) -> tuple[int, ...]:
    """Return the index of the first true element, or an empty tuple if there is none."""
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else ()


def _read_counts(table: CountsTable, counters: dict[str, Ints], n_categories: int, count_bits: int) -> Ints:
    """Return the table's region counts, shaped (sections, categories, regions). `counters` are its other counts.

    Raise InputError if a counter is saturated, or if the counts of a row contradict each other.
    """
    names = [name for name in (*_TOTALS, *_category_columns(n_categories)) if name in table.columns]
    values = np.column_stack([table.whole_numbers(name) for name in names])
    events, accepted = counters.get("events"), counters.get("accepted")
    others = {name: counters[name] for name in ("events", "accepted") if name in counters}
    if at := _first_true_index(np.column_stack([values, *others.values()]) >= 2**count_bits - 1):
        row, column = at
        name = [*names, *others][column]
        raise table.row_error(
            row,
            f"{name} is saturated, at the top of its {count_bits} bits; "
            "leave the row out, and shorten the sections or raise firmware.count_bits",
        )
    totals = values[:, :N_REGIONS]
    counts = (values[:, N_REGIONS:] if len(names) > N_REGIONS else totals).reshape(len(values), -1, N_REGIONS)
    summed = counts.sum(axis=1)
    if at := _first_true_index(summed != totals):
        row, region = at
        problem = f"count{region} is {totals[at]:,}, and its categories add up to {summed[at]:,}"
        raise table.row_error(row, f"{problem}; {_REREAD}")
    selected = totals.sum(axis=1)
    if events is not None and (at := _first_true_index(selected > events)):
        problem = f"the regions count {selected[at]:,} events, and events is {events[at]:,}"
        raise table.row_error(at[0], f"{problem}; {_REREAD}")
    if accepted is not None and (at := _first_true_index(accepted > selected)):
        problem = f"accepted is {accepted[at]:,}, and the regions count {selected[at]:,}"
        raise table.row_error(at[0], f"{problem}; {_REREAD}")
    return counts


def _check_distinct(sections: Sections, places: list[str]) -> None:
    """Raise InputError if a section appears twice in a run. `places` names the file and line of each section."""
    if at := _first_true_index(np.diff(sections.number) == 0):
        remedy = "remove one, or add a column 'run' if they are of two runs" if sections.run is None else "remove one"
        raise InputError(
            f"section {sections.number[at]} is at {places[at[0]]} and again at {places[at[0] + 1]}; {remedy}"
        )


def _check_not_cumulative(sections: Sections) -> None:
    """Raise InputError if the counts look like running totals, because they never fall in over ten sections."""
    steps = np.diff(sections.counts, axis=0)
    seen = sections.counts.sum(axis=(1, 2)) if sections.events is None else sections.events
    if len(steps) >= 10 and (steps >= 0).all() and (np.diff(seen) > 0).all():
        raise InputError(
            f"{sections.name}: its counts only ever grow, so they look like running totals; "
            "give each section's own counts"
        )


def _check_core(trained: Trained, table: CountsTable) -> None:
    """Raise InputError if the table has the column core_id, and a row of it is not the project's core."""
    ours = trained.core_sha256[:8]
    for row, cell in enumerate(table.columns.get("core_id", ())):
        digits = run_label(cell).lower().removeprefix("0x")
        if digits.zfill(8) != ours and re.sub(r"[,.' ]", "", digits) != str(int(ours, 16)):
            raise table.row_error(
                row,
                f"core_id is {cell[:40]!r}, and this project's core has 0x{ours}, so another core took this run; "
                f"give the project of that core, which `doubleae train` keeps in {trained.folder / PREVIOUS}",
            )


def _read_columns(trained: Trained, table: CountsTable) -> dict[str, Any]:
    """Read and check a table, and return the arrays that it has of `Sections`, by the name of their field."""
    n_categories = len(trained.core.categories)
    _check_core(trained, table)
    _check_columns(table, n_categories)
    number = table.whole_numbers("section")
    counters = {name: table.whole_numbers(name) for name in _WRAPPER_COUNTERS if name in table.columns}
    counts = _read_counts(table, counters, n_categories, max(trained.design.firmware.count_bits, BUS_BITS))
    columns = {"number": number, "seconds": _read_seconds(table), "counts": counts, **counters}
    prescales = _read_prescales(table)
    return columns if prescales is None else columns | {"prescales": prescales}


@dataclass(frozen=True)
class _Part:
    """Holds the rows that one file has of a run."""

    path: Path
    lines: list[int]
    columns: dict[str, Any]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: column.shape[1:] for name, column in self.columns.items()}


def _join_parts(run: str | None, parts: list[_Part]) -> Sections:
    """Put the parts of a run together in the order of their sections, and check them as a whole."""
    first = parts[0]
    name = str(first.path) if run is None else f"run {run} of {first.path}"
    if unlike := [part.path for part in parts if part.shapes != first.shapes]:
        raise InputError(f"{name} goes on in {unlike[0]} with other columns; give both files the same")
    joined = {key: np.concatenate([part.columns[key] for part in parts]) for key in first.columns}
    order = np.argsort(joined["number"], kind="stable")
    sections = Sections(name, run, **joined)[order]
    places = [f"{part.path}, line {line}" for part in parts for line in part.lines]
    _check_distinct(sections, [places[row] for row in order])
    _check_not_cumulative(sections)
    return sections


def load_sections(trained: Trained, paths: Sequence[Path]) -> list[Sections]:
    """Read and check files of latched counts, and return each run's sections, with the runs in order of appearance.

    A run may be spread over several files. A file without the column `run` is a run of its own.
    """
    n_rows = 0
    parts: dict[str | Path, list[_Part]] = {}  # by a run's label, or by its file if it has none
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("give each file of latched counts once")
    for path in paths:
        table = read_table(path, {"section", *_WRAPPER_COUNTERS, "count0"})
        n_rows += len(table.lines)
        if n_rows > MAX_ROWS:
            raise InputError(
                f"with {path}, there are more than the limit of {MAX_ROWS:,} sections; give fewer at a time"
            )
        columns = _read_columns(trained, table)
        rows_of: dict[str | Path, list[int]] = {}
        for row, label in enumerate(table.columns.get("run", [None] * len(table.lines))):
            if label is not None and not (label and run_label(label).isprintable()):
                raise table.row_error(row, f"run is {label[:40]!r}; name the run in every row")
            rows_of.setdefault(path if label is None else run_label(label), []).append(row)
        for key, rows in rows_of.items():
            own = {name: column[rows] for name, column in columns.items()}
            parts.setdefault(key, []).append(_Part(path, [table.lines[row] for row in rows], own))
    return [_join_parts(None if isinstance(key, Path) else key, each) for key, each in parts.items()]
