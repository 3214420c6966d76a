"""Writes all that a board's build takes: our RTL, the wrappers, their address tables, and the scripts of its tools."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from doubleae_trigger.base import shipped_path, write_files, write_text
from doubleae_trigger.firmware import core_values, render
from doubleae_trigger.integration._global_trigger import object_slots
from doubleae_trigger.integration._patterns import link_maps
from doubleae_trigger.integration._register_map import bus_words, section_counts
from doubleae_trigger.integration._wrappers import WRAPPERS, Wrappers
from doubleae_trigger.project import Trained


def board_values(trained: Trained, wrappers: Wrappers) -> dict[str, Any]:
    """Return the variables that the templates of the board's files may use."""
    words = bus_words(trained.ports, trained.registers)
    form = trained.core.form
    return core_values(trained.core, trained.design.firmware) | {
        "wrappers": wrappers,
        "kinds": WRAPPERS,
        "board": trained.design.board,
        "latency_cycles": wrappers.rtl_latency,
        "link_maps": link_maps(trained),
        "words": words,
        "address_bits": (len(words) - 1).bit_length(),
        "counts": section_counts(trained.ports),
        "core_sha256": trained.core_sha256,
        "objects": object_slots(form) if "gt" in wrappers.names else [],
        "has_taken": bool(form.find("taken")),
    }


def _shared_templates(name: str) -> dict[str, str]:
    """Map the path of each file that all wrappers share to its template. `name` is the firmware's."""
    return {
        f"firmware/vhdl/{name}_pkg.vhd": "package.vhd",
        f"firmware/vhdl/{name}_example.vhd": "example.vhd",
        f"firmware/vhdl/{name}_bridge.xdc": "wrappers/bridge.xdc",
        f"registers/{name}_registers_pkg.vhd": "registers.vhd",
        f"registers/{name}_address_table.xml": "address_table.xml",
        "registers/emp_payload.xml": "emp_payload.xml",
        "simulation/stand_ins.vhd": "simulation/stand_ins.vhd",
        "firmware/vivado/settings.tcl": "tools/settings.tcl",
    }


def _wrapper_templates(name: str, wrapper: str) -> dict[str, str]:
    """Map the path of each file that one wrapper has beside its VHDL, such as a tool's script, to its template."""
    files = {
        f"firmware/vhdl/{wrapper}.files": "tools/list",
        f"firmware/cfg/{name}_{wrapper}.dep": "tools/ipbb.dep",
        f"firmware/cfg/{name}_{wrapper}_vitis.dep": "tools/ipbb_vitis.dep",
        f"firmware/sim/{wrapper}.tcl": "tools/compile.tcl",
        f"firmware/vivado/{wrapper}.xdc": "tools/clocks.xdc",
    }
    if wrapper == "condition":
        files["firmware/vhdl/gtl_module_instance.txt"] = "wrappers/instance.txt"
    return files


def write_board_files(trained: Trained, wrappers: Wrappers, rtl: Mapping[str, bytes], folder: Path) -> None:
    """Write the Verilog `rtl`, the wrappers, their address tables and the tools' scripts into `folder`.

    The scripts name each file of `rtl`, and compile no other Verilog.
    """
    write_files(folder / "firmware/rtl", rtl)
    values = board_values(trained, wrappers) | {"verilog": sorted(rtl)}
    name = trained.design.firmware.name

    def write(target: str, template: str, wrapper: str = "") -> None:
        write_text(folder / target, render(f"integration/templates/{template}", **values, wrapper=wrapper))

    for target, template in _shared_templates(name).items():
        write(target, template)
    for part, target in wrappers.parts(*wrappers.names).items():
        stem = "bus_top" if part in ("ipbus", "axi") else part
        write(target, f"wrappers/{stem}.vhd", part)
    for wrapper in wrappers.names:
        for target, template in _wrapper_templates(name, wrapper).items():
            write(target, template, wrapper)
    write_text(folder / "firmware/vivado/core.xdc", render("firmware/hls/templates/clock.xdc", **values))
    for script in ("common.tcl", "implement_rtl.tcl"):
        shutil.copyfile(shipped_path("vivado_scripts") / script, folder / "firmware/vivado" / script)
