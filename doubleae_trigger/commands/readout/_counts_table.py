"""A table of counts as people and spreadsheets save it: its header, its rows, and the whole numbers in them."""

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
GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.'\u2019\s])[0-9]{3}(\1[0-9]{3})*")
_DECIMAL = re.compile(r"\+?[0-9]{1,20}([.,][0-9]{0,20})?([eE][-+]?[0-9]{1,2})?")


@dataclass(frozen=True)
class CountsTable:
    path: Path
    lines: list[int]
    columns: dict[str, tuple[str, ...]]

    def refuse(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    @cached_property
    def _thousands(self) -> set[str]:
        """The marks that are sure to group digits in this file, since 12,000 alone could be 12."""
        cells = (
            cell for name, column in self.columns.items() if name.startswith(("count", "events")) for cell in column
        )
        return {m[1] for m in map(GROUPED.fullmatch, cells) if m and (m[2] or not m[0].endswith("000"))}

    def _whole(self, name: str, row: int) -> int:
        cell = self.columns[name][row]
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", cell):
            return int(cell, 16)
        if grouped := GROUPED.fullmatch(cell):
            if grouped[1] in ",." and grouped[1] not in self._thousands:
                raise self.refuse(row, f"{name} is {cell}, which can be read in two ways; save plain whole numbers")
            return int(cell.replace(grouped[1], ""))
        if _DECIMAL.fullmatch(cell) and (value := Decimal(cell.replace(",", "."))) == int(value):
            if len(value.as_tuple().digits) < len(str(int(value))):
                raise self.refuse(row, f"{name} is {cell}, which has lost digits; format the column as whole numbers")
            return int(value)
        found = repr(cell[:40]) if cell else "empty"
        raise self.refuse(row, f"{name} is {found}, not a whole number of 0 or more; correct it, or leave the row out")

    def whole_numbers(self, name: str) -> Ints:
        values = [
            int(cell) if cell.isdigit() and cell.isascii() and len(cell) < 20 else self._whole(name, row)
            for row, cell in enumerate(self.columns[name])
        ]
        if max(values) >= 2**56:
            raise self.refuse(
                values.index(max(values)), f"{name} is {max(values)}, too large for a counter; correct it"
            )
        return np.array(values, np.int64)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _names(line: str, delimiter: str) -> list[str]:
    """Without case, spaces or the # that NumPy puts before a header."""
    return [re.sub(r"\s+", "_", cell.lower()) for cell in _cells(line.lstrip("#\ufeff"), delimiter)]


def _header(path: Path, lines: list[str], keys: set[str]) -> tuple[int, str, list[str]]:
    """Its line's number, its delimiter and its names."""
    for number, line in enumerate(lines[:_TITLE_LINES], start=1):
        for delimiter in ",;\t| ":
            if len(keys & set(names := _names(line[:10_000], delimiter))) > 1:
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f"{path} has the column '{repeated[0]}' twice; keep one")
                return number, delimiter, names
    raise InputError(f"{path} has no header that names {', '.join(sorted(keys))}; give a CSV of latched counts")


def read_table(path: Path, keys: set[str]) -> CountsTable:
    """The header is the first line that names two of `keys`. Titles, comments and empty rows are passed over."""
    lines = read_text(path, _MAX_BYTES, errors="replace").rstrip("\x1a").split("\n")
    numbers: list[int] = []
    rows: list[list[str]] = []
    try:
        first, delimiter, names = _header(path, lines, keys)
        width = max(index for index, name in enumerate(names) if name) + 1
        for number, line in islice(enumerate(lines, start=1), first, None):
            if line.lstrip().startswith("#") or not any(cells := _cells(line, delimiter)):
                continue
            if "section" in line.lower() and _names(line, delimiter) == names:
                continue  # files that were joined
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
