"""Implements `doubleae synth`: it maps our RTL with Yosys, then both forms of the core with AMD's tools if present."""

from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base import InputError, PathLike
from doubleae_trigger.base.schemas import Report
from doubleae_trigger.commands._report import write_report
from doubleae_trigger.integration import Wrappers, write_board_files
from doubleae_trigger.project import load_trained, lock_project, rtl_sources, update_rtl
from doubleae_trigger.review.measuring import (
    implement,
    implement_rtl,
    map_rtl,
    passing_csim,
    usable_vitis,
    usable_vivado,
)


def synth(project: PathLike, *, vendor: bool = True, wrapper: str | None = None) -> Report:
    """Measure the firmware's resources and timing.

    Yosys always measures our RTL. Where they are installed, Vivado measures our RTL too, and Vitis and Vivado
    measure the HLS core.

    Args:
        project: The folder of a trained project.
        vendor: Whether to use AMD's tools if they are installed.
        wrapper: The wrapper in which Vivado takes our RTL: "condition", "gt", "ipbus", "axi" or "emp". By default
            it takes the RTL alone.

    Returns:
        A dictionary as `report` gives it, with the `verdict`, every one of the `checks` and the measured `figures`.
        Each figure has a `name` such as "lut", a `value` and the `source` that measured it.

    Raises:
        InputError: A `wrapper` is given that the design cannot have, or Vivado is not at hand to measure it.

    Example:
        >>> result = dae.synth("my_trigger", vendor=False)
        >>> resources = {each["name"]: each["value"] for each in result["figures"] if each["source"] == "yosys"}
        >>> resources["lut"] > 0
        True
    """
    with lock_project(project) as opened:
        trained = load_trained(opened)
        vitis = usable_vitis(trained) if vendor else None
        vivado = usable_vivado(trained) if vendor else None
        wrappers = Wrappers(trained.design, update_rtl(trained)["latency_cycles"])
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
