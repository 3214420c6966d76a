"""Finds Vitis HLS and Vivado, and runs our Tcl in them."""

import os
import re
import shutil
from itertools import product
from pathlib import Path

from doubleae_trigger.base import InputError
from doubleae_trigger.firmware.tools._process import ToolRun, find_tool, run_tool

_TIMEOUT_S = 6 * 3600
# The errors that are of the installation and not of the design, each with its remedy.
_LACKING = {
    r"valid licen[cs]e|licen[cs]e check ?out": "has no licence for this; get one, choose another firmware.part",
    r"\b(part|device)\b.* (not installed|not supported|could not be found)": (
        "does not know this part; install its family, correct firmware.part"
    ),
}


def _find_in_installation(name: str, *roots: str) -> str | None:
    """Return the path of a program in the bin folder of one of the `roots`, or None.

    The `roots` are names of environment variables that AMD's settings64.sh exports.
    """
    folders = [os.path.join(os.environ[root], "bin") for root in roots if os.environ.get(root)]
    return shutil.which(name, path=os.pathsep.join(folders)) if folders else None


def find_vitis() -> str | None:
    """Return the path of Vitis HLS, or None. The program is vitis_hls up to 2024.2, and vitis-run from 2025.1."""
    names = ("vitis_hls", "vitis-run")
    on_path = (find_tool(name, "DOUBLEAE_VITIS") for name in names)
    installed = (_find_in_installation(name, "XILINX_HLS", "XILINX_VITIS") for name in names)
    return next(filter(None, (*on_path, *installed)), None)


def find_vivado() -> str | None:
    """Return the path of Vivado, or None if it is not installed."""
    return find_tool("vivado", "DOUBLEAE_VIVADO") or _find_in_installation("vivado", "XILINX_VIVADO")


def check_path(folder: Path) -> None:
    """Raise InputError if the folder's path has spaces or other characters that AMD's tools cannot work with."""
    if not re.fullmatch(r"[A-Za-z0-9_./+@=,~-]+", str(folder.resolve())):
        raise InputError(
            f"AMD's tools cannot work in {folder.resolve()}, whose path has spaces or special characters; "
            "move the project, or give --no-vendor"
        )


def run_script(tool: str, folder: Path, script: str, logs: Path, *arguments: str) -> ToolRun:
    """Run a Tcl script in Vitis HLS or Vivado, with `folder` as the working directory and a log in `logs`.

    `script` is a path from `folder`. Only Vivado's scripts, whose names begin with "implement", take `arguments`.
    Raise InputError if the tool stops for want of a licence or of the part, which says nothing of the design.
    """
    name = Path(script).stem
    if name.startswith("implement"):
        options = ["-mode", "batch", "-nojournal", "-source", script]
        if arguments:
            options += ["-tclargs", *arguments]
    elif Path(tool).name.startswith("vitis-run"):
        options = ["--mode", "hls", "--tcl", script]
    else:
        options = ["-f", script]
    run = run_tool([tool, *options], folder, logs / f"vendor_{name}.log", _TIMEOUT_S)
    for line, (pattern, problem) in product(run.errors, _LACKING.items()):
        if run.status and re.search(pattern, line, re.IGNORECASE):
            raise InputError(f"{Path(tool).name} {problem}, or give --no-vendor. It said: {run.quoted(line)}")
    return run
