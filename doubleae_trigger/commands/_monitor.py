"""Implements `doubleae monitor`, which compares runs with their working point, section by section."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Calibration, Tally, Tolerance, closure, prediction_with_variance
from doubleae_trigger.abcd.monitoring import (
    FALSE_ALARM,
    SECTION_SECONDS,
    DriftFindings,
    Sections,
    departures,
    find_drift,
    ranges_text,
)
from doubleae_trigger.base import (
    FAIL,
    FORMAT,
    NOT_RUN,
    PASS,
    Floats,
    InputError,
    Ints,
    PathLike,
    Paths,
    expand_globs,
    log,
)
from doubleae_trigger.base.schemas import Drift, Monitored, MonitoredRun, Series, Status, Stretch
from doubleae_trigger.commands.readout import SECONDS_RANGE, load_sections
from doubleae_trigger.model import SIGNAL_REGION
from doubleae_trigger.project import (
    Trained,
    load_trained,
    named_working_point,
    open_project,
    working_points_and_edits,
)
from doubleae_trigger.review.reporting import check_plot_output

_LEAST_SENSITIVITY = 2.0  # A run passes only if it could have shown this factor on observed over predicted.
_TOLERANCE_RANGE = 0, 1e6
_DETECTOR_ALLOWANCE = 0.2  # beside the tolerance, on closure against the calibration, which saw another detector


def _section_series(
    name: str, counts: Ints, seconds: Floats, judged: list[DriftFindings], category: int | None
) -> Series:
    """Return the rates and the observed and predicted counts of each section, summed over the given categories.

    `counts` is shaped (sections, categories, regions). `category` picks the sensitivity from `judged`, where None
    stands for all events.
    """
    observed = counts[..., SIGNAL_REGION].sum(axis=1)
    predicted, variance = (each.sum(axis=1) for each in prediction_with_variance(Tally.of_plain_counts(counts)))
    sensitivities = [stretch.sensitivity[category] for stretch in judged if category in stretch.sensitivity]
    return {
        "name": name,
        "selected_rate_hz": (counts.sum(axis=(1, 2)) / seconds).tolist(),
        "rate_hz": (observed / seconds).tolist(),
        "observed": observed.tolist(),
        "predicted": predicted.tolist(),
        "uncertainty": np.sqrt(variance).tolist(),
        "ratio": [n / mean if mean else None for n, mean in zip(observed.tolist(), predicted.tolist(), strict=True)],
        "sensitivity": min(sensitivities, default=None),
    }


def _warn_of_faults(trained: Trained, run: Sections, section_seconds: float) -> None:
    """Warn if a run counts empty crossings, lacks sections, changes its registers, or does not close as a whole."""
    if cause := run.empty_crossings_warning(section_seconds):
        log.warning("%s", cause)
    if run.missing:
        log.warning("%s lacks sections %s", run.name, ranges_text(run.missing))
    changed = [(number, number) for number in run.number[run.has_new_registers].tolist()]
    if changed:
        log.warning(
            "%s: registers were committed or reset in sections %s, so no drift is looked for across those",
            run.name,
            ranges_text(changed),
        )
    found = closure(run.counts[~run.has_new_registers])
    if found and not found.holds(Tolerance.of_rows(trained.design.tolerances)):
        log.warning(
            "%s as a whole does not close: observed over predicted is %.2f +- %.2f", run.name, found.ratio, found.sigma
        )


def _accepted_events(run: Sections) -> Ints | Floats | None:
    """Return each section's accepted events: as counted, or else as its prescales give them, or else None."""
    if run.accepted is not None or run.prescales is None:
        return run.accepted
    return run.accepted_under(run.prescales)


def _compare_stretch(run: Sections, points: list[Calibration], allowed: tuple[float, float]) -> Stretch:
    """Find the working point of sections that had one set of registers, by their prescales, and compare them with it.

    If those do not single out one set of thresholds, the sections are judged only if all such points agree about them.
    """
    possible = [point for point in points if run.could_have_had(point.registers.prescales)] or points
    seconds = float(run.seconds.sum())
    each_section = _accepted_events(run)
    accepted = None if each_section is None else float(each_section.sum())
    found = [list(departures(run.counts, seconds, accepted, point, allowed)) for point in possible]
    latest = {point.registers.cuts: point.name for point in possible}
    point = possible[-1] if len(latest) == 1 or all(found) or not any(found) else None
    return {
        "sections": run.number[[0, -1]].tolist(),
        "working_point": " or ".join(latest.values()) if point else None,
        "signal_rate_hz": float(run.counts[..., SIGNAL_REGION].sum() / seconds),
        "accepted_rate_hz": None if accepted is None else accepted / seconds,
        "calibrated_signal_rate_hz": point.signal_rate_hz if point else None,
        "calibrated_accepted_rate_hz": point.rate_hz if point else None,
        "departures": found[-1] if point else [],
    }


def _monitor_run(
    names: list[str], run: Sections, points: list[Calibration], tolerances: tuple[float, float]
) -> MonitoredRun:
    """Compare one run with its working point and search it for drift, in total and for each category in `names`.

    `tolerances` are those of closure and of the rates and shares of events.
    """
    seconds = run.seconds
    allowed = 1 + tolerances[0] + _DETECTOR_ALLOWANCE, 1 + tolerances[1]
    stretches = [_compare_stretch(run[rows], points, allowed) for rows in run.stretches()]
    judged = []
    for rows in run.stretches():
        # Each stretch of unchanged registers gets its share of the run's false alarms.
        false_alarm = FALSE_ALARM * (rows.stop - rows.start) / len(run.number)
        judged.append(find_drift(run.number[rows], run.counts[rows], *tolerances, false_alarm))
    drifts: list[Drift] = [
        {
            "quantity": change.quantity,
            "category": change.category,
            "earlier": list(change.earlier),
            "later": list(change.later),
            "factor": change.factor,
            "significance": change.significance,
        }
        for stretch in judged
        for change in stretch.changes
    ]
    total = _section_series("all", run.counts, seconds, judged, None)
    could_show_drift = (total["sensitivity"] or np.inf) <= _LEAST_SENSITIVITY * (1 + tolerances[0])
    verdict: Status = PASS if could_show_drift and all(each["working_point"] for each in stretches) else NOT_RUN
    if drifts or any(each["departures"] for each in stretches):
        verdict = FAIL
    accepted = _accepted_events(run)
    return {
        "run": run.run,
        "verdict": verdict,
        "sections": run.number.tolist(),
        "missing": list(map(list, run.missing)),
        "registers_changed": run.number[run.has_new_registers].tolist(),
        "seconds": seconds.tolist(),
        "input_rate_hz": None if run.events is None else (run.events / seconds).tolist(),
        "accepted_rate_hz": None if accepted is None else (accepted / seconds).tolist(),
        "total": total,
        "categories": [
            _section_series(name, run.counts[:, index : index + 1], seconds, judged, index if len(names) > 1 else None)
            for index, name in enumerate(names)
        ],
        "drifts": drifts,
        "stretches": stretches,
    }


def monitor(
    project: PathLike,
    counts: Paths,
    *,
    section_seconds: float = SECTION_SECONDS,
    tolerance: float = 0.1,
    rate_tolerance: float = 0.5,
    plot: PathLike | None = None,
    force: bool = False,
    registers: PathLike | None = None,
) -> Monitored:
    """Compare each run with its working point, follow it through its luminosity sections, and flag any drift.

    Args:
        project: The folder of the trained project whose core took the runs.
        counts: CSV files of the latched counts, with a row for each section.
        section_seconds: The length of a section in seconds, for files without the column `seconds`. The default
            is CMS's 2**18 orbits, or 23.31 s.
        tolerance: Observed over predicted may change by a factor of 1 + `tolerance` before it counts as drift.
        rate_tolerance: The same allowance for the rates, for the signal region's share of a category, and for a
            category's share of all events.
        plot: A .png or .pdf file in which to draw each category against the section. By default nothing is drawn.
        force: Whether the plot may replace a file of another kind. It never replaces an input.
        registers: The working point of the runs, as its name or its file. By default it is the one whose prescales
            give each run's count of accepted events.

    Returns:
        A dictionary with the `verdict` and the `runs`. Each run has its `drifts`, its `stretches` of unchanged
        registers with their working point, rates and `departures` from it, and the rates and closure of each section in
        `total` and in `categories`. The verdict is "fail" if a run drifts or departs. Otherwise it is "not-run" if a
        run's counts are too few to show a drift, or do not tell its working point.

    Raises:
        InputError: An option is out of range, or a file's counts are of another core, unreadable or inconsistent.

    Example:
        >>> result = dae.monitor("my_trigger", "counts.csv")
        >>> result["verdict"], result["runs"][0]["drifts"]
        ('pass', [])
    """
    for option, value, (least, most) in (
        ("`section_seconds=`", section_seconds, SECONDS_RANGE),
        ("`tolerance=`", tolerance, _TOLERANCE_RANGE),
        ("`rate_tolerance=`", rate_tolerance, _TOLERANCE_RANGE),
    ):
        if not least <= value <= most:
            raise InputError(f"{option} must be from {least:g} to {most:g}, not {value}")
    trained = load_trained(open_project(project))
    paths = expand_globs(counts)
    if plot is not None:
        check_plot_output(Path(plot), [*paths, *trained.own_files()], force=force)
    points = working_points_and_edits(trained) if registers is None else [named_working_point(trained, registers)]
    runs = []
    names = list(trained.core.categories.names)
    for run in load_sections(trained, paths):
        _warn_of_faults(trained, run, section_seconds)
        timed = replace(run, seconds=np.nan_to_num(run.seconds, nan=section_seconds))
        counted = names if run.counts.shape[1] == len(names) else ["all"]
        runs.append(_monitor_run(counted, timed, points, (tolerance, rate_tolerance)))
    worst_first = (FAIL, NOT_RUN, PASS)
    document: Monitored = {
        "format": FORMAT,
        "verdict": min((run["verdict"] for run in runs), key=worst_first.index),
        "false_alarm": FALSE_ALARM,
        "tolerance": tolerance,
        "rate_tolerance": rate_tolerance,
        "runs": runs,
    }
    if plot is not None:
        from doubleae_trigger.base import file_names
        from doubleae_trigger.review.reporting import plot_monitor, save

        save(plot_monitor(document, label=file_names(paths)), Path(plot))
    return document
