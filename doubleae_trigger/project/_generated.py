"""Generates the HLS and the Verilog of a project's core and [firmware], and the hashes that evidence rests on.

A hash covers only what a compiler sees, so it outlives any change to this package that leaves the firmware as it was.
"""

import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from doubleae_trigger.base import CheckFailed, InputError, digest, log
from doubleae_trigger.base.schemas import RtlModels
from doubleae_trigger.project._build_folders import generating
from doubleae_trigger.project._cache import Built, Cache
from doubleae_trigger.project._folder import Trained

# Strings come first, so that a comment's mark inside one is left alone.
_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\\n])*"|//[^\n]*|/\*.*?\*/""", re.DOTALL)
_TCL_COMMENT = re.compile(r"^\s*#.*$", re.MULTILINE)
_DIRECTIVE = re.compile(r"/[/*]\s*(synthesis|synopsys|pragma|verilator)\b")  # a comment that a tool obeys


def _blank_if_comment(match: re.Match[str]) -> str:
    """Return a space in place of a matched comment. A string, or a comment that a tool obeys, is returned unchanged."""
    return match[0] if match[0].startswith('"') or _DIRECTIVE.match(match[0]) else " "


def _code_lines(name: str, content: bytes) -> list[str]:
    """Return a source's lines without comments, empty lines and indentation."""
    text = content.decode(errors="replace")
    is_tcl = name.endswith((".tcl", ".xdc"))
    code = _TCL_COMMENT.sub("", text) if is_tcl else _STRING_OR_COMMENT.sub(_blank_if_comment, text)
    return [" ".join(line.split()) for line in code.splitlines() if line.strip()]


def _source_digest(sources: Mapping[str, bytes]) -> str:
    """Hash source files by their names and code, ignoring comments, empty lines and indentation."""
    return digest({name: _code_lines(name, content) for name, content in sources.items()})


def _hls_sources(folder: Path) -> dict[str, bytes]:
    """Read the sources, scripts and constraints of a newly written HLS project."""
    files = (path for pattern in ("src/**/*", "scripts/*") for path in folder.glob(pattern) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def has_same_hls(folder: Path, new: Path) -> bool:
    """Say whether a compiler sees the same code in `folder` as in the newly written project `new`."""
    sources = _hls_sources(new)
    present = {name: (folder / name).read_bytes() for name in sources if (folder / name).is_file()}
    return _source_digest(present) == _source_digest(sources)


def firmware_inputs(trained: Trained) -> list[object]:
    """Return what generated firmware depends on, as a cache's key: the core's hash and the [firmware] settings."""
    return [trained.core_sha256, asdict(trained.design.firmware)]


RTL: Cache[RtlModels] = Cache("rtl", firmware_inputs)
_HLS_SHA256: Cache[str] = Cache(
    "hls-source", lambda trained: [*firmware_inputs(trained), trained.design.board.latency_crossings]
)


def _build_rtl(trained: Trained) -> Built[RtlModels]:
    """Write our Verilog to build/rtl unless it is up to date, and return its files and modelled timing and size."""
    if built := RTL.current(trained):
        return built

    from doubleae_trigger.firmware.rtl import write_rtl

    with generating(trained.build, "rtl") as folder:
        pipeline = write_rtl(trained.core, trained.design.firmware, folder)
        files = [trained.build / "rtl" / path.name for path in sorted(folder.iterdir())]
    models: RtlModels = {
        "latency_cycles": pipeline.schedule.latency_cycles,
        "slowest_stage_ns": pipeline.schedule.slowest_ns,
        "model_luts": pipeline.model_luts,
        "blocks": pipeline.blocks(trained.design.firmware.period_ns),
    }
    return RTL.store(trained, models, files)


def update_rtl(trained: Trained) -> RtlModels:
    """Bring build/rtl up to date, and return its latency, and the modelled delay of its slowest stage and its LUTs."""
    return _build_rtl(trained).result


def rtl_sources(trained: Trained) -> dict[str, bytes]:
    """Return our Verilog by file name. Tools take it from here, so they never see another file of build/rtl."""
    return {name.removeprefix("rtl/"): content for name, content in _build_rtl(trained).read().items()}


def rtl_sha256(trained: Trained) -> str:
    """Return the hash of today's Verilog, or "" if it cannot be written. This brings build/rtl up to date."""
    try:
        return _source_digest(rtl_sources(trained))
    except InputError:
        return ""


def write_hls_project(trained: Trained, keras_model: Any, folder: Path) -> str:
    """Convert the core's QKeras model to an HLS project in `folder`.

    Return the hash of its sources, scripts and constraints, which build/ then remembers.
    """
    from doubleae_trigger.firmware.hls import write_hls

    write_hls(keras_model, trained.core, trained.design, folder)
    return _HLS_SHA256.store(trained, _source_digest(_hls_sources(folder))).result


def hls_sha256(trained: Trained) -> str:
    """Return the hash of today's HLS, or "" if it cannot be written.

    Unless build/ remembers the hash, this converts the model in a temporary folder.
    """
    if known := _HLS_SHA256.current(trained):
        return known.result
    try:
        twin = trained.load_model().quantized_twin
        log.info("converting the QKeras twin, to see which records are of today's HLS")
        from doubleae_trigger.model import build_model

        with TemporaryDirectory() as scratch:
            return write_hls_project(trained, build_model(twin, trained.core.preprocessing.output), Path(scratch))
    except (InputError, CheckFailed):
        return ""
