"""`doubleae synth`: our RTL under Yosys, then both forms of the core in AMD's tools if they are installed."""

from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import PathLike
from doubleae_trigger.checks import _vendor
from doubleae_trigger.checks._csim import passing_csim
from doubleae_trigger.checks._rtl import map_rtl
from doubleae_trigger.integration._board_files import write_board_files
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.project._folder import load_trained, locked
from doubleae_trigger.project._generated import rtl_sources, written_rtl
from doubleae_trigger.schemas._report import Report
from doubleae_trigger.steps._report import write_report


def synth(project: PathLike, *, vendor: bool = True, wrapper: str | None = None) -> Report:
    """Resource and timing figures: Yosys's and Vivado's of our RTL, and Vitis's and Vivado's of the HLS core.

    With `wrapper`, such as "condition" or "axi", Vivado takes our RTL inside that wrapper, and not alone.
    """
    with locked(project) as opened:
        trained = load_trained(opened)
        vitis = _vendor.usable_vitis(trained) if vendor else None
        vivado = _vendor.usable_vivado(trained) if vendor else None
        wrappers = Wrappers(trained.design, written_rtl(trained)["latency_cycles"])
        if wrapper is not None:
            wrappers.require(wrapper)
            if not vivado:
                raise InputError(
                    "only Vivado measures a wrapper; put it on the PATH, and leave AMD's tools switched on"
                )
        map_rtl(trained)
        if vivado:
            with TemporaryDirectory() as sources:
                write_board_files(trained, wrappers, rtl_sources(trained), Path(sources))
                _vendor.implement_rtl(trained, vivado, Path(sources), wrapper)
        if vitis and passing_csim(trained):
            _vendor.implement(trained, vitis, vivado)
        return write_report(trained)
