"""Holds what the parsers of AMD's reports share: their result, and the reading of numbers and tables."""

import re
from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base import Check, Figure

BRAM_18K, BRAM_36K = "18 kb blocks", "36 kb tiles"
_UNKNOWN = ("", "-", "?", "undef", "NA", "N/A", "n/a", "inf", "x")
HLS_RESOURCES = {"lut": "LUT", "ff": "FF", "dsp": "DSP", "bram": "BRAM_18K"}
_TIME_UNITS_NS = {"ps": 1e-3, "ns": 1, "us": 1e3, "ms": 1e6, "sec": 1e9, "s": 1e9}


@dataclass(frozen=True)
class Target:
    """Holds the top function, part and clock period that a report is about. Each is empty if the report omits it."""

    top: str = ""
    part: str = ""
    period_ns: float | None = None


@dataclass(frozen=True)
class ToolReport:
    """Holds the figures and the checks that were read from one report of AMD's tools."""

    path: Path
    kind: str  # csynth, schedule, cosim, export, utilization or timing; for our RTL, " of TOP" follows
    figures: tuple[Figure, ...]
    checks: tuple[Check, ...] = ()
    rank: tuple[float, ...] = ()  # of two reports of a kind in one run, the higher describes the design
    step: int = 0  # how far implementation had come
    target: Target = Target()
    of_our_rtl: bool = False


class DamagedReport(ValueError):
    """Says which part of a report is missing or unreadable."""


def require(condition: object, what: str) -> None:
    """Raise DamagedReport, saying that `what` is missing, unless the condition holds."""
    if not condition:
        raise DamagedReport(f"{what} is missing")


def find_required(pattern: str, text: str, what: str) -> re.Match[str]:
    """Return the first match of a pattern, or raise DamagedReport, saying that `what` is missing."""
    match = re.search(pattern, text, re.MULTILINE)
    if not match:
        raise DamagedReport(f"{what} is missing")
    return match


def parse_number(text: str | None) -> float | None:
    """Parse a count, or a time, which is converted to ns. Return None where the report marks the value as unknown.

    The tools group no digits, so a comma is the decimal mark of the locale that they ran in.
    """
    text = (text or "").strip().replace(",", ".")
    if text in _UNKNOWN:
        return None
    match = re.fullmatch(r"(-?[0-9]{1,15}(?:\.[0-9]{1,15})?(e[-+][0-9]{2})?) *(ps|ns|us|ms|sec|s)?", text)
    if not match:
        raise DamagedReport(f"{text[:40]!r} is not a number")
    value = float(match[1]) * _TIME_UNITS_NS[match[3] or "ns"]
    return int(value) if value.is_integer() else value


def table_cells(line: str) -> list[str]:
    """Split one row of a text table at its bars, and return the cells without their padding."""
    return [cell.strip() for cell in line.strip().strip("|").split("|")]


def make_figures(
    source: str,
    tool: str,
    values: dict[str, float | None],
    available: dict[str, float | None] | None = None,
    bram: str = BRAM_18K,
) -> tuple[Figure, ...]:
    """Return a Figure for each known value, with what the part has `available`. `bram` is the unit of block RAM."""
    return tuple(
        Figure(name, value, source, tool, bram if name == "bram" else "", (available or {}).get(name))
        for name, value in values.items()
        if value is not None
    )


def require_whole_last_table(text: str) -> None:
    """Raise DamagedReport unless the text ends with the whole bottom border of a table."""
    lines = text.rstrip().splitlines()
    whole = len(lines) > 1 and re.fullmatch(r"\s*\+[-+]+\+", lines[-1]) and len(lines[-1]) == len(lines[-2].rstrip())
    require(whole, "the end of the last table")


def find_or_empty(pattern: str, text: str) -> str:
    """Return the first group of a pattern's first match, or "" if there is no match."""
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else ""
