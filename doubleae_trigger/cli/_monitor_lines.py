"""Formats the result of `monitor` for a terminal."""

import math
from collections.abc import Iterator

from doubleae_trigger.abcd.monitoring import ranges_text
from doubleae_trigger.base.schemas import Drift, Monitored, MonitoredRun, Series, Stretch
from doubleae_trigger.review.reporting import Bins, aligned_lines

_ROWS = 10
_QUANTITIES = {
    "closure": "observed over predicted",
    "rate": "the signal region's share of the events",
    "mix": "its share of all selected events",
}
_VERDICTS = {
    "pass": "pass: the run is like its working point, and does not drift",
    "fail": "FAILED",
    "not-run": "not run: the working point is not known, or the events or sections are too few to show a drift",
}


def _ratio_cells(bins: Bins, series: Series) -> list[str]:
    """Format observed over predicted with its error in each bin of sections, or "none" where nothing is predicted."""
    ratios, sigmas = bins.ratio(series)
    cells = []
    for ratio, sigma in zip(ratios.tolist(), sigmas.tolist(), strict=True):
        digits = 3 if sigma < 0.005 else 2
        cells.append("none" if math.isnan(ratio) else f"{ratio:.2f} +- {sigma:.{digits}f}")
    return cells


def _rate_cells(rates_hz: list[float]) -> list[str]:
    """Format rates for a table: as whole numbers from 1,000 on, and to four digits below that."""
    return [f"{rate:,.0f}" if rate >= 1000 else f"{rate:.4g}" for rate in rates_hz]


def _section_table(title: str, bins: Bins, columns: dict[str, list[str]]) -> Iterator[str]:
    """Yield a table under `title`, with a row for each bin of luminosity sections and the given `columns`."""
    sections = [ranges_text([(first, last)]) for first, last in bins.limits.T.tolist()]
    yield from ("", title)
    rows = [list(row) for row in zip(sections, *columns.values(), strict=True)]
    yield from aligned_lines(["sections", *columns], rows)


def _series_by_label(run: MonitoredRun) -> dict[str, Series]:
    """Return the run's total series as "all" and, if it has several categories, theirs as "c0", "c1" and so on."""
    categories = run["categories"] if len(run["categories"]) > 1 else []
    return {"all": run["total"]} | {f"c{index}": series for index, series in enumerate(categories)}


def _rate_and_closure_tables(run: MonitoredRun) -> Iterator[str]:
    """Tabulate a run's rates, and then its observed over predicted, in about ten bins of sections."""
    bins = Bins.for_run(run, _ROWS)
    shown = _series_by_label(run)
    rates = {
        "input": run["input_rate_hz"],
        "selected": run["total"]["selected_rate_hz"],
        "accepted": run["accepted_rate_hz"],
    }
    rates |= {"region 3" if key == "all" else key: series["rate_hz"] for key, series in shown.items()}
    title = "Rates in Hz, with region 3 of each category" if len(shown) > 1 else "Rates in Hz"
    yield from _section_table(
        title, bins, {key: _rate_cells(bins.rate_hz(each).tolist()) for key, each in rates.items() if each}
    )
    ratios = {key: _ratio_cells(bins, series) for key, series in shown.items()}
    yield from _section_table("Observed over predicted", bins, ratios)


def _totals_table(run: MonitoredRun) -> Iterator[str]:
    """Tabulate each category's observed and predicted events over a whole run, and the least step that would show."""
    whole = Bins.for_run(run | {"registers_changed": []}, 1)
    rows = []
    for key, series in _series_by_label(run).items():
        least_step = series["sensitivity"]
        rows.append(
            [
                key if key == "all" else f"{key}  {series['name']}",
                f"{sum(series['observed']):,}",
                f"{sum(series['predicted']):,.1f}",
                *_ratio_cells(whole, series),
                f"x {least_step:.2f}" if least_step and least_step < 100 else "too few events",
            ]
        )
    yield from (
        "",
        *aligned_lines(["category", "observed", "predicted", "ratio", "least step that would show"], rows),
        "",
    )


def _drift_line(drift: Drift) -> str:
    """Say in one line what drifted, between which sections, by what factor and how significantly."""
    where = "all events" if drift["category"] is None else f"c{drift['category']}"
    later, earlier = (ranges_text([(first, last)]) for first, last in (drift["later"], drift["earlier"]))
    change = "rose from 0" if drift["factor"] is None else f"changed x {drift['factor']:.3g}"
    return (
        f"drift      {where}: {_QUANTITIES[drift['quantity']]} {change} from sections {earlier} to sections {later}, "
        f"{drift['significance']:.1f} sigma beyond the tolerance"
    )


def _stretch_lines(stretch: Stretch) -> Iterator[str]:
    """Yield a stretch's working point, its rates beside the calibrated ones, and each way in which it departs."""
    name = stretch["working_point"] or "not known, since several could have taken these counts; give `registers=`"
    yield f"sections   {ranges_text([(stretch['sections'][0], stretch['sections'][1])])}, at the working point {name}"
    for what, rate_hz, calibrated_hz in (
        ("accepted", stretch["accepted_rate_hz"], stretch["calibrated_accepted_rate_hz"]),
        ("in the signal region", stretch["signal_rate_hz"], stretch["calibrated_signal_rate_hz"]),
    ):
        if rate_hz is not None:
            then = f", and {_rate_cells([calibrated_hz])[0]} Hz in the calibration" if calibrated_hz else ""
            yield f"rate       {_rate_cells([rate_hz])[0]} Hz {what}{then}"
    yield from (f"off        {departure}" for departure in stretch["departures"])


def monitor_lines(result: Monitored, details: bool) -> Iterator[str]:
    """Yield each run's totals, drifts and verdict, and then the tolerances. `details` adds tables by section."""
    for run in result["runs"]:
        name = "" if run["run"] is None else f"Run {run['run']}: "
        yield f"{name}{len(run['sections']):,} sections, {sum(run['seconds']):,.6g} s"
        if details:
            yield from _rate_and_closure_tables(run)
        yield from _totals_table(run)
        if run["missing"]:
            yield f"missing    sections {ranges_text([(first, last) for first, last in run['missing']])}"
        if changed := run["registers_changed"]:
            yield f"registers  changed in sections {ranges_text([(n, n) for n in changed])}; each side is judged alone"
        for stretch in run["stretches"]:
            yield from _stretch_lines(stretch)
        yield from map(_drift_line, run["drifts"])
        yield from (f"verdict    {_VERDICTS[run['verdict']]}", "")
    yield (
        f"Tolerances: x {1 + result['tolerance']:g} on observed over predicted, x {1 + result['rate_tolerance']:g} on "
        f"rates and shares. At most {result['false_alarm']:.0%} of steady runs are flagged."
    )
    if drifting := sum(bool(run["drifts"]) for run in result["runs"]):
        yield f"DRIFT in {drifting} of {len(result['runs'])} runs. See those sections with --plot or --details."
