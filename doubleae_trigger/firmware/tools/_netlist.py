"""Counts the resources of a mapped netlist, and finds its slowest path.

The delays are a model with no placement: a routed net comes before every cell that leaves the carry chain.
"""

import re
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any, TypedDict

from doubleae_trigger.firmware.rtl import BLOCKS, DECISION, Delays

_SIGNAL_SUFFIX = re.compile(r"(_d\d+|_is\.(out|sum|count))$")  # of a later stage, or of the module that drives it
_Arc = tuple[int, int, float, int]  # from net, to net, delay, logic levels


class _Cell(TypedDict):
    type: str
    connections: dict[str, list[Any]]  # nets by number, and constants as strings
    port_directions: dict[str, str]


class Netlist(TypedDict):
    """Describes the part of a module in Yosys's JSON that we read."""

    cells: dict[str, _Cell]
    netnames: dict[str, dict[str, Any]]  # each has the `bits` that go by that name


@dataclass(frozen=True)
class Resources:
    """Holds the number of cells of each kind in a netlist."""

    lut: int
    ff: int
    dsp: int
    bram: float  # 36 kb tiles
    inverters: int  # Yosys leaves them as cells; Vivado folds most into the LUTs beside them


def count_resources(module: Netlist) -> Resources:
    """Count the LUTs, flip-flops, DSP slices, block RAMs and inverters among a netlist's cells."""
    cells = Counter(cell["type"] for cell in module["cells"].values())

    def count(*prefixes: str) -> int:
        return sum(number for kind, number in cells.items() if kind.startswith(prefixes))

    return Resources(count("LUT"), count("FD"), count("DSP"), count("RAMB36") + count("RAMB18") / 2, count("INV"))


def _nets(cell: _Cell, direction: str) -> list[int]:
    """Return the nets at a cell's inputs or at its outputs."""
    pins = [nets for pin, nets in cell["connections"].items() if cell["port_directions"][pin] == direction]
    return [net for nets in pins for net in nets if isinstance(net, int)]


def luts_by_block(module: Netlist, block_of_signal: Mapping[str, str]) -> dict[str, int]:
    """Count each LUT for the block of the nearest signal that it drives. A net with several names takes the first."""
    order = {signal: place for place, signal in enumerate(block_of_signal)}
    named = [(_SIGNAL_SUFFIX.sub("", name), each["bits"]) for name, each in module["netnames"].items()]
    block_of_net: dict[int, str] = {}
    for signal, nets in sorted((pair for pair in named if pair[0] in order), key=lambda pair: -order[pair[0]]):
        block_of_net |= dict.fromkeys(nets, block_of_signal[signal])
    drivers = {net: cell for cell in module["cells"].values() for net in _nets(cell, "output")}
    waiting = deque(block_of_net)
    while waiting:
        net = waiting.popleft()
        for source in _nets(drivers[net], "input") if net in drivers else ():
            if source not in block_of_net:
                block_of_net[source] = block_of_net[net]
                waiting.append(source)
    luts = (net for net, cell in drivers.items() if cell["type"].startswith("LUT"))
    counts = Counter(block_of_net.get(net, DECISION) for net in luts)
    return {block: counts[block] for block in BLOCKS}


def _carry_arcs(pins: dict[str, list[Any]], delays: Delays) -> Iterator[_Arc]:
    """Yield the timing arcs of a carry cell, from each input to every sum and carry bit that it affects."""
    for bit, (total, carry) in enumerate(zip(pins["O"], pins["CO"], strict=True)):
        for sink, leaving in ((total, delays.out_of_carry), (carry, 0.0)):
            yield pins["CI"][0], sink, (bit + 1) * delays.carry_bit + leaving, 0
            yield pins.get("CYINIT", ["0"])[0], sink, delays.net + delays.into_carry + leaving, 1
            for lower in range(bit + 1):
                # S comes straight from the LUT in the same slice; DI is routed.
                yield pins["S"][lower], sink, delays.into_carry + leaving, 1
                if lower < bit or sink == carry:
                    yield pins["DI"][lower], sink, delays.net + delays.into_carry + leaving, 1


def _cell_arcs(cell: _Cell, delays: Delays) -> Iterator[_Arc]:
    """Yield the timing arcs from a cell's inputs to its outputs. A flip-flop has none, so paths end there."""
    kind = cell["type"]
    pins = cell["connections"]
    if kind.startswith("CARRY"):
        yield from _carry_arcs(pins, delays)
        return
    if kind.startswith(("FD", "$")):
        return
    outputs = _nets(cell, "output")
    for pin, nets in pins.items():
        if cell["port_directions"][pin] != "input":
            continue
        if kind == "INV":
            delay, levels = 0.0, 0
        elif kind.startswith("MUXF"):
            delay, levels = delays.wide_mux + (delays.net if pin == "S" else 0.0), 1
        else:
            delay, levels = delays.net + (delays.lut if kind.startswith("LUT") else delays.hard_block), 1
        yield from ((source, sink, delay, levels) for source in nets for sink in outputs)


def slowest_path(module: Netlist, delays: Delays) -> tuple[float, int]:
    """Return the delay in ns of the slowest path between flip-flops or ports, and the logic levels on it."""
    arcs_into: dict[int, list[_Arc]] = {}
    for cell in module["cells"].values():
        for arc in _cell_arcs(cell, delays):
            if isinstance(arc[0], int):  # constants are strings
                arcs_into.setdefault(arc[1], []).append(arc)
    arrival: dict[int, tuple[float, int]] = {}
    drivers = {net: {arc[0] for arc in arcs} for net, arcs in arcs_into.items()}
    for net in TopologicalSorter(drivers).static_order():
        paths = (
            (arrival[source][0] + delay, arrival[source][1] + levels)
            for source, _, delay, levels in arcs_into.get(net, ())
        )
        arrival[net] = max(paths, default=(0.0, 0))
    delay, levels = max(arrival.values(), default=(0.0, 0))
    return delay + delays.flip_flop, levels
