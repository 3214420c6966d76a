"""The tables of `evaluate`'s stress tests as text, so that the terminal and the review page show the same rows."""

from collections.abc import Iterator
from typing import NamedTuple

from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._stress import HARD_OBJECT_GEV, ClosureRow, InUse

_UNKNOWN = "too few"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def aligned(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))


def _value(measured: Value | None, digits: int = 2) -> str:
    return f"{measured['value']:.{digits}f} +- {measured['sigma']:.{digits}f}" if measured else _UNKNOWN


def _ratio(row: ClosureRow) -> str:
    return _value(row["ratio"]) + " misses" * (row["closes"] is False)


def _closure(title: str, by_cut: dict[str, list[ClosureRow]]) -> Table:
    rows = [
        [cells[0]["name"], f"{cells[0]['observed']:,}", *map(_ratio, cells)]
        for cells in zip(*by_cut.values(), strict=True)
    ]
    return Table(f"Observed over predicted {title}", ["", "observed", *by_cut], rows)


def in_use_tables(result: InUse) -> Iterator[Table]:
    if len(next(iter(result["categories"].values()))) > 1:
        yield _closure("in each category", result["categories"])
    yield _closure("under selections, with no systematic", result["selections"])
    yield Table(
        "With more pile-up, under the same registers",
        ["added jets an event", "observed over predicted", "signal-region rate", "accepted rate"],
        [
            [
                f"{p['added_jets']:g}",
                _ratio(p["closure"]),
                f"x {_value(p['signal_region_rate'])}",
                f"x {p['accepted_rate']:.2f}",
            ]
            for p in result["pile_up"]
        ],
    )
    regions = result["regions"]
    yield Table(
        "The mean event of each region",
        ["", *(f"region {index}" for index in range(len(regions)))],
        [
            ["events", *(f"{region['events']:,}" for region in regions)],
            *([name, *(f"{region['means'][name]:.3f}" for region in regions)] for name in regions[0]["means"]),
        ],
    )
    if signals := result["signals"]:
        yield Table(
            "SIC at the working point",
            ["", *next(iter(signals.values()))["sic"]],
            [[name, *map(_value, signal["sic"].values())] for name, signal in signals.items()],
        )
    if hard := {name: signal for name, signal in signals.items() if signal["hard_events"]}:
        yield Table(
            f"Signal events with an object above {HARD_OBJECT_GEV} GeV",
            ["", "events", "share in the signal region"],
            [[name, f"{signal['hard_events']:,}", _value(signal["hard_kept"], 3)] for name, signal in hard.items()],
        )
