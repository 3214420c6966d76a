"""Holds our RTL, QKeras, the C++ and the CMSSW emulator to the frozen core, bit for bit, on long streams.

python -m scripts.soak.run PROJECT --events 100000000 --software-events 1000000
"""

import argparse
import logging
import os
import resource
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from doubleae_trigger.base import NOT_RUN, Check, CheckFailed, Findings, InputError, keep_freed_memory, log, write_json
from doubleae_trigger.project import Trained, load_trained, lock_project
from scripts.soak.rtl import soak_rtl
from scripts.soak.software import BACK_ENDS, soak_software
from scripts.soak.stimulus import Stimulus

_OPTIMISE_FROM_EVENTS = 500_000  # fewer are through before the compiler would be


def soak(trained: Trained, n_events: int, n_software_events: int, seed: int) -> Iterator[Check]:
    """Yield the check of our RTL, and then those of the three software back ends."""
    stimulus = Stimulus(trained, max(n_events, n_software_events))
    with TemporaryDirectory() as scratch, threadpool_limits(1):
        if n_events:
            yield soak_rtl(trained, stimulus, n_events, seed, optimise=n_events >= _OPTIMISE_FROM_EVENTS)
        else:
            yield Check("rtl", NOT_RUN, "--events is 0")
        if n_software_events:
            yield from soak_software(trained, stimulus, n_software_events, seed, Path(scratch))
        else:
            yield from (Check(name, NOT_RUN, "--software-events is 0") for name in BACK_ENDS)


def _line(check: Check) -> str:
    counted = "" if check.mismatches is None else f"{check.mismatches:,} mismatches in {check.events:,} events; "
    return f"{check.name:<9} {check.status.replace('-', ' '):<8} {counted}{check.detail}"


def main(arguments: Sequence[str]) -> int:
    """Run the soak that the arguments ask for, print its checks, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("--events", type=int, default=100_000_000, help="through our RTL; 0 leaves it out")
    parser.add_argument("--software-events", type=int, default=1_000_000, help="through the other three")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", type=Path, help="also write the checks to this file")
    given, started, checks = parser.parse_args(arguments), time.monotonic(), []
    if min(given.events, given.software_events, given.seed) < 0 or not (given.events or given.software_events):
        parser.error("--events, --software-events and --seed cannot be negative, and there must be some events")
    try:
        with lock_project(given.project) as opened:
            trained = load_trained(opened)
            print(f"core {trained.core_sha256}, seed {given.seed}", flush=True)
            for check in soak(trained, given.events, given.software_events, given.seed):
                checks.append(check)
                print(_line(check), flush=True)
        findings = Findings(tuple(checks))
        if given.json:
            write_json(given.json, {**findings.document(), "core_sha256": trained.core_sha256, "seed": given.seed})
    except (CheckFailed, InputError, OSError) as error:
        print(f"soak: {error}", file=sys.stderr)
        return 1 if isinstance(error, CheckFailed) else 2
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{time.monotonic() - started:.0f} s, {sum(os.times()[:4]):.0f} s of CPU, {peak_mib:,.0f} MiB in Python")
    return int(findings.has_failure)


if __name__ == "__main__":
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    keep_freed_memory()
    sys.exit(main(sys.argv[1:]))
