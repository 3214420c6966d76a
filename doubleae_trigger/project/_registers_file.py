"""registers.json: the register values, the core they belong to, and what calibration saw."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from doubleae_trigger.abcd._calibration import Calibration, Origin
from doubleae_trigger.abcd._reference import Expectation
from doubleae_trigger.base._files import read_json, stored_fields, write_json
from doubleae_trigger.base._settings import from_table
from doubleae_trigger.core._decision import N_REGIONS
from doubleae_trigger.core._storage import BackgroundFile
from doubleae_trigger.design._schema import Trigger
from doubleae_trigger.schemas._commands import StoredRegisters

# Version 2 adds each category's thresholds and counts, and 3 weighted or simulated files. The lowest is stored.
FORMAT = 3


def _version(calibration: Calibration) -> int:
    if calibration.origin and any(file.weights_sha256 or file.simulated for file in calibration.origin.files):
        return 3
    return 2 if calibration.registers.further_thresholds else 1


def calibration_document(calibration: Calibration, core_sha256: str) -> StoredRegisters:
    document: StoredRegisters = {
        "format": _version(calibration),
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
    stated = {}
    if origin := calibration.origin:
        files = [file.entry() for file in origin.files]
        stated["calibrated_on"] = {**asdict(origin), "registers": origin.registers.entry(), "files": files}
    if calibration.trigger:
        stated["trigger"] = asdict(calibration.trigger)
    if calibration.expectation:
        stated["expectation"] = asdict(calibration.expectation)
    write_json(path, {**calibration_document(calibration, core_sha256), **stated})


def _origin(stored: Any) -> Origin:
    files = tuple(from_table(BackgroundFile, entry, "calibrated_on.files.") for entry in stored["files"])
    origin = replace(from_table(Origin, {**stored, "files": ()}, "calibrated_on."), files=files)
    if not origin.splits or not set(origin.splits) <= {"train", "validation", "calibration"}:
        raise ValueError("calibrated_on.splits must name train, validation or calibration")
    return origin


def load_calibration(path: Path) -> tuple[Calibration, str]:
    document = read_json(path, FORMAT)
    with stored_fields(path, "correct it, or run `doubleae calibrate`"):
        calibration = from_table(Calibration, {**document["calibration"], "registers": document["registers"]})
        if len(calibration.region_events) != N_REGIONS or min(calibration.events, *calibration.region_events) < 1:
            raise ValueError("calibration must count events in all four regions")
        origin = _origin(document["calibrated_on"]) if "calibrated_on" in document else None
        stored = document.get("expectation")
        expectation = None if stored is None else from_table(Expectation, stored, "expectation.")
        trigger = from_table(Trigger, document["trigger"], "trigger.") if "trigger" in document else None
        calibration = replace(calibration, origin=origin, expectation=expectation, trigger=trigger)
        return calibration, str(document["core_sha256"])
