"""`doubleae synth`: our RTL under Yosys, then both forms of the core in AMD's tools if they are installed."""

from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base import InputError, PathLike
from doubleae_trigger.base.schemas import Report
from doubleae_trigger.commands._report import write_report
from doubleae_trigger.integration import Wrappers, write_board_files
from doubleae_trigger.project import load_trained, locked, rtl_sources, written_rtl
from doubleae_trigger.review.measuring import (
    implement,
    implement_rtl,
    map_rtl,
    passing_csim,
    usable_vitis,
    usable_vivado,
)


def synth(project: PathLike, *, vendor: bool = True, wrapper: str | None = None) -> Report:
    """Resource and timing figures: Yosys's and Vivado's of our RTL, and Vitis's and Vivado's of the HLS core.

    With `wrapper`, such as "condition" or "axi", Vivado takes our RTL inside that wrapper, and not alone.
    """
    with locked(project) as opened:
        trained = load_trained(opened)
        vitis = usable_vitis(trained) if vendor else None
        vivado = usable_vivado(trained) if vendor else None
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
                implement_rtl(trained, vivado, Path(sources), wrapper)
        if vitis and passing_csim(trained):
            implement(trained, vitis, vivado)
        return write_report(trained)
