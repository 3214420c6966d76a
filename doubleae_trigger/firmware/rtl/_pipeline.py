"""Builds the core's circuit, and cuts it into stages for a clock and a part."""

from dataclasses import dataclass

from doubleae_trigger.design import Firmware
from doubleae_trigger.firmware.rtl._circuit import Circuit
from doubleae_trigger.firmware.rtl._core_circuit import core_circuit
from doubleae_trigger.firmware.rtl._costs import estimate_luts
from doubleae_trigger.firmware.rtl._families import ULTRASCALE_PLUS, family_of
from doubleae_trigger.firmware.rtl._schedule import Schedule, schedule_circuit
from doubleae_trigger.model import Core, interface


@dataclass(frozen=True)
class Pipeline:
    """Holds a circuit, and the schedule that puts its nodes in stages."""

    circuit: Circuit
    schedule: Schedule

    @property
    def model_luts(self) -> int:
        """Return our estimate of the LUTs in the whole pipeline, made without synthesis."""
        return sum(estimate_luts(self.circuit.nodes[index]) for index in self.schedule.stages)


def build_pipeline(core: Core, firmware: Firmware) -> Pipeline:
    """Build the core's circuit, and schedule it for the firmware's clock and part.

    A part of an unknown family gets the stages of UltraScale+, and no verdict on them.
    """
    circuit = core_circuit(core, interface(core, firmware))
    family = family_of(firmware.part) or ULTRASCALE_PLUS
    return Pipeline(circuit, schedule_circuit(circuit, firmware.period_ns, family.delays))
