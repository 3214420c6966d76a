"""Implements `doubleae cosim`: it runs our RTL in Verilator, then Vitis's co-simulation if that is installed."""

from doubleae_trigger.base import PathLike
from doubleae_trigger.base.schemas import Report
from doubleae_trigger.commands._report import write_report
from doubleae_trigger.project import load_trained, lock_project
from doubleae_trigger.review.measuring import cosimulate, passing_csim, simulate_rtl, usable_vitis


def cosim(project: PathLike, *, waveform: bool = False, vendor: bool = True) -> Report:
    """Simulate the RTL with the C simulation's test vectors, and check that its outputs are the same bit for bit.

    It first runs the C simulation if that has no current result, and simulates no RTL if that fails.

    Args:
        project: The folder of a trained project.
        waveform: Whether to write build/waveform.vcd, around the first mismatch if there is one.
        vendor: Whether to run Vitis's co-simulation of the HLS core too, if Vitis is installed.

    Returns:
        A dictionary as `report` gives it, with the `verdict`, every one of the `checks` and the measured `figures`.
        The check "rtl-sim" is that of our RTL.

    Example:
        >>> result = dae.cosim("my_trigger", vendor=False)
        >>> [check["status"] for check in result["checks"] if check["name"] == "rtl-sim"]
        ['pass']
    """
    with lock_project(project) as opened:
        trained = load_trained(opened)
        vitis = usable_vitis(trained) if vendor else None
        if csim := passing_csim(trained):
            simulate_rtl(trained, csim, waveform=waveform)
            if vitis:
                cosimulate(trained, vitis)
        return write_report(trained)
