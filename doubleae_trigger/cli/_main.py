"""Parses the arguments, calls the API, prints the result and gives the exit status."""

import json
import logging
import os
import signal
import sys
from collections.abc import Sequence

import doubleae_trigger
from doubleae_trigger.base._errors import CheckFailed, InputError
from doubleae_trigger.base._memory import keep_freed_memory
from doubleae_trigger.cli._parser import build_parser
from doubleae_trigger.cli._printing import summary

_INTERRUPTED = 130


def _stop(status: int, message: object) -> int:
    print(f"doubleae: {message}", file=sys.stderr)
    return status


def run(arguments: Sequence[str]) -> int:
    options = vars(build_parser().parse_args(arguments))
    command, as_json = options.pop("command"), options.pop("json", False)
    try:
        result = getattr(doubleae_trigger, command)(**options)
        print(json.dumps(result, indent=1) if as_json else summary(command, result, options.get("project")), flush=True)
    except CheckFailed as error:
        return _stop(1, error)
    except InputError as error:
        return _stop(2, error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # whoever read our output has had enough
    except OSError as error:
        reason = " ".join(str(error).split())
        return _stop(2, f"{reason}; check the path, its permissions and the free space. Earlier results are unchanged")
    except MemoryError:
        return _stop(2, "out of memory; give fewer events, or a smaller training.batch")
    except KeyboardInterrupt:
        return _stop(_INTERRUPTED, "interrupted; earlier results are unchanged")
    return 1 if result.get("verdict") == "fail" else 0


def main() -> int:
    logger = logging.getLogger("doubleae_trigger")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # Batch systems end a job with SIGTERM, which should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    keep_freed_memory()
    return run(sys.argv[1:])
