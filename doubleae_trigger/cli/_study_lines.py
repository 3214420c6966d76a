"""Formats the results of `evaluate` and `scan` for a terminal."""

import textwrap
from pathlib import Path

from doubleae_trigger.base.schemas import SIMPLE_SCORES, ClosurePoint, Evaluation, Scanned, can_show_closure
from doubleae_trigger.cli._check_lines import WIDTH, Lines, check_table, table_lines, with_sigma
from doubleae_trigger.review.reporting import aligned_lines, in_use_tables, region_tables, review_notes, review_tables


def _closure_text(points: list[ClosurePoint]) -> str:
    """Say at which efficiencies closure fails, or else down to which it holds, or that the events are too few."""
    if missed := [f"{100 * point['efficiency']:g}%" for point in points if not point["closes"]]:
        return f"does not close at {', '.join(missed)}"
    least = min((point["efficiency"] for point in points if can_show_closure(point)), default=None)
    return f"closes down to {100 * least:g}%" if least else "too few events to tell closure"


def _closure_table(result: Evaluation) -> Lines:
    """Tabulate the firmware's observed over predicted at each efficiency, and mark misses and too few events."""
    yield "efficiency  observed / predicted by the firmware, before any correction"
    for point in result["firmware"]["diagonal_closure"]:
        verdict = ""
        if not point["closes"]:
            verdict = "  does not close"
        elif not can_show_closure(point):
            verdict = "  too few events to tell"
        yield f"{100 * point['efficiency']:>8g}%   {point['ratio']:.3f} +- {point['sigma']:.3f}{verdict}"


def _sensitivity_table(result: Evaluation) -> Lines:
    """Tabulate each signal's SIC at 1% for the firmware, the float twin and the simple scores, and its two AUCs."""
    firmware = result["firmware"]
    rows = []
    for name, sic in firmware["sic_at_1_percent"].items():
        aucs = firmware["signals"][name]["auc"] if name in firmware["signals"] else [None, None]
        simple = result.get("baselines", {}).get(name, {})
        baselines = [simple[score]["sic_at_1_percent"] if simple else None for score in SIMPLE_SCORES]
        values = [sic, result["float"]["sic_at_1_percent"].get(name), *baselines, *aucs]
        rows.append([name, *(with_sigma(value) if value else "" for value in values)])
    header = ["signal", "SIC at 1%, firmware", "float twin", *SIMPLE_SCORES, "AUC 1, firmware", "AUC 2"]
    yield from aligned_lines(header, rows)


def _further_training_lines(result: Evaluation) -> Lines:
    """Yield the mean SIC and the closure of each training with another seed, or with signal in its data."""
    for group in filter(None, (result.get("seeds"), result.get("contaminated"))):
        for label, training in group["trainings"].items():
            points = training["firmware"]["diagonal_closure"]
            mean = training["firmware"]["sic_at_1_percent"].get("mean")
            yield f"{label}: mean SIC {with_sigma(mean) if mean else 'unknown'}; {_closure_text(points)}"


def _detail_tables(result: Evaluation) -> Lines:
    """Yield what `details` adds to `evaluate`: closure, pulls, the stress tests and the trigger review."""
    yield from ("", *_closure_table(result), "")
    for name, pulls in result["pseudo_experiments"].get("pulls", {}).items():
        yield f"pull, {name.replace('_', ' ')}: mean {with_sigma(pulls['mean'])}, width {with_sigma(pulls['width'])}"
    yield from table_lines(in_use_tables(result["in_use"]))
    yield from table_lines(region_tables(result["in_use"]))
    yield from ("", "For a trigger review", *review_notes(result["in_use"]["review"]))
    yield from table_lines(review_tables(result["in_use"]["review"]))


def evaluate_lines(result: Evaluation, details: bool) -> Lines:
    """Yield the lines of `evaluate`: sensitivity, a summary in words and the checks. `details` adds every table."""
    from doubleae_trigger.review.reporting import in_brief  # which loads NumPy

    held_out = "held-out " if result["held_out"] else ""
    yield f"{result['events']['background']:,} {held_out}background events: {result['sample']}\n"
    yield from _sensitivity_table(result)
    yield from _further_training_lines(result)
    if details:
        yield from _detail_tables(result)
    yield ""
    for sentence in in_brief(result["in_use"]):
        yield from textwrap.wrap(sentence, WIDTH)
    yield from ("", *check_table(result, details))


def scan_lines(result: Scanned, _: bool) -> Lines:
    """Yield each scanned design's SIC, size, latency and closure, with the Pareto front marked, and how to keep one."""
    yield f"On validation events of {result['sample']}; * marks the Pareto front"
    width = max(len(point["name"]) for point in result["points"])
    for point in result["points"]:
        if "error" in point:
            yield f"  {point['name']:<{width}}  failed: {point['error']}"
        else:
            yield (
                f"{'*' if point['pareto'] else ' '} {point['name']:<{width}}  "
                f"SIC {point['sic']:.3f} +- {point['sic_sigma']:.3f}  "
                f"{point['lut']:>6} LUT ({point['lut_source']})  {point['latency_ns']:g} ns (model)  "
                + _closure_text(point["closure"])
            )
    if not any(point.get("pareto") for point in result["points"]):
        yield "The front is empty, since no design was shown to close. Where the events are too few, give more."
    baselines = (point["baseline_sic"] for point in result["points"] if "error" not in point)
    if baseline := next(baselines, None):
        yield f"The better of the OR of cuts and the Mahalanobis distance has SIC {baseline:.3f}"
    yield f"The plot is in {result['output']}"
    yield f"Keep a point with: doubleae init DIR --from {Path(result['output']).parent}/NAME"
