"""Finds Vitis HLS and Vivado, and runs our Tcl in them."""

import os
import re
import shutil
from pathlib import Path

from doubleae_trigger.base import InputError
from doubleae_trigger.firmware.tools._process import ToolRun, find_tool, run_tool

_TIMEOUT_S = 6 * 3600


def _installed(name: str, *roots: str) -> str | None:
    """A tool under a root that AMD's settings64.sh exports."""
    folders = [os.path.join(os.environ[root], "bin") for root in roots if os.environ.get(root)]
    return shutil.which(name, path=os.pathsep.join(folders)) if folders else None


def find_vitis() -> str | None:
    """vitis_hls serves up to 2024.2, and vitis-run from 2025.1."""
    names = ("vitis_hls", "vitis-run")
    on_path = (find_tool(name, "DOUBLEAE_VITIS") for name in names)
    installed = (_installed(name, "XILINX_HLS", "XILINX_VITIS") for name in names)
    return next(filter(None, (*on_path, *installed)), None)


def find_vivado() -> str | None:
    return find_tool("vivado", "DOUBLEAE_VIVADO") or _installed("vivado", "XILINX_VIVADO")


def check_path(folder: Path) -> None:
    if not re.fullmatch(r"[A-Za-z0-9_./+@=,~-]+", str(folder.resolve())):
        raise InputError(
            f"AMD's tools cannot work in {folder.resolve()}, whose path has spaces or special characters; "
            "move the project, or give --no-vendor"
        )


def run_script(tool: str, folder: Path, script: str, logs: Path, *arguments: str) -> ToolRun:
    """`script` is a path from `folder`. Only Vivado's take `arguments`."""
    name = Path(script).stem
    if name.startswith("implement"):
        options = ["-mode", "batch", "-nojournal", "-source", script, *(("-tclargs", *arguments) if arguments else ())]
    elif Path(tool).name.startswith("vitis-run"):
        options = ["--mode", "hls", "--tcl", script]
    else:
        options = ["-f", script]
    return run_tool([tool, *options], folder, logs / f"vendor_{name}.log", _TIMEOUT_S)
