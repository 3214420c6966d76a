"""`doubleae cosim`: our RTL under Verilator, then Vitis's co-simulation if it is installed."""

from doubleae_trigger.base._files import PathLike
from doubleae_trigger.checks import _vendor
from doubleae_trigger.checks._csim import passing_csim
from doubleae_trigger.checks._rtl import simulate_rtl
from doubleae_trigger.project._folder import load_trained, locked
from doubleae_trigger.schemas._report import Report
from doubleae_trigger.steps._report import write_report


def cosim(project: PathLike, *, waveform: bool = False, vendor: bool = True) -> Report:
    """Simulate the RTL with the C simulation's vectors. `waveform` writes build/waveform.vcd."""
    with locked(project) as opened:
        trained = load_trained(opened)
        vitis = _vendor.usable_vitis(trained) if vendor else None
        if csim := passing_csim(trained):
            simulate_rtl(trained, csim, waveform=waveform)
            if vitis:
                _vendor.cosimulate(trained, vitis)
        return write_report(trained)
