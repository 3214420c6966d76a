"""Judges the RTL against the C simulation, and measures its latency and initiation interval."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Bools
from doubleae_trigger.firmware import Vectors, differences
from doubleae_trigger.firmware.tools._verilator import Simulator, Waveform
from doubleae_trigger.model import Packed

MAX_LATENCY_CYCLES = 500
_WARM_UP = 200  # clocks before the reset in mid-run


@dataclass(frozen=True)
class RtlResult:
    """Holds the outcome of an RTL simulation. The latency and the II are measured only if nothing mismatched."""

    mismatches: int
    first_problem: str = ""
    problem_clock: int = 0
    latency_cycles: int | None = None
    ii: int | None = None


def _play_vectors(simulator: Simulator, vectors: Vectors, waveform: Waveform | None) -> tuple[Bools, Packed, int]:
    """Simulate a reset, some events, a reset with events in flight, all the vectors, and then idle clocks.

    Return result_out_ap_vld and result_out on every clock, and the clock on which the first vector goes in after the
    second reset.
    """
    warm_up = min(_WARM_UP, len(vectors))
    rows = np.concatenate([[0], np.arange(warm_up), [0], np.arange(len(vectors)), np.zeros(MAX_LATENCY_CYCLES, int)])
    start = warm_up + 2
    event = vectors.event[rows]
    event[start + len(vectors) :] = 0
    reset = np.isin(np.arange(len(rows)), (0, start - 1))
    return *simulator.run(reset, event, vectors.registers[rows], waveform), start


def run_rtl_bench(simulator: Simulator, vectors: Vectors, waveform: Waveform | None = None) -> RtlResult:
    """Play the vectors through the RTL, compare its output with `vectors.result`, and measure its latency and II.

    The first vector must be a valid event.
    """
    ports = simulator.ports
    strobe, results, start = _play_vectors(simulator, vectors, waveform)
    strobe, results = strobe[start:], results[start:]
    fields = ports.result.unpack(results)
    valid_out = np.flatnonzero(fields["valid"])
    if not valid_out.size or valid_out[0] > MAX_LATENCY_CYCLES:
        return RtlResult(len(vectors), f"no result came out within {MAX_LATENCY_CYCLES} clocks", start)
    latency = int(valid_out[0])
    window = slice(latency, latency + len(vectors))
    count, listed = differences(ports.result, vectors.result, results[window])
    if count:
        first = listed[0]
        clock = start + latency + first.event
        values = f"{first.field} is {first.observed}, and the C simulation gave {first.expected}"
        problem = f"event {first.event}, clock {clock}: {values}"
        return RtlResult(count, problem, clock)
    early = strobe[:latency] | (fields["accept"] | fields["selected"])[:latency].astype(bool)
    wrong = np.flatnonzero(np.concatenate([early, ~strobe[window]]))
    if wrong.size:
        clock = start + int(wrong[0])
        return RtlResult(
            len(wrong), f"clock {clock}: result_out_ap_vld, accept or selected is wrong after the reset", clock
        )
    # Wherever two events went in on consecutive clocks, how far apart did their results come out?
    back_to_back = np.diff(np.flatnonzero(ports.event.unpack(vectors.event)["valid"])) == 1
    gaps = np.diff(valid_out)[: len(back_to_back)][back_to_back]
    return RtlResult(0, latency_cycles=latency, ii=int(gaps.max()) if gaps.size else None)
