"""Writes the HLS project: hls4ml's networks under our top function, the bench and the Tcl."""

import shutil
from pathlib import Path
from typing import Any

from doubleae_trigger.base import shipped_path
from doubleae_trigger.design import Design
from doubleae_trigger.firmware import core_values, render
from doubleae_trigger.firmware.hls._formula_source import formula_source
from doubleae_trigger.firmware.hls._head_sources import head_values
from doubleae_trigger.firmware.hls._hls4ml_networks import write_networks
from doubleae_trigger.model import Core, interface


def write_hls(keras_model: Any, core: Core, design: Design, folder: Path) -> None:
    """Write the whole HLS project into `folder`: sources, test bench, Tcl scripts and Makefile, but no vectors."""
    firmware = design.firmware
    name = firmware.name
    network_types = write_networks(keras_model, core, firmware, folder / "src" / "networks")
    formula = formula_source(core.preprocessing.sources, interface(core, firmware).event)
    values = core_values(core, firmware) | head_values(core) | {"network_types": network_types, "formula": formula}
    values["board_clocks"] = firmware.most_clocks(design.board.latency_crossings)
    targets = {
        "core.h": f"src/{name}_core.h",
        "core.cpp": f"src/{name}_core.cpp",
        "preprocess.h": f"src/{name}_preprocess.h",
        "vectors.h": f"tb/{name}_vectors.h",
        "bench.cpp": f"tb/{name}_bench.cpp",
        "settings.tcl": "scripts/settings.tcl",
        "clock.xdc": "scripts/clock.xdc",
        "Makefile": "Makefile",
    }
    for template, target in targets.items():
        (folder / target).parent.mkdir(exist_ok=True)
        (folder / target).write_text(render(f"firmware/hls/templates/{template}", **values))
    for script in ("common", "csim", "csynth", "cosim", "export", "implement"):
        shutil.copyfile(shipped_path("vivado_scripts") / f"{script}.tcl", folder / "scripts" / f"{script}.tcl")
