"""Maps the RTL to a family's cells with the Yosys of the `pyosys` wheel."""

import importlib.util
import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger._errors import InputError
from doubleae_trigger.firmware._families import Family
from doubleae_trigger.toolchain._netlist import Netlist
from doubleae_trigger.toolchain._process import run_tool

# Yosys ends its whole process on an error, so it gets one of its own.
_RUNNER = "from pyosys import libyosys as y; y.run_pass('script synth.ys', y.Design())"


def synthesize(rtl: Path, top: str, family: Family, logs: Path, cells: Path | None = None) -> Netlist:
    """The flattened top module of the mapped netlist, in Yosys's JSON. `cells` gets it as Verilog."""
    if importlib.util.find_spec("pyosys") is None:
        raise InputError("the pyosys wheel is not installed; run: pip install pyosys")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sources = [Path(shutil.copy(path, folder)).name for path in sorted(rtl.glob("*.v"))]
        script = [
            f"read_verilog -sv {' '.join(sources)}",
            # Adders become carry chains while each is still alone in its module. After flattening, Yosys
            # would merge them into compressor trees with no regard for which operand comes late.
            f"hierarchy -top {top}; proc; opt_expr; opt_clean; wreduce; alumacc",
            # ABC has 7-series cell delays only. Against UltraScale+ cells, which are about three times
            # as fast, a net weighs this much in ps; with its default, it chains small LUTs freely.
            "scratchpad -set synth_xilinx.abc9.W 1500",
            "scratchpad -set abc9.verify 0",  # it can take many minutes on deep logic
            # -nosrl: a shift register in a LUT would escape the count of LUT cells.
            f"synth_xilinx -family {family.yosys} -top {top} -flatten -noiopad -noclkbuf -nosrl",
            "write_json netlist.json",
            *["splitnets; write_verilog -noattr netlist.v"] * bool(cells),
        ]
        (folder / "synth.ys").write_text("\n".join(script) + "\n")
        run_tool([sys.executable, "-c", _RUNNER], folder, logs / "yosys.log", 3600).require_success("Yosys")
        module: Netlist = json.loads((folder / "netlist.json").read_text())["modules"][top]
        if cells:
            shutil.copy(folder / "netlist.v", cells)
    return module
