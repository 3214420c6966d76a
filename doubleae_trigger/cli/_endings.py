"""Formats the last lines of a command: what happened, and what to do next."""

import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

from doubleae_trigger.base import FAIL, NOT_RUN, PASS
from doubleae_trigger.base.schemas import CheckEntry
from doubleae_trigger.cli._check_lines import WIDTH, Lines
from doubleae_trigger.review.gates import advice

_MOST_EXPLAINED_FAILURES = 3
_LINES_OF_A_FAILURE = 3
# What usually follows each command.
_NEXT_COMMAND = {
    "train": "evaluate {} for the physics, or hls for the firmware",
    "adopt": "hls {}",
    "calibrate": "evaluate {}",
    "hls": "cosim {}",
    "cosim": "synth {}",
    "synth": "handoff {} -o DIR, if you are content with what evaluate finds",
    "evaluate": "hls {}, then cosim and synth; or handoff, if those have run",
    "score": "estimate {} SCORES.h5",
}
_WRITE_THE_PAGE = ("hls", "cosim", "synth", "report", "evaluate")


def _names_with_status(checks: Sequence[CheckEntry], status: str) -> list[str]:
    return [check["name"] for check in checks if check["status"] == status]


def _failure_lines(check: CheckEntry) -> Lines:
    """Yield a failed check's detail, cut to a few lines, and then the advice on what to do about it."""
    text = f"{check['name']}: {check['detail']}"
    yield from textwrap.wrap(text, WIDTH, subsequent_indent="  ", max_lines=_LINES_OF_A_FAILURE, placeholder=" ...")
    yield from textwrap.wrap(advice(check["name"]), WIDTH, initial_indent="  ", subsequent_indent="  ")


def _wrap_to_terminal(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, break_on_hyphens=False)


def _verdict_lines(checks: Sequence[CheckEntry]) -> Lines:
    """Name the checks that passed. Then name and explain those that failed, or else name those that did not run."""
    passed = _names_with_status(checks, PASS)
    not_run = _names_with_status(checks, NOT_RUN)
    failed = [check for check in checks if check["status"] == FAIL]
    text = f"Passed: {', '.join(passed)}." if passed else "No check could pass."
    if failed:
        if passed:
            yield from _wrap_to_terminal(text)
        yield f"FAILED: {', '.join(_names_with_status(checks, FAIL))}."
        for check in failed[:_MOST_EXPLAINED_FAILURES]:
            yield from _failure_lines(check)
    else:
        if not_run:
            text += f" Not run: {', '.join(not_run)}."
        yield from _wrap_to_terminal(text)


def closing_lines(command: str, checks: Sequence[CheckEntry], project: str | None) -> Lines:
    """Yield a command's last lines: its verdict, the review page's path and, if nothing failed, the next command."""
    if checks:
        yield from _verdict_lines(checks)
    if project and command in _WRITE_THE_PAGE:
        yield f"The review page is {Path(project, 'build', 'report.html')}"
    if project and command in _NEXT_COMMAND and not _names_with_status(checks, FAIL):
        yield f"Next: doubleae {_NEXT_COMMAND[command].format(shlex.quote(project))}"
