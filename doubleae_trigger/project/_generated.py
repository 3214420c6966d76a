"""The HLS and the Verilog that a project's core and [firmware] give, and the hashes that evidence rests on.

A hash is of what a compiler sees. So it outlives any change to this package that leaves the firmware as it was.
"""

import re
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from doubleae_trigger.base._errors import CheckFailed, InputError
from doubleae_trigger.base._files import atomic_folder, digest
from doubleae_trigger.base._progress import log
from doubleae_trigger.project._cache import Cache
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.schemas._report import RtlModels

# Strings come first, so that a comment's mark inside one is left alone.
_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\\n])*"|//[^\n]*|/\*.*?\*/""", re.DOTALL)
_TCL_COMMENT = re.compile(r"^\s*#.*$", re.MULTILINE)
_DIRECTIVE = re.compile(r"/[/*]\s*(synthesis|synopsys|pragma|verilator)\b")  # a comment that a tool obeys


def _unless_comment(match: re.Match[str]) -> str:
    return match[0] if match[0].startswith('"') or _DIRECTIVE.match(match[0]) else " "


def _code_lines(path: Path) -> list[str]:
    """Without comments, empty lines and indentation."""
    text = path.read_text(encoding="utf-8", errors="replace")
    code = (
        _TCL_COMMENT.sub("", text) if path.suffix in (".tcl", ".xdc") else _STRING_OR_COMMENT.sub(_unless_comment, text)
    )
    return [" ".join(line.split()) for line in code.splitlines() if line.strip()]


def _source_digest(folder: Path, *patterns: str) -> str:
    files = sorted(path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
    return digest({path.relative_to(folder).as_posix(): _code_lines(path) for path in files})


def firmware_inputs(trained: Trained) -> list[object]:
    return [trained.core_sha256, asdict(trained.design.firmware)]


RTL: Cache[RtlModels] = Cache("rtl", firmware_inputs)
_HLS_SHA256: Cache[str] = Cache("hls-source", firmware_inputs)


def written_rtl(trained: Trained) -> RtlModels:
    """Bring build/rtl up to date."""
    if built := RTL.current(trained):
        return built.result

    from doubleae_trigger.firmware._rtl import write_rtl

    with atomic_folder(trained.build / "rtl") as folder:
        pipeline = write_rtl(trained.core, trained.design.firmware, folder)
    models: RtlModels = {
        "latency_cycles": pipeline.schedule.latency_cycles,
        "slowest_stage_ns": pipeline.schedule.slowest_ns,
        "model_luts": pipeline.model_luts,
    }
    return RTL.store(trained, models, sorted((trained.build / "rtl").iterdir())).result


def rtl_sha256(trained: Trained) -> str:
    """Of today's Verilog, or "" if it cannot be written."""
    try:
        written_rtl(trained)
    except InputError:
        return ""
    return _source_digest(trained.build / "rtl", "*.v")


def write_hls_project(trained: Trained, keras_model: Any, folder: Path) -> str:
    """Convert the core's QKeras model. Returns the hash of its sources, scripts and constraints."""
    from doubleae_trigger.firmware._hls import write_hls

    write_hls(keras_model, trained.core, trained.design.firmware, folder)
    return _HLS_SHA256.store(trained, _source_digest(folder, "src/**/*", "scripts/*")).result


def hls_sha256(trained: Trained) -> str:
    """Of today's HLS, or "" if it cannot be written. Unless build/ remembers it, this takes a conversion."""
    if known := _HLS_SHA256.current(trained):
        return known.result
    try:
        twin = trained.load_model().quantized_twin
        log.info("converting the QKeras twin, to see which records are of today's HLS")
        from doubleae_trigger.training._keras_models import build_model

        with TemporaryDirectory() as scratch:
            return write_hls_project(trained, build_model(twin, trained.core.preprocessing.output), Path(scratch))
    except (InputError, CheckFailed):
        return ""
