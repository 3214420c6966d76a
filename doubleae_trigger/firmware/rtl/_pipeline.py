"""Builds the core's circuit, and cuts it into stages for a clock and a part."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

from doubleae_trigger.base.schemas import Block
from doubleae_trigger.design import Firmware
from doubleae_trigger.firmware.rtl._circuit import BLOCKS, DECISION, Circuit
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

    @property
    def block_of_signal(self) -> dict[str, str]:
        """Map the name of each node's word to its block, in the order of the nodes."""
        return {self.circuit.signal_name(index): self.circuit.blocks[index] for index in self.schedule.stages}

    def blocks(self, period_ns: float) -> list[Block]:
        """Return each block's part in the latency and in `model_luts`.

        A block lasts from the end of the one before until its last word on the way to the accept bit is ready. The
        decision also gets what is left of the last clock.
        """
        ends = dict.fromkeys(BLOCKS, 0.0)
        for index in self.circuit.live_nodes("accept"):
            stage, ready_ns = self.schedule.settled[index]
            block = self.circuit.blocks[index]
            ends[block] = max(ends[block], round(stage * period_ns + min(ready_ns, period_ns), 1))
        ends[DECISION] = self.schedule.latency_cycles * period_ns
        luts = dict.fromkeys(BLOCKS, 0)
        for index in self.schedule.stages:
            luts[self.circuit.blocks[index]] += estimate_luts(self.circuit.nodes[index])
        spans = pairwise(accumulate(ends.values(), max, initial=0.0))
        return [
            {"name": name, "latency_ns": round(end - start, 3), "lut": luts[name]}
            for name, (start, end) in zip(BLOCKS, spans, strict=True)
        ]


def build_pipeline(core: Core, firmware: Firmware) -> Pipeline:
    """Build the core's circuit, and schedule it for the firmware's clock and part.

    A part of an unknown family gets the stages of UltraScale+, and no verdict on them.
    """
    circuit = core_circuit(core, interface(core, firmware))
    family = family_of(firmware.part) or ULTRASCALE_PLUS
    return Pipeline(circuit, schedule_circuit(circuit, firmware.period_ns, family.delays))
