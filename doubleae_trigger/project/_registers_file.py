"""Reads and writes registers.json: the register values, the core that they belong to, and what calibration saw."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.base import migrate_registers, parse, read_json, stored_fields, write_json
from doubleae_trigger.base.schemas import StoredRegisters
from doubleae_trigger.model import N_REGIONS, BackgroundFile, Registers

FORMAT = 4


def calibration_document(calibration: Calibration, core_sha256: str) -> StoredRegisters:
    """Return the part of registers.json that `calibrate` also gives as its result."""
    document: StoredRegisters = {
        "format": FORMAT,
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
            "registers": document["registers"],
            "origin": document["calibrated_on"],
            "trigger": document.get("trigger"),
            "expectation": document.get("expectation"),
        }
        calibration = replace(parse(Calibration, stored, strict=False), registers=registers)
        counts = (calibration.events, *calibration.region_events)
        if len(calibration.region_events) != N_REGIONS or min(counts) < 1:
            raise ValueError("calibration must count events in all four regions")
        splits = set(calibration.origin.splits)
        if not splits or not splits <= {"train", "validation", "calibration"}:
            raise ValueError("calibrated_on.splits must name train, validation or calibration")
        return calibration, str(document["core_sha256"])
