"""The last lines of a command: what happened, and what to do next."""

import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

from doubleae_trigger.base import FAIL, NOT_RUN, PASS
from doubleae_trigger.base.schemas import CheckEntry
from doubleae_trigger.cli._check_lines import WIDTH, Lines
from doubleae_trigger.review.gates import advice

_MOST_FAILURES = 3  # that are explained
_LINES_OF_A_FAILURE = 3
# What usually follows each command.
_NEXT = {
    "train": "hls {}",
    "calibrate": "evaluate {}",
    "hls": "cosim {}",
    "cosim": "synth {}",
    "synth": "handoff {} -o DIR, once you have looked at what evaluate finds",
    "evaluate": "hls {}, then cosim and synth; or handoff, if those have run",
    "score": "estimate {} SCORES.h5",
}
_WRITE_THE_PAGE = ("hls", "cosim", "synth", "report", "evaluate")


def _names(checks: Sequence[CheckEntry], status: str) -> list[str]:
    return [check["name"] for check in checks if check["status"] == status]


def _failure(check: CheckEntry) -> Lines:
    text = f"{check['name']}: {check['detail']}"
    yield from textwrap.wrap(text, WIDTH, subsequent_indent="  ", max_lines=_LINES_OF_A_FAILURE, placeholder=" ...")
    yield from textwrap.wrap(advice(check["name"]), WIDTH, initial_indent="  ", subsequent_indent="  ")


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, break_on_hyphens=False)


def verdict_lines(checks: Sequence[CheckEntry]) -> Lines:
    passed = f"Passed: {', '.join(names)}." if (names := _names(checks, PASS)) else "No check could pass."
    not_run = f" Not run: {', '.join(names)}." if (names := _names(checks, NOT_RUN)) else ""
    if failed := [check for check in checks if check["status"] == FAIL]:
        if _names(checks, PASS):
            yield from _wrapped(passed)
        yield f"FAILED: {', '.join(_names(checks, FAIL))}."
        for check in failed[:_MOST_FAILURES]:
            yield from _failure(check)
    else:
        yield from _wrapped(passed + not_run)


def ending(command: str, checks: Sequence[CheckEntry], project: str | None) -> Lines:
    if checks:
        yield from verdict_lines(checks)
    if project and command in _WRITE_THE_PAGE:
        yield f"The review page is {Path(project, 'build', 'report.html')}"
    if project and command in _NEXT and not _names(checks, FAIL):
        yield f"Next: doubleae {_NEXT[command].format(shlex.quote(project))}"
