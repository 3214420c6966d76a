"""Maps the RTL to a family's cells with the Yosys of the `pyosys` wheel."""

import importlib.util
import json
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base import InputError, write_files
from doubleae_trigger.firmware.rtl import Family
from doubleae_trigger.firmware.tools._netlist import Netlist
from doubleae_trigger.firmware.tools._process import run_tool

# Yosys ends its whole process on an error, so it gets one of its own.
_RUNNER = "from pyosys import libyosys as y; y.run_pass('script synth.ys', y.Design())"


def synthesize(rtl: Mapping[str, bytes], top: str, family: Family, logs: Path, cells: Path | None = None) -> Netlist:
    """Map the RTL to a family's cells with Yosys, and return the flattened top module from its JSON netlist.

    If `cells` is given, the netlist is also written there as Verilog.
    """
    if importlib.util.find_spec("pyosys") is None:
        raise InputError("the pyosys wheel is not installed; run: pip install pyosys")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_files(folder, rtl)
        # -nosrl: a shift register in a LUT would escape the count of LUT cells.
        flow = f"synth_xilinx -family {family.yosys} -top {top} -flatten -noiopad -noclkbuf -nosrl"
        script = [
            f"read_verilog -sv {' '.join(sorted(rtl))}",
            # Adders become carry chains while each is still alone in its module. After flattening, Yosys
            # would merge them into compressor trees with no regard for which operand comes late.
            f"hierarchy -top {top}; proc; opt_expr; opt_clean; wreduce; alumacc",
            # Left to itself, ABC reshapes logic across the levels that the schedule counts, and chains small
            # LUTs wherever its 7-series delays leave time. So it gets each level alone, and trades no depth for area.
            "setattr -mod -set keep_hierarchy 1 A:ends_level",
            f"{flow} -run :map_luts; opt_expr -mux_undef -noclkinv",
            "abc -lut 6 -script +strash;dch;if,-F,0,-A,0,-q,-r",
            f"{flow} -run map_luts:",
            "setattr -mod -unset keep_hierarchy; flatten; opt_clean",
            "write_json netlist.json",
        ]
        if cells:
            script.append("splitnets; write_verilog -noattr netlist.v")
        (folder / "synth.ys").write_text("\n".join(script) + "\n")
        run_tool([sys.executable, "-c", _RUNNER], folder, logs / "yosys.log", 3600).require_success("Yosys")
        module: Netlist = json.loads((folder / "netlist.json").read_text())["modules"][top]
        if cells:
            shutil.copy(folder / "netlist.v", cells)
    return module
