"""Puts each node of a circuit in a pipeline stage. A stage must fit the clock by both delay models."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, Count, sources
from doubleae_trigger.firmware.rtl._costs import Path, path_ns, paths_through
from doubleae_trigger.firmware.rtl._families import Delays

_MAPPING_MARGIN_NS = 0.2  # for what the mapper adds, such as the logic of an enable

_Times = tuple[float, float]  # by alkaid's delay model, and by ours
_TimedPaths = dict[int, list[tuple[Path, _Times]]]  # each node's paths, with their delays


@dataclass(frozen=True)
class Schedule:
    """Holds the stage of each node, with the pipeline's latency and the delay of its slowest stage."""

    stages: dict[int, int]  # of each live node, in order
    latency_cycles: int  # the last stage ends in the output registers
    slowest_ns: float  # by alkaid's delays
    settled: dict[int, tuple[int, float]]  # the earliest stage of each node, and when its word is ready within that


def _latest(times: Iterable[_Times]) -> _Times:
    """Return the latest of the times by each delay model, or zeros if there are none."""
    by_alkaid, mapped = zip((0.0, 0.0), *times, strict=True)
    return max(by_alkaid), max(mapped)


def _earliest_schedule(timed_paths: _TimedPaths, budget: _Times) -> Schedule:
    """Put each node in the earliest stage in which it ends within `budget`, the time that a stage may take.

    A node that is slower than the budget by itself starts a stage, and overruns it.
    """
    stages: dict[int, int] = {}
    ready: dict[int, _Times] = {}  # when each node's word settles, within its stage
    slowest_ns = 0.0
    for index, paths in timed_paths.items():
        operands = [path.source.node if isinstance(path.source, Bits) else -1 for path, _ in paths]
        stage = max((stages[node] for node in operands if node >= 0), default=0)
        starts = [ready[node] if stages.get(node) == stage else (0.0, 0.0) for node in operands]
        delays = [times for _, times in paths]
        ends = [(start[0] + times[0], start[1] + times[1]) for start, times in zip(starts, delays, strict=True)]
        by_model = zip(_latest(ends), budget, _latest(delays), strict=True)
        if any(own_ns and end_ns > max(limit_ns, own_ns) for end_ns, limit_ns, own_ns in by_model):
            stage += 1
            ends = delays
        stages[index] = stage
        slowest_ns = max(slowest_ns, _latest(ends)[0])
        ready[index] = _latest(end for end, (path, _) in zip(ends, paths, strict=True) if not path.into_state)
    settled = {index: (stage, ready[index][0]) for index, stage in stages.items()}
    return Schedule(stages, max(stages.values()) + 1, slowest_ns, settled)


def _postpone_early_nodes(circuit: Circuit, stages: dict[int, int], last: int) -> dict[int, int]:
    """Return the stages with early nodes moved to just before their first reader, where that saves flip-flops.

    It does where a node's operands are no wider than its result. Counts always move to the `last` stage.
    """
    stages = dict(stages)
    readers = defaultdict(list)
    for index in stages:
        for source in sources(circuit.nodes[index]):
            readers[source].append(index)
    outputs = {wire.node for wire in circuit.outputs.values() if isinstance(wire, Bits)}
    for index in reversed(stages):
        node = circuit.nodes[index]
        if isinstance(node, Count):
            stages[index] = last
            continue
        needed_in = [stages[reader] for reader in readers[index]]
        if index in outputs:
            needed_in.append(last + 1)
        later = min(needed_in) - 1
        operand_bits = sum(circuit.nodes[source].width / len(readers[source]) for source in set(sources(node)))
        if later > stages[index] and 0 < operand_bits <= node.width:
            stages[index] = later
    return stages


def schedule_circuit(circuit: Circuit, period_ns: float, delays: Delays) -> Schedule:
    """Return the schedule with the fewest stages that meet the clock, and with the slowest as fast as it can be."""
    timed_paths: _TimedPaths = {}
    for index in circuit.live_nodes():
        timed_paths[index] = [(path, path_ns(path, delays)) for path in paths_through(circuit.nodes[index])]
    low, high = 0.0, period_ns - delays.flip_flop
    best = _earliest_schedule(timed_paths, (high, high - _MAPPING_MARGIN_NS))
    # Bisect for the least time per stage that needs no more stages.
    while high - low > 0.05 and best.latency_cycles > 1:
        middle = (low + high) / 2
        tighter = _earliest_schedule(timed_paths, (middle, middle - _MAPPING_MARGIN_NS))
        if tighter.latency_cycles <= best.latency_cycles:
            best, high = tighter, middle
        else:
            low = middle
    stages = _postpone_early_nodes(circuit, best.stages, best.latency_cycles - 1)
    return Schedule(stages, best.latency_cycles, best.slowest_ns + delays.flip_flop, best.settled)
