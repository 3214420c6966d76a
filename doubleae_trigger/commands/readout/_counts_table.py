"""Reads a table of counts as people and spreadsheets save it: its header, its rows, and the whole numbers in them."""

import csv
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from doubleae_trigger.base import MEBIBYTE, InputError, Ints, read_text

MAX_ROWS = 100_000
_MAX_BYTES = 64 * MEBIBYTE
_TITLE_LINES = 100
GROUPED_DIGITS = re.compile(r"[1-9][0-9]{0,2}([,.'\u2019\s])[0-9]{3}(\1[0-9]{3})*")
_DECIMAL = re.compile(r"\+?[0-9]{1,20}([.,][0-9]{0,20})?([eE][-+]?[0-9]{1,2})?")


@dataclass(frozen=True)
class CountsTable:
    """Holds a table's cells as text, by the name of their column."""

    path: Path
    lines: list[int]  # the number of each row's line in the file
    columns: dict[str, tuple[str, ...]]

    def row_error(self, row: int, problem: str) -> InputError:
        """Return an InputError that names the file and the line of a row, for the caller to raise."""
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    @cached_property
    def _thousands_separators(self) -> set[str]:
        """Return the marks that are sure to group digits in this file. A cell such as 12,000 alone could mean 12."""
        separators = set()
        for name, column in self.columns.items():
            if name.startswith(("count", "events")):
                for grouped in filter(None, map(GROUPED_DIGITS.fullmatch, column)):
                    has_several_separators = bool(grouped[2])
                    if has_several_separators or not grouped[0].endswith("000"):
                        separators.add(grouped[1])
        return separators

    def _parse_whole_number(self, name: str, row: int) -> int:
        """Parse one cell as a whole number, which may be in hex, in groups of digits, or in decimal or exponent form.

        Raise InputError if it is none, can be read in two ways, or has lost digits to a spreadsheet's rounding.
        """
        cell = self.columns[name][row]
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", cell):
            return int(cell, 16)
        if grouped := GROUPED_DIGITS.fullmatch(cell):
            if grouped[1] in ",." and grouped[1] not in self._thousands_separators:
                raise self.row_error(row, f"{name} is {cell}, which can be read in two ways; save plain whole numbers")
            return int(cell.replace(grouped[1], ""))
        if _DECIMAL.fullmatch(cell):
            value = Decimal(cell.replace(",", "."))
            if value == int(value):
                if len(value.as_tuple().digits) < len(str(int(value))):
                    problem = f"{name} is {cell}, which has lost digits; format the column as whole numbers"
                    raise self.row_error(row, problem)
                return int(value)
        found = repr(cell[:40]) if cell else "empty"
        raise self.row_error(
            row, f"{name} is {found}, not a whole number of 0 or more; correct it, or leave the row out"
        )

    def whole_numbers(self, name: str) -> Ints:
        """Return a column as integers. Raise InputError for a cell that is no whole number that a counter can hold."""
        values = [
            int(cell) if cell.isdigit() and cell.isascii() and len(cell) < 20 else self._parse_whole_number(name, row)
            for row, cell in enumerate(self.columns[name])
        ]
        if max(values) >= 2**56:
            raise self.row_error(
                values.index(max(values)), f"{name} is {max(values)}, too large for a counter; correct it"
            )
        return np.array(values, np.int64)


def _split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line of CSV into stripped cells. A space as the delimiter stands for any whitespace."""
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _column_names(line: str, delimiter: str) -> list[str]:
    """Split a header into lower-case names, with underscores for spaces, and without the # that NumPy puts first."""
    return [re.sub(r"\s+", "_", cell.lower()) for cell in _split_cells(line.lstrip("#\ufeff"), delimiter)]


def _find_header(path: Path, lines: list[str], keys: set[str]) -> tuple[int, str, list[str]]:
    """Find the first line that names two or more of `keys`, and return its number, its delimiter and its names."""
    for number, line in enumerate(lines[:_TITLE_LINES], start=1):
        for delimiter in ",;\t| ":
            names = _column_names(line[:10_000], delimiter)
            if len(keys & set(names)) > 1:
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f"{path} has the column '{repeated[0]}' twice; keep one")
                return number, delimiter, names
    raise InputError(f"{path} has no header that names {', '.join(sorted(keys))}; give a CSV of latched counts")


def read_table(path: Path, keys: set[str]) -> CountsTable:
    """Read a CSV file whose header is the first line that names two or more of `keys`.

    Titles, comments, empty rows and repeats of the header are skipped.
    """
    lines = read_text(path, _MAX_BYTES, errors="replace").rstrip("\x1a").split("\n")
    numbers: list[int] = []
    rows: list[list[str]] = []
    try:
        first, delimiter, names = _find_header(path, lines, keys)
        width = max(index for index, name in enumerate(names) if name) + 1
        for number, line in islice(enumerate(lines, start=1), first, None):
            if line.lstrip().startswith("#"):
                continue
            cells = _split_cells(line, delimiter)
            if not any(cells):
                continue
            if "section" in line.lower() and _column_names(line, delimiter) == names:
                continue  # the header again, where files were joined
            if len(cells) < width or any(cells[len(names) :]):
                raise InputError(
                    f"{path}, line {number}: {len(cells)} cells under {width} names; mend or remove the row"
                )
            if len(rows) == MAX_ROWS:
                raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} sections; give fewer at a time")
            numbers.append(number)
            rows.append(cells[:width])
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}); save it as one") from None
    if not rows:
        raise InputError(f"{path} has a header and no section; give a file with a row for each")
    return CountsTable(path, numbers, dict(zip(names[:width], zip(*rows, strict=True), strict=True)))
