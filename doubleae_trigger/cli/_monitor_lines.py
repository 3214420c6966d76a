"""The result of `monitor` for a terminal."""

import math
from collections.abc import Iterator

from doubleae_trigger.abcd.monitoring import ranges_text
from doubleae_trigger.base.schemas import Drift, Monitored, MonitoredRun, Series
from doubleae_trigger.review.reporting import Bins, aligned

_ROWS = 10
_QUANTITIES = {
    "closure": "observed over predicted",
    "rate": "the signal region's share of the events",
    "mix": "its share of all selected events",
}
_VERDICTS = {
    "pass": "no drift",
    "fail": "DRIFT",
    "not-run": "not run: too few events or sections under one set of registers to show a drift",
}


def _ratios(ratio: list[float], sigma: list[float]) -> list[str]:
    pairs = zip(ratio, sigma, strict=True)
    return ["none" if math.isnan(r) else f"{r:.2f} +- {s:.{2 + (s < 0.005)}f}" for r, s in pairs]


def _rates(rates_hz: list[float]) -> list[str]:
    return [f"{rate:,.0f}" if rate >= 1000 else f"{rate:.4g}" for rate in rates_hz]


def _table(title: str, bins: Bins, columns: dict[str, list[str]]) -> Iterator[str]:
    sections = [ranges_text([(first, last)]) for first, last in bins.limits.T.tolist()]
    yield from ("", title)
    yield from aligned(["sections", *columns], list(map(list, zip(sections, *columns.values(), strict=True))))


def _series(run: MonitoredRun) -> dict[str, Series]:
    categories = run["categories"] if len(run["categories"]) > 1 else []
    return {"all": run["total"]} | {f"c{c}": series for c, series in enumerate(categories)}


def _tables(run: MonitoredRun) -> Iterator[str]:
    bins = Bins.of(run, _ROWS)
    shown = _series(run)
    rates = {
        "input": run["input_rate_hz"],
        "selected": run["total"]["selected_rate_hz"],
        "accepted": run["accepted_rate_hz"],
    }
    rates |= {"region 3" if key == "all" else key: series["rate_hz"] for key, series in shown.items()}
    title = "Rates in Hz, with region 3 of each category" if len(shown) > 1 else "Rates in Hz"
    yield from _table(title, bins, {key: _rates(bins.rate_hz(each).tolist()) for key, each in rates.items()})
    ratios = {key: _ratios(*(each.tolist() for each in bins.ratio(series))) for key, series in shown.items()}
    yield from _table("Observed over predicted", bins, ratios)


def _totals(run: MonitoredRun) -> Iterator[str]:
    whole = Bins.of(run | {"registers_changed": []}, 1)
    rows = [
        [
            key if key == "all" else f"{key}  {series['name']}",
            f"{sum(series['observed']):,}",
            f"{sum(series['predicted']):,.1f}",
            *_ratios(*(each.tolist() for each in whole.ratio(series))),
            f"x {least:.2f}" if (least := series["sensitivity"]) and least < 100 else "too few events",
        ]
        for key, series in _series(run).items()
    ]
    yield from ("", *aligned(["category", "observed", "predicted", "ratio", "least step that would show"], rows), "")


def _drift(drift: Drift) -> str:
    where = "all events" if drift["category"] is None else f"c{drift['category']}"
    later, earlier = (ranges_text([(first, last)]) for first, last in (drift["later"], drift["earlier"]))
    change = "rose from 0" if drift["factor"] is None else f"changed x {drift['factor']:.3g}"
    return (
        f"drift      {where}: {_QUANTITIES[drift['quantity']]} {change} from sections {earlier} to sections {later}, "
        f"{drift['significance']:.1f} sigma beyond the tolerance"
    )


def monitor_lines(result: Monitored, details: bool) -> Iterator[str]:
    for run in result["runs"]:
        name = "" if run["run"] is None else f"Run {run['run']}: "
        yield f"{name}{len(run['sections']):,} sections, {sum(run['seconds']):,.0f} s"
        if details:
            yield from _tables(run)
        yield from _totals(run)
        if run["missing"]:
            yield f"missing    sections {ranges_text([(first, last) for first, last in run['missing']])}"
        if changed := run["registers_changed"]:
            yield f"registers  changed in sections {ranges_text([(n, n) for n in changed])}; each side is judged alone"
        yield from map(_drift, run["drifts"])
        yield from (f"verdict    {_VERDICTS[run['verdict']]}", "")
    yield (
        f"Tolerances: x {1 + result['tolerance']:g} on observed over predicted, x {1 + result['rate_tolerance']:g} on "
        f"shares. At most {result['false_alarm']:.0%} of steady runs are flagged."
    )
    if drifting := sum(bool(run["drifts"]) for run in result["runs"]):
        yield f"DRIFT in {drifting} of {len(result['runs'])} runs. See those sections with --plot or --details."
