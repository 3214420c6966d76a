"""Writes the generated files of a hand-off: interface sheet, registers, benches, emulator and licences."""

import shutil
from dataclasses import asdict, dataclass
from importlib.metadata import distribution
from pathlib import Path

from doubleae_trigger.abcd import RegionCounts
from doubleae_trigger.base import write_json, write_text
from doubleae_trigger.base.schemas import Override, Report
from doubleae_trigger.events import Words
from doubleae_trigger.firmware import render
from doubleae_trigger.integration._benches import write_benches
from doubleae_trigger.integration._board_files import board_values
from doubleae_trigger.integration._links import LinkMap
from doubleae_trigger.integration._register_map import MAP_FORMAT, bus_words
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.model import Counters
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import Rates

FORMAT = 1
BUNCH_CROSSING_NS = 25.0
_TEMPLATES = Path(__file__).parent / "templates"
_SIMULATION = ("Makefile", "masters.vhd", "core.vhd", "hls_core.cpp", "rtl_core.cpp")


@dataclass(frozen=True)
class Delivery:
    """Holds what the archive says of a core beyond the project's own files. Templates see each field by its name."""

    report: Report
    wrappers: Wrappers
    link_maps: tuple[LinkMap, LinkMap]
    firmware_sha256: str
    rates: Rates
    overrides: list[Override]
    cautions: list[str]
    events: Words  # the events of its test vectors
    verilog: list[str]  # the names of our RTL's files


def _template_targets(name: str) -> dict[str, str]:
    """Map each template to the path of its file in the archive. `name` is the firmware's."""
    return {
        "README.md": "README.md",
        "interface.md": "interface.md",
        "wrappers.md": "wrappers.md",
        "Makefile": "Makefile",
        "registers.h": f"registers/{name}_registers.h",
        "rates.md": "registers/rates.md",
        "emulator.h": f"emulator/{name}_emulator.h",
        "emulator.cpp": f"emulator/{name}_emulator.cpp",
        "emulator_check.cpp": "emulator/check.cpp",
        "emulator.mk": "emulator/Makefile",
        **{f"simulation/{file}": f"simulation/{file}" for file in _SIMULATION},
    }


_COPIED = {
    "model_interface.h": "emulator/standalone/hls4ml/emulator.h",
    "exports.map": "emulator/exports.map",
    "simulation/logic.h": "simulation/logic.h",
    "verify.cpp": "verify.cpp",
    "integration.md": "integration.md",
    "NOTICE.md": "licences/NOTICE.md",
}


def _empty_crossing_result(trained: Trained) -> dict[str, int]:
    """Return the core's losses and region for a crossing with nothing in it, and whether it selects that."""
    empty = trained.core.form.empty(1)
    losses = trained.core.losses(empty)
    decisions = Counters().decide(
        losses, trained.core.category(empty), trained.preselection.selects(empty), trained.registers
    )
    return {
        "loss1": int(losses[0, 0]),
        "loss2": int(losses[1, 0]),
        "region": int(decisions.region[0]),
        "selected": int(decisions.selected[0]),
    }


def _rate_entry(counts: RegionCounts) -> dict[str, object]:
    """Describe a set of registers with its rate and efficiency, for register_map.json."""
    return {"rate_hz": counts.rate_hz, "efficiency": counts.efficiency, **counts.registers.entry()}


def write_contents(trained: Trained, delivery: Delivery, folder: Path) -> None:
    """Write a hand-off's documents, benches, emulator, licences and register map into `folder`."""
    words = bus_words(trained.ports, trained.registers)
    values = vars(delivery) | board_values(trained, delivery.wrappers)
    values |= {"register_values": trained.registers, "empty": _empty_crossing_result(trained)}
    values |= {"bunch_crossing_ns": BUNCH_CROSSING_NS, "map_format": MAP_FORMAT}
    values |= {"working_point": trained.calibration.label}
    write_benches(trained, delivery.wrappers, delivery.events, delivery.link_maps, values, folder / "simulation")
    for template, target in _template_targets(trained.design.firmware.name).items():
        write_text(folder / target, render(f"integration/templates/{template}", **values))
    for source, target in _COPIED.items():
        write_text(folder / target, (_TEMPLATES / source).read_text())
    installed = distribution("hls4ml")
    licence = min((file for file in installed.files or () if file.name == "LICENSE"), key=lambda file: len(file.parts))
    shutil.copyfile(str(installed.locate_file(licence)), folder / "licences" / "hls4ml.txt")
    write_json(
        folder / "registers" / "register_map.json",
        {
            "format": MAP_FORMAT,
            "categories": trained.core.categories.names,
            "core_sha256": trained.core_sha256,
            "working_point": trained.calibration.label,
            "values": trained.registers.entry(),
            "words": [asdict(word) for word in words],
            "rate_hz": delivery.rates.rate_hz,
            "input_rate_hz": delivery.rates.input_rate_hz,
            "rates": list(map(_rate_entry, delivery.rates.others)),
            "emergency": {words: _rate_entry(counts) for words, counts in delivery.rates.emergency.items()},
        },
    )
