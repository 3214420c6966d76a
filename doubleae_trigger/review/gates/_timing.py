"""Defines the timing gate. Yosys and Vivado give its records; before they run, our RTL's schedule can fail it."""

from collections.abc import Sequence

from doubleae_trigger.base import FAIL, VIVADO_RTL, Check, Figure
from doubleae_trigger.firmware.rtl import family_of
from doubleae_trigger.project import RTL, Trained
from doubleae_trigger.review.gates._gate import Gate, yosys_can_map

TIMING = "timing"
SCHEDULE = "the schedule of our RTL"


def scheduled_figures(trained: Trained, measured: Sequence[Figure]) -> list[Figure]:
    """Return the modelled latency, stage delay or LUTs of our RTL where they exceed a limit and no tool measured them.

    Figures within their limits are left out, since a model may fail a gate but may not pass one.
    """
    built = RTL.current(trained)
    if built is None:
        return []
    firmware = trained.design.firmware
    sources = {figure.source for figure in measured if not figure.caveat}
    figures = []
    clocks = built.result["latency_cycles"]
    if "rtl-sim" not in sources and round(clocks * firmware.period_ns, 3) > trained.design.budget.latency_ns:
        figures.append(Figure("latency_cycles", clocks, "model", SCHEDULE))
    slowest_ns = built.result["slowest_stage_ns"]
    if "yosys" not in sources and family_of(firmware.part) and slowest_ns > firmware.period_ns:
        figures.append(Figure("stage_delay_ns", round(slowest_ns, 2), "model", SCHEDULE))
    luts = built.result["model_luts"]
    if not family_of(firmware.part) and VIVADO_RTL not in sources and luts > trained.design.budget.lut:
        figures.append(Figure("lut", luts, "model", SCHEDULE))  # no open tool will count them
    return figures


def _check_scheduled_delay(trained: Trained, figures: Sequence[Figure]) -> Check | None:
    """Fail if the schedule of our RTL has a stage that is slower than the clock, and return None otherwise."""
    for figure in figures:
        if figure.name == "stage_delay_ns" and figure.tool == SCHEDULE:
            detail = (
                f"by delay models, the slowest stage of our RTL takes {figure.value:.2f} of "
                f"{trained.design.firmware.period_ns:.2f} ns; lower firmware.clock_mhz"
            )
            return Check(TIMING, FAIL, detail)
    return None


GATE = Gate(TIMING, "run `doubleae synth`", inspect=_check_scheduled_delay, must_pass=yosys_can_map)
