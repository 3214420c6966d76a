"""Each command's result as a few lines for a terminal."""

import re
from collections.abc import Callable
from typing import Any

from doubleae_trigger.base.schemas import Compared, HandedOff, Initialised, Monitored, Scored, Written
from doubleae_trigger.cli._calibration_lines import calibrate_lines, calibration_lines
from doubleae_trigger.cli._check_lines import Lines, check_table, earlier_failure_line, record_line, report_lines
from doubleae_trigger.cli._endings import ending
from doubleae_trigger.cli._estimate_lines import estimate_lines
from doubleae_trigger.cli._inspect_lines import inspect_lines
from doubleae_trigger.cli._study_lines import evaluate_lines, scan_lines
from doubleae_trigger.review.reporting import hertz

MOST_LINES = 32  # without --details, which leaves room for the notes and warnings before them
_LEAST_LINES = 10  # of the result, however much has failed
_LISTED_DIFFERENCES = 10


def with_flags(text: str) -> str:
    """Messages name a function's arguments, as `rate_tolerance=`. On the command line those are flags."""
    return re.sub(r"`([a-z_]+)=`", lambda match: f"--{match[1].replace('_', '-')}", text)


def _score(result: Scored, _: bool) -> Lines:
    yield f"{result['events']:,} events scored into {result['output']}"
    for region, (count, accepted) in enumerate(zip(result["counts"], result["accepted"], strict=True)):
        yield f"region {region}: {count:,} selected, {accepted:,} accepted"


def _monitor(result: Monitored, details: bool) -> Lines:
    from doubleae_trigger.cli._monitor_lines import monitor_lines  # which loads NumPy

    return monitor_lines(result, details)


def _compare(result: Compared, details: bool) -> Lines:
    listed = result["differences"] if details else result["differences"][:_LISTED_DIFFERENCES]
    for difference in listed:
        yield "event {event}: {field} is {observed}, expected {expected}".format(**difference)
    if len(result["differences"]) > len(listed):
        yield "--details lists more"
    yield from check_table(result, details)


def _handoff(result: HandedOff, details: bool) -> Lines:
    yield from check_table(result, details)
    yield from (f"OVERRIDDEN       {override['gate']}: {override['reason']}" for override in result["overrides"])
    yield from map(record_line, result["withdrawn"])
    yield from map(earlier_failure_line, result["earlier_failures"])
    yield "\naccepted rate " + ("not known" if result["rate_hz"] is None else hertz(result["rate_hz"]))
    yield f"wrote {result['output']}\nfirmware SHA-256 {result['firmware_sha256']}"


def _init(result: Initialised, _: bool) -> Lines:
    yield f"made {result['project']}; next: doubleae {'hls' if result['trained'] else 'train'} {result['project']}"


def _written(result: Written, _: bool) -> Lines:
    yield f"wrote {result['events']:,} events to {result['output']}"


_PRINTERS: dict[str, Callable[[Any, bool], Lines]] = {
    **dict.fromkeys(("hls", "cosim", "synth", "report"), report_lines),
    **dict.fromkeys(("generate", "patterns", "replay"), _written),
    "init": _init,
    "train": calibration_lines,
    "calibrate": calibrate_lines,
    "inspect": inspect_lines,
    "score": _score,
    "estimate": estimate_lines,
    "monitor": _monitor,
    "evaluate": evaluate_lines,
    "scan": scan_lines,
    "compare": _compare,
    "handoff": _handoff,
}


def _shortened(lines: list[str], most: int) -> list[str]:
    """What comes last matters most."""
    if len(lines) <= most:
        return lines
    first = (most - 1) // 3
    last = most - 1 - first
    return [*lines[:first], f"... --details prints {len(lines) - first - last} more lines", *lines[-last:]]


def summary(command: str, result: Any, project: str | None, details: bool) -> str:
    body = "\n".join(_PRINTERS[command](result, details)).splitlines()
    last = list(ending(command, result.get("checks", ()), project))
    if not details:
        body = _shortened(body, max(MOST_LINES - len(last) - 1, _LEAST_LINES))
    return with_flags("\n".join([*body, "", *last] if last else body))
