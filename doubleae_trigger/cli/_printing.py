"""Each command's result as a few lines for a terminal."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from doubleae_trigger.cli._calibration_lines import calibrate_lines, calibration_lines
from doubleae_trigger.cli._check_lines import Lines, check_lines, earlier_failure_line, record_line, report_lines
from doubleae_trigger.cli._estimate_lines import estimate_lines
from doubleae_trigger.cli._inspect_lines import inspect_lines
from doubleae_trigger.cli._study_lines import evaluate_lines, scan_lines
from doubleae_trigger.reporting._tables import hertz
from doubleae_trigger.schemas._checks import Versioned
from doubleae_trigger.schemas._commands import Compared, HandedOff, Initialised, Scored, Written
from doubleae_trigger.schemas._monitor import Monitored

_LISTED_DIFFERENCES = 40


def _score(result: Scored) -> Lines:
    yield f"{result['events']:,} events scored into {result['output']}"
    for region, (count, accepted) in enumerate(zip(result["counts"], result["accepted"], strict=True)):
        yield f"region {region}: {count:,} selected, {accepted:,} accepted"


def _monitor(result: Monitored) -> Lines:
    from doubleae_trigger.cli._monitor_lines import monitor_lines  # which loads NumPy

    return monitor_lines(result)


def _compare(result: Compared) -> Lines:
    for difference in result["differences"][:_LISTED_DIFFERENCES]:
        yield "event {event}: {field} is {observed}, expected {expected}".format(**difference)
    if len(result["differences"]) > _LISTED_DIFFERENCES:
        yield "--json lists more"
    yield from check_lines(result)


def _handoff(result: HandedOff) -> Lines:
    yield from check_lines(result)
    yield from (f"OVERRIDDEN       {override['gate']}: {override['reason']}" for override in result["overrides"])
    yield from map(record_line, result["withdrawn"])
    yield from map(earlier_failure_line, result["earlier_failures"])
    yield "\naccepted rate " + ("not known" if result["rate_hz"] is None else hertz(result["rate_hz"]))
    yield f"wrote {result['output']}\nfirmware SHA-256 {result['firmware_sha256']}"


def _init(result: Initialised) -> Lines:
    yield f"made {result['project']}; next: doubleae {'hls' if result['trained'] else 'train'} {result['project']}"


def _written(result: Written) -> Lines:
    yield f"wrote {result['events']:,} events to {result['output']}"


_PRINTERS: dict[str, Callable[[Any], Lines]] = {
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


def summary(command: str, result: Versioned, project: str | None) -> str:
    lines = list(_PRINTERS[command](result))
    if project and (command == "evaluate" or _PRINTERS[command] is report_lines):
        lines.append(f"The review page is {Path(project, 'build', 'report.html')}")
    return "\n".join(lines)
