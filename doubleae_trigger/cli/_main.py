"""Parses the arguments, calls the API, prints the result and gives the exit status."""

import json
import logging
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import doubleae_trigger
from doubleae_trigger.base import CheckFailed, InputError, keep_freed_memory, printable, without_secrets
from doubleae_trigger.cli._logging import TerminalHandler
from doubleae_trigger.cli._parser import build_parser
from doubleae_trigger.cli._printing import format_result, with_flags

_INTERRUPTED = 130
_TRAINING_COMMANDS = ("train", "adopt", "scan")
_WRITTEN_TO = ("project", "output", "workspace", "plot")  # the options that name a place which a command may write


def _report_error(status: int, message: object) -> int:
    """Print an error to standard error, without the secrets of URLs, and return the exit `status`."""
    print(with_flags(without_secrets(f"doubleae: {message}")), file=sys.stderr)
    return status


def _modification_times(options: Mapping[str, object]) -> dict[Path, int]:
    """Return the time of last change of each file that is directly in a command's project, or at its outputs."""
    found = {}
    for option in _WRITTEN_TO:
        if place := options.get(option):
            path = Path(str(place))
            with suppress(OSError):
                for file in path.glob("[!.]*") if path.is_dir() else [path]:
                    if file.is_file():
                        found[file] = file.stat().st_mtime_ns
    return found


def _describe_written_files(before: dict[Path, int], options: Mapping[str, object]) -> str:
    """Say, for an error message, which stored files have been written since the modification times `before`."""
    changed = sorted(str(file) for file, time in _modification_times(options).items() if before.get(file) != time)
    if not changed:
        return "no stored file or output was replaced"
    return f"{', '.join(changed)} had been written by then, each whole"


def _print_result(text: str) -> None:
    """Print to a reader that may close the pipe early, as `head` does."""
    try:
        print(printable(text), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would fail again as it exits


def run(arguments: Sequence[str]) -> int:
    """Run one command line, print its result or its error, and return the exit status."""
    options = vars(build_parser().parse_args(arguments))
    command = options.pop("command")
    as_json = options.pop("json", False)
    details = options.pop("details", False)
    before = _modification_times(options)
    try:
        result = getattr(doubleae_trigger, command)(**options)
        if as_json:
            _print_result(json.dumps(result, indent=1))
        else:
            _print_result(format_result(command, result, options.get("project"), details))
    except CheckFailed as error:
        return _report_error(1, error)
    except InputError as error:
        return _report_error(2, error)
    except OSError as error:
        reason = " ".join(str(error).split())
        return _report_error(
            2,
            f"{reason}; check the path, its permissions and the free space; {_describe_written_files(before, options)}",
        )
    except MemoryError:
        batch = ", or a smaller training.batch" if command in _TRAINING_COMMANDS else ""
        return _report_error(2, f"out of memory; give fewer events{batch}")
    except KeyboardInterrupt:
        return _report_error(_INTERRUPTED, f"interrupted; {_describe_written_files(before, options)}")
    return 1 if result.get("verdict") == "fail" else 0


def main() -> int:
    """Set up logging, SIGTERM and the allocator for the `doubleae` program, run its command, and return the status."""
    logger = logging.getLogger("doubleae_trigger")
    logger.addHandler(TerminalHandler(details="--details" in sys.argv))
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # Batch systems end a job with SIGTERM, which should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    keep_freed_memory()
    return run(sys.argv[1:])
