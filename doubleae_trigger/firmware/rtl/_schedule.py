"""Puts each node of a circuit in a pipeline stage. A stage must fit the clock by both accounts of time."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, Count, sources
from doubleae_trigger.firmware.rtl._costs import Path, path_ns, paths
from doubleae_trigger.firmware.rtl._families import Delays

_MAPPING_MARGIN_NS = 0.2  # for what the mapper adds, such as the logic of an enable

_Times = tuple[float, float]  # by alkaid's account, and by ours
_Timed = dict[int, list[tuple[Path, _Times]]]  # each node's paths


@dataclass(frozen=True)
class Schedule:
    stages: dict[int, int]  # of each live node, in order
    latency_cycles: int  # the last stage ends in the output registers
    slowest_ns: float  # by alkaid's delays


def _latest(times: Iterable[_Times]) -> _Times:
    by_alkaid, mapped = zip((0.0, 0.0), *times, strict=True)
    return max(by_alkaid), max(mapped)


def _earliest(timed: _Timed, budget: _Times) -> Schedule:
    stages: dict[int, int] = {}
    ready: dict[int, _Times] = {}  # within its stage
    slowest_ns = 0.0
    for index, each in timed.items():
        nodes = [path.source.node if isinstance(path.source, Bits) else -1 for path, _ in each]
        stage = max((stages[node] for node in nodes if node >= 0), default=0)
        starts = [ready[node] if stages.get(node) == stage else (0.0, 0.0) for node in nodes]
        own = [times for _, times in each]
        ends = [(start[0] + times[0], start[1] + times[1]) for start, times in zip(starts, own, strict=True)]
        if any(
            alone and end > max(limit, alone)
            for end, limit, alone in zip(_latest(ends), budget, _latest(own), strict=True)
        ):
            stage, ends = stage + 1, own
        stages[index], slowest_ns = stage, max(slowest_ns, _latest(ends)[0])
        ready[index] = _latest(end for end, (path, _) in zip(ends, each, strict=True) if not path.into_state)
    return Schedule(stages, max(stages.values()) + 1, slowest_ns)


def _spare_registers(circuit: Circuit, stages: dict[int, int], last: int) -> dict[int, int]:
    """Work that is early waits until the stage before it is needed, where its operands are cheaper to delay."""
    stages, readers = dict(stages), defaultdict(list)
    for index in stages:
        for source in sources(circuit.nodes[index]):
            readers[source].append(index)
    outputs = {wire.node for wire in circuit.outputs.values() if isinstance(wire, Bits)}
    for index in reversed(stages):
        node = circuit.nodes[index]
        if isinstance(node, Count):
            stages[index] = last
            continue
        later = min([stages[reader] for reader in readers[index]] + [last + 1] * (index in outputs)) - 1
        carried = sum(circuit.nodes[source].width / len(readers[source]) for source in set(sources(node)))
        if later > stages[index] and 0 < carried <= node.width:
            stages[index] = later
    return stages


def scheduled(circuit: Circuit, period_ns: float, delays: Delays) -> Schedule:
    """The fewest stages that meet the clock, with the slowest of them as fast as it can be."""
    timed = {index: [(path, path_ns(path, delays)) for path in paths(circuit.nodes[index])] for index in circuit.live()}
    low, high = 0.0, period_ns - delays.flip_flop
    best = _earliest(timed, (high, high - _MAPPING_MARGIN_NS))
    while high - low > 0.05 and best.latency_cycles > 1:
        middle = (low + high) / 2
        tighter = _earliest(timed, (middle, middle - _MAPPING_MARGIN_NS))
        if tighter.latency_cycles <= best.latency_cycles:
            best, high = tighter, middle
        else:
            low = middle
    stages = _spare_registers(circuit, best.stages, best.latency_cycles - 1)
    return Schedule(stages, best.latency_cycles, best.slowest_ns + delays.flip_flop)
