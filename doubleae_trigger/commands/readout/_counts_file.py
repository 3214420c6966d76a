"""The file of latched counts: a row for each luminosity section."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd.monitoring import Sections
from doubleae_trigger.base import Bools, Floats, InputError, Ints, check_format
from doubleae_trigger.commands.readout._counts_table import GROUPED, MAX_ROWS, CountsTable, read_table
from doubleae_trigger.model import BUS_BITS, N_REGIONS
from doubleae_trigger.project import Trained

FORMAT = 1
SECONDS_RANGE = 1e-6, 1e6
_HEADS = ("section", "events", "accepted", "commits")
_REREAD = "it may have been read across a section's end; read it again, or leave the row out"


def run_label(text: str) -> str:
    """A spreadsheet may write run 391001 as 391,001 or 391001.0."""
    if grouped := GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    return number[1] if (number := re.fullmatch(r"0*([0-9]+)([.,]0*)?", text)) else text


def _count_names(n_categories: int) -> list[str]:
    suffixes = ["", *(f"_c{c}" for c in range(n_categories) if n_categories > 1)]
    return [f"count{region}{suffix}" for suffix in suffixes for region in range(N_REGIONS)]


def _check_columns(table: CountsTable, n_categories: int) -> None:
    if "format" in table.columns:
        for version in np.unique(table.whole_numbers("format")).tolist():
            check_format(table.path, version, FORMAT)
    wanted = [*_HEADS, *_count_names(n_categories)]
    core = f"this project's core has {f'{n_categories} categories' if n_categories > 1 else 'no categories'}"
    if lacking := [name for name in wanted if name not in table.columns]:
        why = f"{core}, so give all their counts" if "_c" in lacking[0] else "store every latched value under its name"
        raise InputError(f"{table.path} has no column '{lacking[0]}'; {why}")
    if foreign := [name for name in table.columns if re.fullmatch(r"count\d+(_c\d+)?", name) and name not in wanted]:
        raise InputError(f"{table.path} has the column '{foreign[0]}', and {core}; give the project that took the data")


def _seconds(table: CountsTable) -> Floats:
    seconds = np.full(len(table.lines), math.nan)
    least, most = SECONDS_RANGE
    for row, cell in enumerate(table.columns.get("seconds", ())):
        if re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?", cell):
            seconds[row] = float(cell.replace(",", "."))
        if not least <= seconds[row] <= most:
            raise table.refuse(row, f"seconds is {cell[:40]!r}; give the section's length, from {least:g} to {most:g}")
    return seconds


def _first(wrong: Bools) -> tuple[int, ...]:
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else ()


def _counts(table: CountsTable, events: Ints, accepted: Ints, n_categories: int, count_bits: int) -> Ints:
    names = _count_names(n_categories)
    values = np.column_stack([table.whole_numbers(name) for name in names])
    if at := _first(np.column_stack([values, events, accepted]) >= 2**count_bits - 1):
        raise table.refuse(
            at[0],
            f"{[*names, 'events', 'accepted'][at[1]]} is saturated, at the top of its {count_bits} bits; "
            "leave the row out, and shorten the sections or raise firmware.count_bits",
        )
    totals = values[:, :N_REGIONS]
    counts = values[:, -N_REGIONS * n_categories :].reshape(len(values), -1, N_REGIONS)
    if at := _first((summed := counts.sum(axis=1)) != totals):
        raise table.refuse(
            at[0], f"count{at[1]} is {totals[at]:,}, and its categories add up to {summed[at]:,}; {_REREAD}"
        )
    if at := _first((selected := totals.sum(axis=1)) > events):
        raise table.refuse(at[0], f"the regions count {selected[at]:,} events, and events is {events[at]:,}; {_REREAD}")
    if at := _first(accepted > selected):
        raise table.refuse(at[0], f"accepted is {accepted[at]:,}, and the regions count {selected[at]:,}; {_REREAD}")
    return counts


def _check_distinct(sections: Sections, places: list[str]) -> None:
    if at := _first(np.diff(sections.number) == 0):
        remedy = "remove one, or add a column 'run' if they are of two runs" if sections.run is None else "remove one"
        raise InputError(
            f"section {sections.number[at]} is at {places[at[0]]} and again at {places[at[0] + 1]}; {remedy}"
        )


def _check_not_cumulative(sections: Sections) -> None:
    steps = np.diff(sections.counts, axis=0)
    if len(steps) >= 10 and (steps >= 0).all() and (np.diff(sections.events) > 0).all():
        raise InputError(
            f"{sections.name}: events and every count only ever grow, so they look like running totals; "
            "give each section's own counts"
        )


def load_sections(trained: Trained, paths: Sequence[Path]) -> list[Sections]:
    """Each run, in the order of first mention. A file without the column `run` is a run of its own."""
    n_categories = len(trained.core.categories)
    n_rows = 0
    parts: dict[str | Path, list[tuple[Path, list[int], list[Ints | Floats]]]] = {}
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("give each file of latched counts once")
    for path in paths:
        table = read_table(path, {*_HEADS, "count0"})
        if (n_rows := n_rows + len(table.lines)) > MAX_ROWS:
            raise InputError(
                f"with {path}, there are more than the limit of {MAX_ROWS:,} sections; give fewer at a time"
            )
        _check_columns(table, n_categories)
        number, events, accepted, commits = map(table.whole_numbers, _HEADS)
        counts = _counts(table, events, accepted, n_categories, max(trained.design.firmware.count_bits, BUS_BITS))
        columns: list[Ints | Floats] = [number, _seconds(table), events, accepted, commits, counts]
        rows_of: dict[str | Path, list[int]] = {}
        for row, label in enumerate(table.columns.get("run", [None] * len(number))):
            if label is not None and not (label and run_label(label).isprintable()):
                raise table.refuse(row, f"run is {label[:40]!r}; name the run in every row")
            rows_of.setdefault(path if label is None else run_label(label), []).append(row)
        for key, rows in rows_of.items():
            parts.setdefault(key, []).append((path, [table.lines[row] for row in rows], [c[rows] for c in columns]))
    runs = []
    for key, pieces in parts.items():
        joined = [np.concatenate(column) for column in zip(*(piece[2] for piece in pieces), strict=True)]
        order = np.argsort(joined[0], kind="stable")
        name, run = (str(key), None) if isinstance(key, Path) else (f"run {key} of {pieces[0][0]}", key)
        runs.append(sections := Sections(name, run, *(column[order] for column in joined)))
        places = [f"{path}, line {line}" for path, lines, _ in pieces for line in lines]
        _check_distinct(sections, [places[row] for row in order])
        _check_not_cumulative(sections)
    return runs
