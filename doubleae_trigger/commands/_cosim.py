"""`doubleae cosim`: our RTL under Verilator, then Vitis's co-simulation if it is installed."""

from doubleae_trigger.base import PathLike
from doubleae_trigger.base.schemas import Report
from doubleae_trigger.commands._report import write_report
from doubleae_trigger.project import load_trained, locked
from doubleae_trigger.review.measuring import cosimulate, passing_csim, simulate_rtl, usable_vitis


def cosim(project: PathLike, *, waveform: bool = False, vendor: bool = True) -> Report:
    """Simulate the RTL with the C simulation's vectors. `waveform` writes build/waveform.vcd."""
    with locked(project) as opened:
        trained = load_trained(opened)
        vitis = usable_vitis(trained) if vendor else None
        if csim := passing_csim(trained):
            simulate_rtl(trained, csim, waveform=waveform)
            if vitis:
                cosimulate(trained, vitis)
        return write_report(trained)
