"""Reads and checks files of latched counts, which have a row for each luminosity section."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import Bools, Floats, InputError, Ints, check_format
from doubleae_trigger.commands.readout._counts_table import GROUPED_DIGITS, MAX_ROWS, CountsTable, read_table
from doubleae_trigger.model import BUS_BITS, N_REGIONS
from doubleae_trigger.project import Trained

FORMAT = 1
SECONDS_RANGE = 1e-6, 1e6
_COMMON_COLUMNS = ("section", "events", "accepted", "commits")
_REREAD = "it may have been read across a section's end; read it again, or leave the row out"


def run_label(text: str) -> str:
    """Undo a spreadsheet's formatting of a run number, so that 391,001 and 391001.0 both give "391001".

    Text that is no whole number is returned as it is.
    """
    if grouped := GROUPED_DIGITS.fullmatch(text):
        return text.replace(grouped[1], "")
    number = re.fullmatch(r"0*([0-9]+)([.,]0*)?", text)
    return number[1] if number else text


def _count_column_names(n_categories: int) -> list[str]:
    """List the columns of region counts: count0 to count3, then count0_c0 and so on if there are several categories."""
    suffixes = [""]
    if n_categories > 1:
        suffixes += [f"_c{category}" for category in range(n_categories)]
    return [f"count{region}{suffix}" for suffix in suffixes for region in range(N_REGIONS)]


def _check_columns(table: CountsTable, n_categories: int) -> None:
    """Raise InputError if the table has too new a format, lacks a column, or counts categories that the core lacks."""
    if "format" in table.columns:
        for version in np.unique(table.whole_numbers("format")).tolist():
            check_format(table.path, version, FORMAT)
    wanted = [*_COMMON_COLUMNS, *_count_column_names(n_categories)]
    categories = f"{n_categories} categories" if n_categories > 1 else "no categories"
    core = f"this project's core has {categories}"
    if lacking := [name for name in wanted if name not in table.columns]:
        why = f"{core}, so give all their counts" if "_c" in lacking[0] else "store every latched value under its name"
        raise InputError(f"{table.path} has no column '{lacking[0]}'; {why}")
    count_columns = [name for name in table.columns if re.fullmatch(r"count\d+(_c\d+)?", name)]
    if foreign := [name for name in count_columns if name not in wanted]:
        raise InputError(f"{table.path} has the column '{foreign[0]}', and {core}; give the project that took the data")


def _read_seconds(table: CountsTable) -> Floats:
    """Return each section's length in seconds, or NaNs if there is no such column. A bad cell raises InputError."""
    seconds = np.full(len(table.lines), math.nan)
    least, most = SECONDS_RANGE
    for row, cell in enumerate(table.columns.get("seconds", ())):
        if re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?", cell):
            seconds[row] = float(cell.replace(",", "."))
        if not least <= seconds[row] <= most:
            problem = f"seconds is {cell[:40]!r}; give the section's length, from {least:g} to {most:g}"
            raise table.row_error(row, problem)
    return seconds


def _first_true_index(wrong: Bools) -> tuple[int, ...]:
    """Return the index of the first true element, or an empty tuple if there is none."""
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else ()


def _read_counts(table: CountsTable, events: Ints, accepted: Ints, n_categories: int, count_bits: int) -> Ints:
    """Return the table's region counts, shaped (sections, categories, regions).

    Raise InputError if a counter is saturated, or if the counts of a row contradict each other.
    """
    names = _count_column_names(n_categories)
    values = np.column_stack([table.whole_numbers(name) for name in names])
    is_saturated = np.column_stack([values, events, accepted]) >= 2**count_bits - 1
    if at := _first_true_index(is_saturated):
        row, column = at
        name = [*names, "events", "accepted"][column]
        raise table.row_error(
            row,
            f"{name} is saturated, at the top of its {count_bits} bits; "
            "leave the row out, and shorten the sections or raise firmware.count_bits",
        )
    totals = values[:, :N_REGIONS]
    counts = values[:, -N_REGIONS * n_categories :].reshape(len(values), -1, N_REGIONS)
    summed = counts.sum(axis=1)
    if at := _first_true_index(summed != totals):
        row, region = at
        problem = f"count{region} is {totals[at]:,}, and its categories add up to {summed[at]:,}"
        raise table.row_error(row, f"{problem}; {_REREAD}")
    selected = totals.sum(axis=1)
    if at := _first_true_index(selected > events):
        problem = f"the regions count {selected[at]:,} events, and events is {events[at]:,}"
        raise table.row_error(at[0], f"{problem}; {_REREAD}")
    if at := _first_true_index(accepted > selected):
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
    if len(steps) >= 10 and (steps >= 0).all() and (np.diff(sections.events) > 0).all():
        raise InputError(
            f"{sections.name}: events and every count only ever grow, so they look like running totals; "
            "give each section's own counts"
        )


def load_sections(trained: Trained, paths: Sequence[Path]) -> list[Sections]:
    """Read and check files of latched counts, and return each run's sections, with the runs in order of appearance.

    A run may be spread over several files. A file without the column `run` is a run of its own.
    """
    n_categories = len(trained.core.categories)
    n_rows = 0
    # By a run's label, or its file if it has none: the path, line numbers and columns of each file's part of it.
    parts: dict[str | Path, list[tuple[Path, list[int], list[Ints | Floats]]]] = {}
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("give each file of latched counts once")
    for path in paths:
        table = read_table(path, {*_COMMON_COLUMNS, "count0"})
        n_rows += len(table.lines)
        if n_rows > MAX_ROWS:
            raise InputError(
                f"with {path}, there are more than the limit of {MAX_ROWS:,} sections; give fewer at a time"
            )
        _check_columns(table, n_categories)
        number, events, accepted, commits = map(table.whole_numbers, _COMMON_COLUMNS)
        count_bits = max(trained.design.firmware.count_bits, BUS_BITS)
        counts = _read_counts(table, events, accepted, n_categories, count_bits)
        columns: list[Ints | Floats] = [number, _read_seconds(table), events, accepted, commits, counts]
        rows_of: dict[str | Path, list[int]] = {}
        for row, label in enumerate(table.columns.get("run", [None] * len(number))):
            if label is not None and not (label and run_label(label).isprintable()):
                raise table.row_error(row, f"run is {label[:40]!r}; name the run in every row")
            rows_of.setdefault(path if label is None else run_label(label), []).append(row)
        for key, rows in rows_of.items():
            lines = [table.lines[row] for row in rows]
            parts.setdefault(key, []).append((path, lines, [column[rows] for column in columns]))
    runs = []
    for key, pieces in parts.items():
        columns_of_pieces = [piece_columns for _, _, piece_columns in pieces]
        joined = [np.concatenate(column) for column in zip(*columns_of_pieces, strict=True)]
        order = np.argsort(joined[0], kind="stable")  # by section number
        first_path = pieces[0][0]
        run = None if isinstance(key, Path) else key
        name = str(key) if run is None else f"run {run} of {first_path}"
        sections = Sections(name, run, *(column[order] for column in joined))
        runs.append(sections)
        places = [f"{path}, line {line}" for path, lines, _ in pieces for line in lines]
        _check_distinct(sections, [places[row] for row in order])
        _check_not_cumulative(sections)
    return runs
