"""Writes the trigger review as text, for the terminal and the review page alike."""

import math
from collections.abc import Iterator
from itertools import pairwise, takewhile

from doubleae_trigger.base import count_text
from doubleae_trigger.base.schemas import WORKING_POINT, PileUp, RatePoint, TriggerReview, TurnOn, Value
from doubleae_trigger.review.reporting._tables import TOO_FEW, Table, ratio_text, shows_closure

AS_EXCESS = "as an excess"


def measured_text(measured: Value | None, scale: float = 1) -> str:
    """Format a value times `scale` as "value +- sigma", with at least two digits of its uncertainty.

    None becomes "too few events".
    """
    if not measured:
        return TOO_FEW
    value = scale * measured["value"]
    sigma = scale * measured["sigma"]
    digits = max(0, 1 - math.floor(math.log10(sigma or 1)))
    return f"{value:,.{digits}f} +- {sigma:,.{digits}f}"


def ladder_summary(review: TriggerReview) -> str:
    """Say in one sentence down to which efficiency the ladder closes, and where it first misses.

    It claims closure only where there were enough events to have shown a miss.
    """
    rows = [rung["closure"] for rung in review["ladder"]]
    shown = len(list(takewhile(shows_closure, rows)))
    if shown:
        opening = f"It closes down to {100 * review['ladder'][shown - 1]['efficiency']:g}%"
    else:
        opening = "It does not show closure"
    if not rows:
        return f"{opening}; {TOO_FEW}."
    if shown == len(rows):
        return f"{opening}, which is the last counted."
    parts = [opening]
    if rows[shown]["closes"] is not False:
        parts.append(f"{TOO_FEW} {rows[shown]['name']}")
    misses = [row["name"] for row in rows if row["closes"] is False]
    if misses:
        parts.append(f"it misses {misses[0]}")
    return "; ".join(parts) + "."


def review_notes(review: TriggerReview) -> Iterator[str]:
    """Yield the sentences that explain the review's tables, and say which tables are missing and why."""
    yield (
        f"Rates are shares of all {review['events']:,} background events, times {review['input_rate_hz']:,.12g} Hz "
        "(trigger.input_rate_hz). A signal's efficiency is a share of all its events."
    )
    yield "Total is above both thresholds and past any lepton cut, before any veto. It is not the accepted rate."
    yield "Each baseline is cut at the same rate. The excess is what is kept, less what it adds to the prediction."
    if review["pure"] is None:
        yield "There are no pure rates: design.toml has no [menu], and no 'taken' flag among words.collections."
    else:
        yield "Pure is of those events that no other trigger takes."
    yield f"A row closes within {100 * review['tolerance']:g}% or {review['sigmas']:g} standard deviations."
    if not review["pile_up"]:
        yield "There are no bins of pile-up: the events have neither a column of it nor a tower count."


def _ladder_table(review: TriggerReview) -> Table:
    """Tabulate the counted efficiency and the closure at each rung of the ladder."""
    rows = [
        [
            rung["closure"]["name"],
            measured_text(rung["counted_efficiency"], 100),
            count_text(rung["closure"]["observed"]),
            ratio_text(rung["closure"]),
        ]
        for rung in review["ladder"]
    ]
    header = ["", "counted efficiency [%]", "observed", "observed over predicted"]
    return Table(f"Closure on a ladder of efficiencies. {ladder_summary(review)}", header, rows)


def _signal_efficiencies(point: RatePoint, signal: str) -> dict[str, Value | None]:
    """Return the share of a signal that is kept at one point: by the firmware, as an excess, and by each baseline."""
    firmware, *baselines = point["signals"][signal].items()
    return dict([firmware, (AS_EXCESS, point["excess"][signal]), *baselines])


def _efficiency_cells(kind: str, points: list[RatePoint], signal: str) -> list[list[str]]:
    """Return a header, and then a row for each point with its rate and a signal's efficiencies, but no name."""
    rows = [[f"{kind} rate [Hz]", *_signal_efficiencies(points[0], signal)]]
    for point in points:
        percentages = [measured_text(efficiency, 100) for efficiency in _signal_efficiencies(point, signal).values()]
        rows.append([measured_text(point["rate_hz"]), *percentages])
    return rows


def _one_rate_table(what: str, rate_hz: Value | None, signals: dict[str, dict[str, Value | None]]) -> Table:
    """Tabulate the percentage of each signal that each method keeps at one rate, which is that of `what`."""
    rows = [[name, *(measured_text(m, 100) for m in kept.values())] for name, kept in signals.items()]
    rate = f"{measured_text(rate_hz)} Hz" if rate_hz else TOO_FEW
    return Table(f"Signal kept [%] at the rate of {what}: {rate}", ["", *next(iter(signals.values()))], rows)


def _working_point_tables(review: TriggerReview) -> Iterator[Table]:
    """Yield the tables of signal kept at the signal region's rate, and at the rate of all that the core accepts."""
    points = review["pure"] if review["vetoed"] and review["pure"] else review["total"]
    point = next(point for point in points if point["name"] == WORKING_POINT)
    yield _one_rate_table(
        "the signal region", point["rate_hz"], {name: _signal_efficiencies(point, name) for name in point["signals"]}
    )
    yield _one_rate_table("all that the core accepts", review["accepted"]["rate_hz"], review["accepted"]["signals"])


def _rate_table(review: TriggerReview, signal: str) -> Table:
    """Tabulate one signal's efficiencies at each cut's total rate, and beside them at its pure rate if known."""
    names = [point["name"] for point in review["total"]]
    pure = sorted(review["pure"] or (), key=lambda point: names.index(point["name"]))
    lines = [[name] for name in ("", *names)]
    for kind, points in (("total", review["total"]), ("pure", pure)):
        if points:
            for line, cells in zip(lines, _efficiency_cells(kind, points, signal), strict=True):
                line.extend(cells)
    header, *rows = lines
    return Table(f"Efficiency [%] against rate: {signal}, {review['signal_events'][signal]:,} events", header, rows)


def _pile_up_table(pile_up: PileUp) -> Table:
    """Tabulate the rates and closure in each bin of pile-up or of the tower count."""
    bins = pile_up["bins"]
    rows = [
        [
            f"{each['low']} to {each['high']}" if each["high"] > each["low"] else f"{each['low']}",
            count_text(each["events"]),
            measured_text(each["signal_region_hz"]),
            measured_text(each["accepted_hz"]),
            *map(ratio_text, each["closure"].values()),
        ]
        for each in bins
    ]
    header = [pile_up["variable"], "events", "signal region [Hz]", "accepted [Hz]"]
    header += [f"closure, {cut}" for cut in bins[0]["closure"]]
    return Table(f"Against the {pile_up['variable']}, under the same registers", header, rows)


def _turn_on_table(variable: str, turn_on: TurnOn) -> Table:
    """Tabulate the efficiency of the background and of each signal in bins of one variable, without empty bins."""
    edges = turn_on["edges_gev"]
    columns = (turn_on["background"], *turn_on["signals"].values())
    names = [*(f"{low:g} to {high:g}" for low, high in pairwise(edges)), f"from {edges[-1]:g}"]
    rows = [
        [name, *(measured_text(cell, 100) for cell in cells)]
        for name, *cells in zip(names, *columns, strict=True)
        if any(cells)
    ]
    header = [f"{variable} [GeV]", "background", *turn_on["signals"]]
    return Table(f"Turn-on in {variable}: total efficiency at the working point [%]", header, rows)


def review_tables(review: TriggerReview) -> Iterator[Table]:
    """Yield each table for which the trigger review has results."""
    yield _ladder_table(review)
    if review["signal_events"]:
        yield from _working_point_tables(review)
    yield from (_rate_table(review, signal) for signal in review["signal_events"])
    if review["pile_up"]:
        yield _pile_up_table(review["pile_up"])
    yield from (_turn_on_table(*each) for each in review["turn_ons"].items())
