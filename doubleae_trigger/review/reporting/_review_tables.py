"""The trigger review as text, for the terminal and the review page alike."""

import math
from collections.abc import Iterator
from itertools import pairwise, takewhile

from doubleae_trigger.base import count_text
from doubleae_trigger.base.schemas import WORKING_POINT, PileUp, RatePoint, TriggerReview, TurnOn, Value
from doubleae_trigger.review.reporting._tables import TOO_FEW, Table, ratio_text, shows_closure

AS_EXCESS = "as an excess"


def measured_text(measured: Value | None, scale: float = 1) -> str:
    """With at least two digits of its uncertainty."""
    if not measured:
        return TOO_FEW
    value, sigma = scale * measured["value"], scale * measured["sigma"]
    digits = max(0, 1 - math.floor(math.log10(sigma or 1)))
    return f"{value:,.{digits}f} +- {sigma:,.{digits}f}"


def reach(review: TriggerReview) -> str:
    """The ladder in one sentence, which claims closure only where the events could have shown a miss."""
    rows = [rung["closure"] for rung in review["ladder"]]
    shown = len(list(takewhile(shows_closure, rows)))
    parts = [
        f"It closes down to {100 * review['ladder'][shown - 1]['efficiency']:g}%"
        if shown
        else "It does not show closure"
    ]
    if not rows[shown:]:
        return f"{parts[0]}, which is the last counted." if rows else f"{parts[0]}; {TOO_FEW}."
    if rows[shown]["closes"] is not False:
        parts.append(f"{TOO_FEW} {rows[shown]['name']}")
    parts += [f"it misses {row['name']}" for row in rows if row["closes"] is False][:1]
    return "; ".join(parts) + "."


def review_notes(review: TriggerReview) -> Iterator[str]:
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


def _ladder(review: TriggerReview) -> Table:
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
    return Table(f"Closure on a ladder of efficiencies. {reach(review)}", header, rows)


def _kept(point: RatePoint, signal: str) -> dict[str, Value | None]:
    """The excess stands beside the firmware's efficiency."""
    firmware, *baselines = point["signals"][signal].items()
    return dict([firmware, (AS_EXCESS, point["excess"][signal]), *baselines])


def _efficiencies(kind: str, points: list[RatePoint], signal: str) -> list[list[str]]:
    """With a header, and without the rows' names."""
    rows = [[measured_text(p["rate_hz"]), *(measured_text(m, 100) for m in _kept(p, signal).values())] for p in points]
    return [[f"{kind} rate [Hz]", *_kept(points[0], signal)], *rows]


def _at_one_rate(what: str, rate_hz: Value | None, signals: dict[str, dict[str, Value | None]]) -> Table:
    rows = [[name, *(measured_text(m, 100) for m in kept.values())] for name, kept in signals.items()]
    rate = f"{measured_text(rate_hz)} Hz" if rate_hz else TOO_FEW
    return Table(f"Signal kept [%] at the rate of {what}: {rate}", ["", *next(iter(signals.values()))], rows)


def _at_the_working_point(review: TriggerReview) -> Iterator[Table]:
    points = review["pure"] if review["vetoed"] and review["pure"] else review["total"]
    point = next(point for point in points if point["name"] == WORKING_POINT)
    yield _at_one_rate("the signal region", point["rate_hz"], {name: _kept(point, name) for name in point["signals"]})
    yield _at_one_rate("all that the core accepts", review["accepted"]["rate_hz"], review["accepted"]["signals"])


def _against_rate(review: TriggerReview, signal: str) -> Table:
    names = [point["name"] for point in review["total"]]
    pure = sorted(review["pure"] or (), key=lambda point: names.index(point["name"]))
    halves = [_efficiencies(kind, p, signal) for kind, p in (("total", review["total"]), ("pure", pure)) if p]
    header, *rows = (
        [name, *(cell for half in cells for cell in half)] for name, *cells in zip(["", *names], *halves, strict=True)
    )
    return Table(f"Efficiency [%] against rate: {signal}, {review['signal_events'][signal]:,} events", header, rows)


def _pile_up(pile_up: PileUp) -> Table:
    bins = pile_up["bins"]
    rows = [
        [
            f"{each['low']}" + f" to {each['high']}" * (each["high"] > each["low"]),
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


def _turn_on(variable: str, turn_on: TurnOn) -> Table:
    edges, columns = turn_on["edges_gev"], (turn_on["background"], *turn_on["signals"].values())
    names = [*(f"{low:g} to {high:g}" for low, high in pairwise(edges)), f"from {edges[-1]:g}"]
    rows = [
        [name, *(measured_text(cell, 100) for cell in cells)]
        for name, *cells in zip(names, *columns, strict=True)
        if any(cells)
    ]
    header = [f"{variable} [GeV]", "background", *turn_on["signals"]]
    return Table(f"Turn-on in {variable}: total efficiency at the working point [%]", header, rows)


def review_tables(review: TriggerReview) -> Iterator[Table]:
    yield _ladder(review)
    if review["signal_events"]:
        yield from _at_the_working_point(review)
    yield from (_against_rate(review, signal) for signal in review["signal_events"])
    if review["pile_up"]:
        yield _pile_up(review["pile_up"])
    yield from (_turn_on(*each) for each in review["turn_ons"].items())
