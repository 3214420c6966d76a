"""Reads and writes a working point, such as registers.json: its registers, its core, and what calibration saw."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.base import migrate_registers, parse, read_json, stored_fields, write_json
from doubleae_trigger.base.schemas import StoredRegisters, TargetEntry
from doubleae_trigger.model import N_REGIONS, BackgroundFile, Registers

FORMAT = 5
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9 ._+-]{0,99}(?<! )")


def check_name(name: str) -> None:
    """Raise ValueError unless a working point may have this name, which is also that of its file."""
    if not _NAME.fullmatch(name):
        raise ValueError(f"a name has up to 100 letters, digits, spaces and . _ + -, and {name[:120]!r} does not")


def calibration_document(calibration: Calibration, core_sha256: str) -> StoredRegisters:
    """Return the part of registers.json that `calibrate` also gives as its result."""
    target = calibration.target
    document: StoredRegisters = {
        "format": FORMAT,
        "working_point": {
            "name": calibration.name,
            "date": calibration.date,
            "number": calibration.number,
            "target": cast(TargetEntry, asdict(target)) if target else None,
        },
        "core_sha256": core_sha256,
        "registers": calibration.registers.entry(),
        "calibration": {
            "events": calibration.events,
            "region_events": calibration.region_events,
            "input_rate_hz": calibration.input_rate_hz,
        },
    }
    if calibration.category_events:
        document["calibration"]["category_events"] = calibration.category_events
    return document


def save_calibration(path: Path, calibration: Calibration, core_sha256: str) -> None:
    """Write a registers.json for the core of that hash."""
    origin = calibration.origin
    document = {
        **calibration_document(calibration, core_sha256),
        "calibrated_on": {**asdict(origin), "registers": origin.registers.entry()},
    }
    if calibration.trigger:
        document["trigger"] = asdict(calibration.trigger)
    if calibration.expectation:
        document["expectation"] = asdict(calibration.expectation)
    write_json(path, document)


def load_calibration(path: Path, training_files: Sequence[BackgroundFile] = ()) -> tuple[Calibration, str]:
    """Read a registers.json of any format, and return its calibration and the hash of its core.

    The core's `training_files` stand in where the file does not name its own.
    """
    document = read_json(path, FORMAT)
    with stored_fields(path, "correct it, or run `doubleae calibrate`"):
        registers = parse(Registers, document["registers"], "registers")  # strictly, since people edit these
        migrate_registers(document, path, [asdict(file) for file in training_files])
        stored = {
            **document["calibration"],
            **document["working_point"],
            "registers": document["registers"],
            "origin": document["calibrated_on"],
            "trigger": document.get("trigger"),
            "expectation": document.get("expectation"),
        }
        calibration = replace(parse(Calibration, stored, strict=False), registers=registers)
        counts = (calibration.events, *calibration.region_events)
        if len(calibration.region_events) != N_REGIONS or min(counts) < 1:
            raise ValueError("calibration must count events in all four regions")
        check_name(calibration.name)
        splits = set(calibration.origin.splits)
        if not splits or not splits <= {"train", "validation", "calibration"}:
            raise ValueError("calibrated_on.splits must name train, validation or calibration")
        return calibration, str(document["core_sha256"])
