"""Formats each command's result as a few lines for a terminal."""

import re
from collections.abc import Callable
from typing import Any

from doubleae_trigger.base.schemas import Compared, HandedOff, Initialised, Monitored, Scored, Written
from doubleae_trigger.cli._calibration_lines import adopt_lines, calibrate_lines, calibration_lines
from doubleae_trigger.cli._check_lines import Lines, check_table, earlier_failure_line, record_line, report_lines
from doubleae_trigger.cli._endings import closing_lines
from doubleae_trigger.cli._estimate_lines import estimate_lines
from doubleae_trigger.cli._inspect_lines import inspect_lines
from doubleae_trigger.cli._study_lines import evaluate_lines, scan_lines
from doubleae_trigger.review.reporting import hertz

MOST_LINES = 32  # without --details, which leaves room for the notes and warnings before them
_LEAST_LINES = 10  # the result keeps this many, however long the closing lines are
_LISTED_DIFFERENCES = 10


def with_flags(text: str) -> str:
    """Turn the arguments that a message names, such as `rate_tolerance=`, into flags, such as --rate-tolerance."""
    return re.sub(r"`([a-z_]+)=`", lambda match: f"--{match[1].replace('_', '-')}", text)


def _score_lines(result: Scored, _: bool) -> Lines:
    """Yield how many events `score` wrote, and each region's selected and accepted events."""
    yield f"{result['events']:,} events scored into {result['output']}, at the working point {result['working_point']}"
    for region, (count, accepted) in enumerate(zip(result["counts"], result["accepted"], strict=True)):
        yield f"region {region}: {count:,} selected, {accepted:,} accepted"
    if result["doubts"]:
        yield "The doubts above are in the scores file, and `estimate` will give it no significance."


def _monitor_lines(result: Monitored, details: bool) -> Lines:
    """Return the lines of `monitor`, whose module is imported only now."""
    from doubleae_trigger.cli._monitor_lines import monitor_lines  # which loads NumPy

    return monitor_lines(result, details)


def _compare_lines(result: Compared, details: bool) -> Lines:
    """Yield the differences that `compare` found, only the first few without `details`, and then its checks."""
    listed = result["differences"] if details else result["differences"][:_LISTED_DIFFERENCES]
    for difference in listed:
        yield "event {event}: {field} is {observed}, expected {expected}".format(**difference)
    if len(result["differences"]) > len(listed):
        yield "--details lists more"
    yield from check_table(result, details)


def _handoff_lines(result: HandedOff, details: bool) -> Lines:
    """Yield a hand-off's checks, overrides, withdrawn and earlier records, rate, archive and firmware hash."""
    yield from check_table(result, details)
    yield from (f"OVERRIDDEN       {override['gate']}: {override['reason']}" for override in result["overrides"])
    yield from map(record_line, result["withdrawn"])
    yield from map(earlier_failure_line, result["earlier_failures"])
    yield f"\nworking point {result['working_point']}"
    yield "accepted rate " + ("not known" if result["rate_hz"] is None else hertz(result["rate_hz"]))
    yield f"wrote {result['output']}\nfirmware SHA-256 {result['firmware_sha256']}"


def _init_lines(result: Initialised, _: bool) -> Lines:
    """Yield the project that `init` made, and the command to run next."""
    yield f"made {result['project']}; next: doubleae {'hls' if result['trained'] else 'train'} {result['project']}"


def _written_lines(result: Written, _: bool) -> Lines:
    """Yield how many events a command wrote, and where."""
    yield f"wrote {result['events']:,} events to {result['output']}"


_PRINTERS: dict[str, Callable[[Any, bool], Lines]] = {
    **dict.fromkeys(("hls", "cosim", "synth", "report"), report_lines),
    **dict.fromkeys(("generate", "patterns", "replay"), _written_lines),
    "init": _init_lines,
    "train": calibration_lines,
    "adopt": adopt_lines,
    "calibrate": calibrate_lines,
    "inspect": inspect_lines,
    "score": _score_lines,
    "estimate": estimate_lines,
    "monitor": _monitor_lines,
    "evaluate": evaluate_lines,
    "scan": scan_lines,
    "compare": _compare_lines,
    "handoff": _handoff_lines,
}


def _omit_middle(lines: list[str], most: int) -> list[str]:
    """Cut `lines` down to `most` by putting a note in place of the middle.

    More of the end is kept than of the start, since what comes last matters most.
    """
    if len(lines) <= most:
        return lines
    first = (most - 1) // 3
    last = most - 1 - first
    return [*lines[:first], f"... --details prints {len(lines) - first - last} more lines", *lines[-last:]]


def format_result(command: str, result: Any, project: str | None, details: bool) -> str:
    """Return all the text that a command prints for its result, cut to about one screen unless `details` is set."""
    body = "\n".join(_PRINTERS[command](result, details)).splitlines()
    last = list(closing_lines(command, result.get("checks", ()), project))
    if not details:
        body = _omit_middle(body, max(MOST_LINES - len(last) - 1, _LEAST_LINES))
    return with_flags("\n".join([*body, "", *last] if last else body))
