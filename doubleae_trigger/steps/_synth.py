"""`doubleae synth`: our RTL under Yosys, then AMD's tools if they are installed."""

from doubleae_trigger.base._files import PathLike
from doubleae_trigger.checks import _vendor
from doubleae_trigger.checks._csim import passing_csim
from doubleae_trigger.checks._rtl import map_rtl
from doubleae_trigger.project._folder import load_trained, locked
from doubleae_trigger.schemas._report import Report
from doubleae_trigger.steps._report import write_report


def synth(project: PathLike, *, vendor: bool = True) -> Report:
    """Resource and timing figures: Yosys's of our RTL, and Vitis's and Vivado's of the HLS core."""
    with locked(project) as opened:
        trained = load_trained(opened)
        vitis = _vendor.usable_vitis(trained) if vendor else None
        map_rtl(trained)
        if vitis and passing_csim(trained):
            _vendor.implement(trained, vitis)
        return write_report(trained)
