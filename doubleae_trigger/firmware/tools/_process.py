"""Finds outside tools, and runs them with a time limit and a kept log."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base import CheckFailed, InputError

TIMEOUT_VARIABLE = "DOUBLEAE_TIMEOUT_S"
_ERROR = re.compile(r"^ERROR|^%Error|\berror:", re.IGNORECASE)


def find_tool(name: str, variable: str) -> str | None:
    """Return the path of the program that the environment `variable` names, or else of `name` on the PATH, or None."""
    if chosen := os.environ.get(variable):
        found = shutil.which(chosen)
        if not found:
            raise InputError(f"{variable} is set to {chosen!r}, which is not a program; correct or unset it")
        return os.path.abspath(found)
    return shutil.which(name)


def require_tool(name: str, variable: str) -> str:
    """Return the path of a program as `find_tool` does, and raise InputError if there is none."""
    found = find_tool(name, variable)
    if not found:
        raise InputError(f"{name} is not on the PATH; install it, or name it with {variable}")
    return found


@dataclass(frozen=True)
class ToolRun:
    """Holds the exit status of a tool that has ended, and the path of its log."""

    status: int
    log: Path

    @property
    def output(self) -> str:
        return self.log.read_text(errors="replace")

    @property
    def errors(self) -> list[str]:
        """Return the lines in which the tool reports an error, with those that carry a message's number first.

        Vivado echoes each line of its script behind a #, and those report nothing.
        """
        lines = [line.strip() for line in self.output.splitlines() if _ERROR.search(line) and not line.startswith("#")]
        return sorted(lines, key=lambda line: not line.startswith("ERROR: ["))

    def quoted(self, line: str) -> str:
        """Return a line of the log, with the status and the log's path."""
        return f"{line[:300]} (status {self.status}; the log is {self.log})"

    def complaint(self) -> str:
        """Quote the log's first error, or else its last line."""
        last_line = self.output.strip().rpartition("\n")[2].strip()
        return self.quoted(next(iter(self.errors), last_line or "no output"))

    def require_success(self, what: str) -> "ToolRun":
        """Return this run if its status is 0. Otherwise raise CheckFailed, or InputError if the disk was full."""
        if self.status:
            error_type = InputError if "No space left on device" in self.output else CheckFailed
            raise error_type(f"{what} failed: {self.complaint()}")
        return self


def _time_limit(default_s: float) -> float:
    """Return the seconds that a tool may run: $DOUBLEAE_TIMEOUT_S if it is set, or else the default."""
    try:
        return float(os.environ.get(TIMEOUT_VARIABLE) or default_s)
    except ValueError:
        raise InputError(f"{TIMEOUT_VARIABLE} must be a number of seconds") from None


def run_tool(
    command: Sequence[str | Path], folder: Path, log: Path, timeout_s: float, environment: Mapping[str, str] = {}
) -> ToolRun:
    """Run a command in `folder` with its output in `log`, and raise CheckFailed if it exceeds its time limit.

    A status other than 0 raises nothing. Any process that the tool leaves behind is killed.
    """
    timeout_s = _time_limit(timeout_s)
    log.parent.mkdir(parents=True, exist_ok=True)
    # The make that may have started us must not pass its flags and variables on.
    inherited = {key: value for key, value in os.environ.items() if key not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")}
    with (
        log.open("w") as stream,
        subprocess.Popen(
            command,
            cwd=folder,
            env={**inherited, **environment},
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # so that the tool's own children end with it
        ) as process,
    ):
        try:
            return ToolRun(process.wait(timeout_s), log)
        except subprocess.TimeoutExpired:
            raise CheckFailed(
                f"{Path(command[0]).name} did not finish in {timeout_s:g} s; "
                f"see {log}, or allow more with {TIMEOUT_VARIABLE}"
            ) from None
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
