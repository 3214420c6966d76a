"""Compiles and runs the C simulation, with g++ and the open ap_fixed headers."""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base import local_cores
from doubleae_trigger.firmware.tools._process import require_tool, run_tool

RESULTS_FILE = "csim_results.hex"


@dataclass(frozen=True)
class BenchResult:
    """Holds the outcome of the C++ test bench. The counts are None if it did not reach its summary."""

    passed: bool
    clocks: int | None
    mismatches: int | None
    first_problem: str


def _compiler() -> list[str]:
    """Return the command of the C++ compiler. It is $CXX, which may have options as for any make, or else g++."""
    program, *options = os.environ.get("CXX", "").split() or ["g++"]
    if not (path := shutil.which(program)):
        return [require_tool("g++", "CXX")]  # which says what is missing
    return [os.path.abspath(path), *options]


def make_command() -> list[str]:
    """Return the start of a `make` command that uses our compiler and every local core."""
    return [require_tool("make", "DOUBLEAE_MAKE"), f"-j{local_cores()}", f"CXX={shlex.join(_compiler())}"]


def compiler_version() -> str:
    """Return the first line that the C++ compiler prints for --version."""
    run = subprocess.run([*_compiler(), "--version"], capture_output=True, text=True, check=False, timeout=60)
    return run.stdout.partition("\n")[0]


def compile_bench(folder: Path, logs: Path) -> None:
    """Compile the core and its test bench in an HLS project's folder, and raise an error if that fails."""
    run = run_tool([*make_command(), "obj/bench"], folder, logs / "csim_compile.log", 3600)
    run.require_success("compiling the core")


def run_bench(folder: Path, logs: Path) -> BenchResult:
    """Run the compiled test bench on the folder's vectors.hex. It writes the core's results to RESULTS_FILE."""
    run = run_tool([folder.absolute() / "obj/bench", "vectors.hex", RESULTS_FILE], folder, logs / "csim.log", 3600)
    summary = re.search(r"^(\d+) clocks, (\d+) mismatches$", run.output, re.MULTILINE)
    if not summary:
        return BenchResult(False, None, None, run.complaint())
    clocks, mismatches = int(summary[1]), int(summary[2])
    passed = run.status == 0 and mismatches == 0
    return BenchResult(passed, clocks, mismatches, "" if passed else run.output.partition("\n")[0])
