"""Finds Vitis HLS and Vivado, and runs our Tcl in them."""

import os
import re
import shutil
from pathlib import Path

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.toolchain._process import ToolRun, find_tool, run_tool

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


def run_script(tool: str, folder: Path, script: str, logs: Path) -> ToolRun:
    path, name = f"scripts/{script}.tcl", Path(tool).name
    if script == "implement":
        arguments = ["-mode", "batch", "-nojournal", "-source", path]
    else:
        arguments = ["--mode", "hls", "--tcl", path] if name.startswith("vitis-run") else ["-f", path]
    return run_tool([tool, *arguments], folder, logs / f"vendor_{script}.log", _TIMEOUT_S)
