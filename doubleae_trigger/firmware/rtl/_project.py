"""Writes our RTL of the frozen core's arithmetic. It is not Vitis's output."""

from pathlib import Path

from doubleae_trigger.design import Firmware
from doubleae_trigger.firmware import check_graph_size, core_values, render
from doubleae_trigger.firmware.rtl._core_circuit import RUNNING
from doubleae_trigger.firmware.rtl._pipeline import Pipeline, build_pipeline
from doubleae_trigger.firmware.rtl._verilog import Verilog
from doubleae_trigger.model import Core


def write_rtl(core: Core, firmware: Firmware, folder: Path) -> Pipeline:
    """Write the core's Verilog files into `folder`, and return the pipeline that they describe."""
    check_graph_size(core, "shrink [network] or raise network.sparsity")
    pipeline = build_pipeline(core, firmware)
    values = core_values(core, firmware) | {"verilog": Verilog(pipeline, firmware.name), "running": RUNNING}
    folder.mkdir(parents=True, exist_ok=True)
    for module in ("core", "level", "adder", "prescaler", "count"):
        (folder / f"{firmware.name}_{module}.v").write_text(render(f"firmware/rtl/templates/{module}.v", **values))
    return pipeline
