"""`doubleae monitor`."""

from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Tally, Tolerance, closure, prediction_with_variance
from doubleae_trigger.abcd.monitoring import FALSE_ALARM, SECTION_SECONDS, Judged, Sections, judge, ranges_text
from doubleae_trigger.base import FAIL, FORMAT, NOT_RUN, PASS, Floats, InputError, Ints, PathLike, Paths, expand, log
from doubleae_trigger.base.schemas import Drift, Monitored, MonitoredRun, Series
from doubleae_trigger.commands.readout import SECONDS_RANGE, load_sections
from doubleae_trigger.model import SIGNAL_REGION
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.review.reporting import check_plot_output

_LEAST_SENSITIVITY = 2.0  # a run passes only if it could have shown this factor on observed over predicted
_TOLERANCE_RANGE = 0, 1e6


def _series(name: str, counts: Ints, seconds: Floats, judged: list[Judged], category: int | None) -> Series:
    """`counts` is (sections, categories, regions), of the categories that it sums."""
    observed = counts[..., SIGNAL_REGION].sum(axis=1)
    predicted, variance = (each.sum(axis=1) for each in prediction_with_variance(Tally.counted(counts)))
    return {
        "name": name,
        "selected_rate_hz": (counts.sum(axis=(1, 2)) / seconds).tolist(),
        "rate_hz": (observed / seconds).tolist(),
        "observed": observed.tolist(),
        "predicted": predicted.tolist(),
        "uncertainty": np.sqrt(variance).tolist(),
        "ratio": [n / mean if mean else None for n, mean in zip(observed.tolist(), predicted.tolist(), strict=True)],
        "sensitivity": min(
            (each.sensitivity[category] for each in judged if category in each.sensitivity), default=None
        ),
    }


def _warn(trained: Trained, run: Sections, section_seconds: float) -> None:
    if cause := run.empty_crossings(section_seconds):
        log.warning("%s", cause)
    if run.missing:
        log.warning("%s lacks sections %s", run.name, ranges_text(run.missing))
    if changed := [(number, number) for number in run.number[run.changed].tolist()]:
        log.warning(
            "%s: registers were committed or reset in sections %s, so no drift is looked for across those",
            run.name,
            ranges_text(changed),
        )
    found = closure(run.counts[~run.changed])
    if found and not found.holds(Tolerance.of_rows(trained.design.tolerances)):
        log.warning(
            "%s as a whole does not close: observed over predicted is %.2f +- %.2f", run.name, found.ratio, found.sigma
        )


def _monitored(names: list[str], run: Sections, seconds: Floats, tolerances: tuple[float, float]) -> MonitoredRun:
    # Each stretch gets its share of the run's false alarms.
    judged = [
        judge(run.number[rows], run.counts[rows], *tolerances, FALSE_ALARM * (rows.stop - rows.start) / len(run.number))
        for rows in run.stretches()
    ]
    drifts: list[Drift] = [
        {
            "quantity": change.quantity,
            "category": change.category,
            "earlier": list(change.earlier),
            "later": list(change.later),
            "factor": change.factor,
            "significance": change.significance,
        }
        for each in judged
        for change in each.changes
    ]
    total = _series("all", run.counts, seconds, judged, None)
    telling = (total["sensitivity"] or np.inf) <= _LEAST_SENSITIVITY * (1 + tolerances[0])
    return {
        "run": run.run,
        "verdict": FAIL if drifts else PASS if telling else NOT_RUN,
        "sections": run.number.tolist(),
        "missing": list(map(list, run.missing)),
        "registers_changed": run.number[run.changed].tolist(),
        "seconds": seconds.tolist(),
        "input_rate_hz": (run.events / seconds).tolist(),
        "accepted_rate_hz": (run.accepted / seconds).tolist(),
        "total": total,
        "categories": [
            _series(name, run.counts[:, c : c + 1], seconds, judged, c if len(names) > 1 else None)
            for c, name in enumerate(names)
        ],
        "drifts": drifts,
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
) -> Monitored:
    """Rate and observed over predicted in each luminosity section, from latched counts. Drift fails the verdict.

    Observed over predicted may change by a factor of 1 + `tolerance`, and shares of events by 1 + `rate_tolerance`.
    `section_seconds`, by default CMS's 2**18 orbits, serves files without the column `seconds`.
    `force` lets the plot replace a file of another kind.
    """
    for option, value, (least, most) in (
        ("`section_seconds=`", section_seconds, SECONDS_RANGE),
        ("`tolerance=`", tolerance, _TOLERANCE_RANGE),
        ("`rate_tolerance=`", rate_tolerance, _TOLERANCE_RANGE),
    ):
        if not least <= value <= most:
            raise InputError(f"{option} must be from {least:g} to {most:g}, not {value}")
    trained = load_trained(open_project(project))
    paths = expand(counts)
    if plot is not None:
        check_plot_output(Path(plot), [*paths, *trained.own_files()], force=force)
    runs = []
    names = list(trained.core.categories.names)
    for run in load_sections(trained, paths):
        _warn(trained, run, section_seconds)
        runs.append(
            _monitored(names, run, np.nan_to_num(run.seconds, nan=section_seconds), (tolerance, rate_tolerance))
        )
    document: Monitored = {
        "format": FORMAT,
        "verdict": min((run["verdict"] for run in runs), key=(FAIL, NOT_RUN, PASS).index),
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
