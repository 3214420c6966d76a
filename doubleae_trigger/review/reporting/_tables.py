"""The tables of `evaluate`'s stress tests as text, so that the terminal and the review page show the same rows."""

from collections.abc import Iterator
from typing import NamedTuple

from doubleae_trigger.base import count_text
from doubleae_trigger.base.schemas import (
    HARD_OBJECT_GEV,
    ClosureRow,
    InUse,
    RegionContent,
    Value,
    VariationRow,
    can_tell,
)

TOO_FEW = "too few events"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def aligned(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))


def _value(measured: Value | None, digits: int = 2) -> str:
    return f"{measured['value']:.{digits}f} +- {measured['sigma']:.{digits}f}" if measured else TOO_FEW


def hertz(rate_hz: float, digits: int = 3) -> str:
    unit, prefix = next(each for each in ((1e6, "M"), (1e3, "k"), (1, "")) if rate_hz >= each[0] or each[0] == 1)
    return f"{float(f'{rate_hz / unit:.{digits}g}'):g} {prefix}Hz"


def shows_closure(row: ClosureRow) -> bool:
    """It closes, and has the events to have shown a large miss."""
    return bool(row["closes"] and row["ratio"] and can_tell(row["ratio"]))


def ratio_text(row: ClosureRow) -> str:
    verdict = (
        " misses" if row["closes"] is False else ", too few to tell" if row["closes"] and not shows_closure(row) else ""
    )
    return _value(row["ratio"]) + verdict


def _closure(title: str, by_cut: dict[str, list[ClosureRow]]) -> Table:
    rows = [
        [cells[0]["name"], count_text(cells[0]["observed"]), *map(ratio_text, cells)]
        for cells in zip(*by_cut.values(), strict=True)
    ]
    return Table(f"Observed over predicted {title}", ["", "observed", *by_cut], rows)


def _variations(variations: list[VariationRow]) -> Table:
    rows = []
    for row in variations:
        cells = [row["name"], TOO_FEW if row["accepted_rate"] is None else f"x {row['accepted_rate']:.2f}"]
        for cut, rate in row["signal_region_rate"].items():
            cells += ["x " * bool(rate) + _value(rate, 3), ratio_text(row["closure"][cut])]
        rows.append(cells)
    columns = [f"{column}, {cut}" for cut in variations[0]["closure"] for column in ("rate", "closure")]
    title = "Under each variation of the detector: the signal region's rate, and observed over predicted"
    return Table(title, ["", "accepted rate", *columns], rows)


def _regions(regions: list[RegionContent]) -> Table:
    """Without what no event has."""
    rows = [
        [name, *(f"{r['means'][name]:.3f}" if r["enough"] else TOO_FEW for r in regions)]
        for name in regions[0]["means"]
        if any(region["means"][name] for region in regions)
    ]
    header = ["", *(f"region {index}" for index in range(len(regions)))]
    return Table(
        "The mean event of each region", header, [["events", *(count_text(r["events"]) for r in regions)], *rows]
    )


def in_use_tables(result: InUse) -> Iterator[Table]:
    if len(next(iter(result["categories"].values()))) > 1:
        yield _closure("in each category", result["categories"])
    yield _closure("under selections, with no systematic", result["selections"])
    yield _variations(result["variations"])
    yield _regions(result["regions"])
    if signals := result["signals"]:
        yield Table(
            "SIC at the working point, of the signals that have selected events",
            ["", *next(iter(signals.values()))["sic"]],
            [[name, *map(_value, signal["sic"].values())] for name, signal in signals.items()],
        )
    if hard := {name: signal for name, signal in signals.items() if signal["hard_events"]}:
        yield Table(
            f"Signal events with an object above {HARD_OBJECT_GEV} GeV",
            ["", "events", "share in the signal region"],
            [[name, f"{signal['hard_events']:,}", _value(signal["hard_kept"], 3)] for name, signal in hard.items()],
        )
