"""What the parsers of AMD's reports share: their result, and the reading of numbers and tables."""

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
    """What a report says that it is of. Each is empty where it does not say."""

    top: str = ""
    part: str = ""
    period_ns: float | None = None


@dataclass(frozen=True)
class ToolReport:
    path: Path
    kind: str  # csynth, schedule, cosim, export, utilization or timing; for our RTL, then its top
    figures: tuple[Figure, ...]
    checks: tuple[Check, ...] = ()
    rank: tuple[float, ...] = ()  # of two reports of a kind in one run, the higher describes the design
    step: int = 0  # how far implementation had come
    target: Target = Target()
    of_our_rtl: bool = False


class Damaged(ValueError):
    pass


def need(condition: object, what: str) -> None:
    if not condition:
        raise Damaged(f"{what} is missing")


def find(pattern: str, text: str, what: str) -> re.Match[str]:
    if not (match := re.search(pattern, text, re.MULTILINE)):
        raise Damaged(f"{what} is missing")
    return match


def number(text: str | None) -> float | None:
    """A count, or a time in ns."""
    if text is None or (text := text.strip()) in _UNKNOWN:
        return None
    if not (match := re.fullmatch(r"(-?[0-9]{1,15}(?:\.[0-9]{1,15})?(e[-+][0-9]{2})?) *(ps|ns|us|ms|sec|s)?", text)):
        raise Damaged(f"{text[:40]!r} is not a number")
    value = float(match[1]) * _TIME_UNITS_NS[match[3] or "ns"]
    return int(value) if value.is_integer() else value


def cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip().strip("|").split("|")]


def figures(
    source: str,
    tool: str,
    values: dict[str, float | None],
    available: dict[str, float | None] | None = None,
    bram: str = BRAM_18K,
) -> tuple[Figure, ...]:
    return tuple(
        Figure(name, value, source, tool, bram if name == "bram" else "", (available or {}).get(name))
        for name, value in values.items()
        if value is not None
    )


def ends_with_a_table(text: str) -> None:
    lines = text.rstrip().splitlines()
    whole = len(lines) > 1 and re.fullmatch(r"\s*\+[-+]+\+", lines[-1]) and len(lines[-1]) == len(lines[-2].rstrip())
    need(whole, "the end of the last table")


def stated(pattern: str, text: str) -> str:
    return match[1] if (match := re.search(pattern, text, re.MULTILINE)) else ""
