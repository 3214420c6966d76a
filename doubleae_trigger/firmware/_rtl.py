"""Writes our RTL of the frozen core's arithmetic. It is not Vitis's output."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from alkaid.codegen import RTLModel

from doubleae_trigger._design import Firmware
from doubleae_trigger._fixed import Fixed
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.firmware._graphs import check_graph_size
from doubleae_trigger.firmware._pipeline import Pipeline, build_pipeline
from doubleae_trigger.firmware._templates import core_values, render

_NETWORK, _ADDER = "networks", "shift_adder"


def _alkaid_verilog(pipeline: Pipeline, prefix: str) -> str:
    """alkaid's modules in one text, renamed so that they cannot clash with a board's other modules."""
    with TemporaryDirectory() as scratch:
        # Shift registers stay flip-flops, since they would otherwise be LUTs that no count of LUT cells shows.
        RTLModel(pipeline.machine, scratch, _NETWORK, print_latency=False, ternary_fuse=False).write(no_shreg=True)
        files = [path for path in sorted(Path(scratch, "src").rglob("*.v")) if path.stem != f"{_NETWORK}_wrapper"]
        texts = {path.stem: path.read_text() for path in files}
    generated = "\n".join(texts[path.stem] for path in files if path.parent.name != "static")
    used = [path.stem for path in files if path.parent.name == "static" and re.search(rf"\b{path.stem} #", generated)]
    text = "\n".join([generated, *(texts[stem] for stem in used if stem != _ADDER)])
    # alkaid puts an output's attribute after its direction, where Verilog allows none.
    text = re.sub(r"\boutput \(\*.*?\*\)", "output", text)
    modules = [_ADDER, *re.findall(r"^\s*module\s+(\w+)", text, re.MULTILINE)]
    return re.sub(rf"\b({'|'.join(modules)})\b", rf"{prefix}_\1", text)


def _formats(precisions: list[tuple[bool, int, int]]) -> list[Fixed]:
    return [
        Fixed(int(signed + whole + fraction), bool(signed), int(fraction)) for signed, whole, fraction in precisions
    ]


def write_rtl(core: Core, firmware: Firmware, folder: Path) -> Pipeline:
    check_graph_size(core, "shrink [network] or raise network.sparsity")
    pipeline = build_pipeline(core, firmware.period_ns)
    (source,), (sink,) = pipeline.machine.inp_signals, pipeline.machine.out_signals
    values = core_values(core, firmware) | {
        "pipeline": pipeline,
        "category_places": list(np.ndindex(core.categories.shape)),
        "network_inputs": list(zip(pipeline.varying_inputs, _formats(source.precisions), strict=True)),
        "network_outputs": _formats(sink.precisions),
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{firmware.name}_{_NETWORK}.v").write_text(_alkaid_verilog(pipeline, firmware.name))
    for part in ("core", "preprocess", "region", _ADDER, *["category"] * (len(core.categories) > 1)):
        (folder / f"{firmware.name}_{part}.v").write_text(render(f"firmware/templates/rtl/{part}.v", **values))
    return pipeline
