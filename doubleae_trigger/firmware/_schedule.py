"""Puts each node of a circuit in a pipeline stage. A stage must fit the clock by both accounts of time."""

from collections import defaultdict
from dataclasses import dataclass

from doubleae_trigger.firmware._circuit import Bits, Circuit, Count, sources
from doubleae_trigger.firmware._costs import path_ns, paths
from doubleae_trigger.firmware._families import Delays

_MAPPING_MARGIN_NS = 0.2  # a mapper saves area by slowing every path to the slowest

_Timed = dict[int, list[tuple[int | None, float, float]]]  # each node's paths: their source, and both delays


@dataclass(frozen=True)
class Schedule:
    stages: dict[int, int]  # of each live node, in order
    latency_cycles: int  # the last stage ends in the output registers
    slowest_ns: float  # by alkaid's delays


def _earliest(timed: _Timed, budget_ns: float) -> Schedule:
    ready: dict[int, tuple[int, float, float]] = {}  # the stage, and the time within it by each account
    for index, each in timed.items():
        stage = max((ready[source][0] for source, *_ in each if source is not None), default=0)
        alone = max((path[1] for path in each), default=0.0), max((path[2] for path in each), default=0.0)
        by_alkaid, mapped = alone
        for source, first, second in each:
            if source is not None and ready[source][0] == stage:
                by_alkaid, mapped = max(by_alkaid, ready[source][1] + first), max(mapped, ready[source][2] + second)
        waits = max(by_alkaid, mapped) > max(budget_ns, *alone) and any(alone)
        ready[index] = (stage + 1, *alone) if waits else (stage, by_alkaid, mapped)
    stages = {index: entry[0] for index, entry in ready.items()}
    return Schedule(stages, max(stages.values()) + 1, max(entry[1] for entry in ready.values()))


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
    timed: _Timed = {
        index: [
            (path.source.node if isinstance(path.source, Bits) else None, *path_ns(path, delays))
            for path in paths(circuit.nodes[index])
        ]
        for index in circuit.live()
    }
    low, high = 0.0, period_ns - delays.flip_flop - _MAPPING_MARGIN_NS
    best = _earliest(timed, high)
    while high - low > 0.02:
        tighter = _earliest(timed, middle := (low + high) / 2)
        if tighter.latency_cycles <= best.latency_cycles:
            best, high = tighter, middle
        else:
            low = middle
    stages = _spare_registers(circuit, best.stages, best.latency_cycles - 1)
    return Schedule(stages, best.latency_cycles, best.slowest_ns + delays.flip_flop)
