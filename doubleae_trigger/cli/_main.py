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
from doubleae_trigger.cli._printing import summary, with_flags

_INTERRUPTED = 130
_WRITTEN_TO = ("project", "output", "workspace", "plot")  # the options that name a place which a command may write


def _stop(status: int, message: object) -> int:
    print(with_flags(without_secrets(f"doubleae: {message}")), file=sys.stderr)
    return status


def _stored_files(options: Mapping[str, object]) -> dict[Path, int]:
    """The files directly in a command's project and at its outputs, each with its time of change."""
    found = {}
    for option in _WRITTEN_TO:
        if place := options.get(option):
            path = Path(str(place))
            with suppress(OSError):
                for file in path.glob("[!.]*") if path.is_dir() else [path]:
                    if file.is_file():
                        found[file] = file.stat().st_mtime_ns
    return found


def _what_changed(before: dict[Path, int], options: Mapping[str, object]) -> str:
    changed = sorted(str(file) for file, time in _stored_files(options).items() if before.get(file) != time)
    if not changed:
        return "no stored file or output was replaced"
    return f"{', '.join(changed)} had been written by then, each whole"


def run(arguments: Sequence[str]) -> int:
    options = vars(build_parser().parse_args(arguments))
    command = options.pop("command")
    as_json = options.pop("json", False)
    details = options.pop("details", False)
    before = _stored_files(options)
    try:
        result = getattr(doubleae_trigger, command)(**options)
        text = json.dumps(result, indent=1) if as_json else summary(command, result, options.get("project"), details)
        print(printable(text), flush=True)
    except CheckFailed as error:
        return _stop(1, error)
    except InputError as error:
        return _stop(2, error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # whoever read our output has had enough
    except OSError as error:
        reason = " ".join(str(error).split())
        return _stop(
            2, f"{reason}; check the path, its permissions and the free space; {_what_changed(before, options)}"
        )
    except MemoryError:
        return _stop(2, "out of memory; give fewer events, or a smaller training.batch")
    except KeyboardInterrupt:
        return _stop(_INTERRUPTED, f"interrupted; {_what_changed(before, options)}")
    return 1 if result.get("verdict") == "fail" else 0


def main() -> int:
    logger = logging.getLogger("doubleae_trigger")
    logger.addHandler(TerminalHandler(details="--details" in sys.argv))
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # Batch systems end a job with SIGTERM, which should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    keep_freed_memory()
    return run(sys.argv[1:])
