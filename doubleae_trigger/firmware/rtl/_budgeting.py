"""Tells training whether a core fits its budget, from the schedule and the LUT model of our RTL, with no synthesis."""

from dataclasses import replace

from doubleae_trigger.design import Design
from doubleae_trigger.firmware import MAX_GRAPH_WEIGHTS
from doubleae_trigger.firmware.rtl._pipeline import build_pipeline
from doubleae_trigger.model import Core
from doubleae_trigger.training import Overrun

_LUTS_PER_MODEL_LUT = 1.04  # a margin: Yosys counts about 7% fewer than the model for the shipped cores


def overrun(design: Design, core: Core, spare: float) -> Overrun:
    """Return the shares by which the core exceeds the design's budgets of latency and LUTs.

    `spare` is a safety margin: the clock is taken as faster, and the LUTs as more, by that share.
    """
    if core.nonzero_weights > MAX_GRAPH_WEIGHTS:  # it has no RTL
        return Overrun()
    firmware = design.firmware
    budget = design.budget
    pipeline = build_pipeline(core, replace(firmware, clock_mhz=firmware.clock_mhz * (1 + spare)))
    latency_ns = round(pipeline.schedule.latency_cycles * firmware.period_ns, 3)
    luts = pipeline.model_luts * _LUTS_PER_MODEL_LUT * (1 + spare)
    return Overrun(max(1 - budget.latency_ns / latency_ns, 0), max(1 - budget.lut / luts, 0))
