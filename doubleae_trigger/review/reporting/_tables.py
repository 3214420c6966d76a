"""Writes the tables of `evaluate`'s stress tests as text, so that the terminal and the review page show the same."""

from collections.abc import Iterator
from typing import NamedTuple

from doubleae_trigger.base import count_text
from doubleae_trigger.base.schemas import (
    HARD_OBJECT_GEV,
    ClosureRow,
    InputPortrait,
    InUse,
    RegionContent,
    Value,
    VariationRow,
    can_show_closure,
)

TOO_FEW = "too few events"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def aligned_lines(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    """Return the lines of a plain-text table, header first, with the columns aligned to the left."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))


def _value_text(measured: Value | None, digits: int = 2) -> str:
    """Format "value +- sigma" with that many decimals, or "too few events" for None."""
    return f"{measured['value']:.{digits}f} +- {measured['sigma']:.{digits}f}" if measured else TOO_FEW


def hertz(rate_hz: float, digits: int = 3) -> str:
    """Format a rate in Hz, kHz or MHz, with that many significant digits."""
    if rate_hz >= 1e6:
        value, unit = rate_hz / 1e6, "MHz"
    elif rate_hz >= 1e3:
        value, unit = rate_hz / 1e3, "kHz"
    else:
        value, unit = rate_hz, "Hz"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g} {unit}"


def shows_closure(row: ClosureRow) -> bool:
    """Say whether a row closes, and also has enough events to have shown a large miss."""
    return bool(row["closes"] and row["ratio"] and can_show_closure(row["ratio"]))


def ratio_text(row: ClosureRow) -> str:
    """Format a row's observed over predicted, and add a remark if it misses or has too few events to tell."""
    text = _value_text(row["ratio"])
    if row["closes"] is False:
        return f"{text} misses"
    if row["closes"] and not shows_closure(row):
        return f"{text}, too few to tell"
    return text


def _closure_table(title: str, by_cut: dict[str, list[ClosureRow]]) -> Table:
    """Tabulate observed over predicted, with a row for each category or selection and a column for each cut."""
    rows = [
        [cells[0]["name"], count_text(cells[0]["observed"]), *map(ratio_text, cells)]
        for cells in zip(*by_cut.values(), strict=True)
    ]
    return Table(f"Observed over predicted {title}", ["", "observed", *by_cut], rows)


def _variations_table(variations: list[VariationRow]) -> Table:
    """Tabulate the change of the rates, and the closure, under each variation of the detector."""
    rows = []
    for row in variations:
        cells = [row["name"], TOO_FEW if row["accepted_rate"] is None else f"x {row['accepted_rate']:.2f}"]
        for cut, rate in row["signal_region_rate"].items():
            cells += [f"x {_value_text(rate, 3)}" if rate else TOO_FEW, ratio_text(row["closure"][cut])]
        rows.append(cells)
    columns = [f"{column}, {cut}" for cut in variations[0]["closure"] for column in ("rate", "closure")]
    title = "Under each variation of the detector: the signal region's rate, and observed over predicted"
    return Table(title, ["", "accepted rate", *columns], rows)


def _regions_table(regions: list[RegionContent]) -> Table:
    """Tabulate the mean kinematics of each region, leaving out the quantities that are 0 in all of them."""
    rows = [
        [name, *(f"{r['means'][name]:.3f}" if r["enough"] else TOO_FEW for r in regions)]
        for name in regions[0]["means"]
        if any(region["means"][name] for region in regions)
    ]
    header = ["", *(f"region {index}" for index in range(len(regions)))]
    events = ["events", *(count_text(region["events"]) for region in regions)]
    return Table("The mean event of each region", header, [events, *rows])


def _loss_parts_table(inputs: list[InputPortrait]) -> Table:
    """Tabulate each input's mean part in the losses that are above their thresholds, in regions 1 to 3."""
    columns = [(1, 0), (3, 0), (2, 1), (3, 1)]  # a region, and a loss that is high there
    rows = []
    for portrait in inputs:
        described = [(portrait["regions"][region], loss) for region, loss in columns]
        cells = [f"{each['shares_of_losses'][loss]:.0%}" if each else TOO_FEW for each, loss in described]
        rows.append([portrait["name"], *cells])
    header = ["", *(f"loss {loss + 1} in region {region}" for region, loss in columns)]
    return Table("Each input's part in a loss that is above its threshold", header, rows)


def region_tables(result: InUse) -> list[Table]:
    """Return the tables that say what each region holds, and which inputs put its events there."""
    return [_regions_table(result["regions"]), _loss_parts_table(result["inputs"])]


def in_use_tables(result: InUse) -> Iterator[Table]:
    """Yield the tables of closure by category, selection and variation, and those of the signals."""
    if len(next(iter(result["categories"].values()))) > 1:
        yield _closure_table("in each category", result["categories"])
    yield _closure_table("under selections, with no systematic", result["selections"])
    yield _variations_table(result["variations"])
    signals = result["signals"]
    if signals:
        yield Table(
            "SIC at the working point, of the signals that have selected events",
            ["", *next(iter(signals.values()))["sic"]],
            [[name, *map(_value_text, signal["sic"].values())] for name, signal in signals.items()],
        )
    hard = {name: signal for name, signal in signals.items() if signal["hard_events"]}
    if hard:
        yield Table(
            f"Signal events with an object above {HARD_OBJECT_GEV} GeV",
            ["", "events", "share in the signal region"],
            [
                [name, f"{signal['hard_events']:,}", _value_text(signal["hard_kept"], 3)]
                for name, signal in hard.items()
            ],
        )
