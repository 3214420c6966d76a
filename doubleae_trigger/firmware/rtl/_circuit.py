"""The core as a graph of unsigned words, with no clock yet. Each node is small enough for a stage of its own."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

LUT_INPUTS = 6
LUT_NS = 0.5  # with `adder_ns`, only to order the terms of a sum


def adder_ns(bits: int) -> float:
    return 1.1 + bits / 40


@dataclass(frozen=True)
class Bits:
    """Part of a node's word."""

    node: int
    low: int
    width: int
    inverted: bool = False


Wire: TypeAlias = Bits | int  # or a constant


def width_of(wire: Wire) -> int:
    return wire.width if isinstance(wire, Bits) else wire.bit_length()


def part(wire: Wire, low: int, width: int = 64) -> Wire:
    """Up to `width` bits from bit `low` on."""
    if isinstance(wire, int):
        return (wire >> low) % (1 << width)
    width = min(width, wire.width - low)
    return replace(wire, low=wire.low + low, width=width) if width > 0 else 0


def inverse(bits: Bits) -> Bits:
    return replace(bits, inverted=not bits.inverted)


@dataclass(frozen=True)
class Input:
    width: int
    port: str  # "" for a constant 1
    low: int = 0
    flushed: bool = False  # a reset clears it, and all that follows from it, out of the pipeline

    @property
    def operands(self) -> tuple[Wire, ...]:
        return ()


@dataclass(frozen=True)
class Choice:
    """The option that the selector's words index, the first of them varying slowest. Constants make it a table."""

    selector: tuple[Bits, ...]
    options: tuple[Wire, ...]

    @property
    def width(self) -> int:
        return max(map(width_of, self.options))

    @property
    def words(self) -> tuple[Bits, ...]:
        return tuple(dict.fromkeys(option for option in self.options if isinstance(option, Bits)))

    @property
    def operands(self) -> tuple[Wire, ...]:
        return *self.selector, *self.words


@dataclass(frozen=True)
class Adder:
    """(first + (second << shift)) modulo 2**width, as one carry chain."""

    width: int
    first: Wire
    second: Wire
    shift: int = 0

    @property
    def operands(self) -> tuple[Wire, ...]:
        return self.first, self.second


@dataclass(frozen=True)
class Prescaler:
    """Holds a counter, and says whether this event would be accepted as a hit. Only `hit` waits for the losses."""

    bits: int
    hit: Wire
    selected: Wire
    stride: Wire  # 100 less the prescale, plus 2**bits
    restart: Wire  # count from 0, or not at all
    first_counter: Wire  # what a hit then leaves in the counter
    first_accept: Wire  # and whether it is accepted
    width: int = 1

    @property
    def operands(self) -> tuple[Wire, ...]:
        return self.hit, self.selected, self.stride, self.restart, self.first_counter, self.first_accept


@dataclass(frozen=True)
class Count:
    """A count of hits, which saturates. It is its own output register."""

    width: int
    hit: Wire
    clear: Wire

    @property
    def operands(self) -> tuple[Wire, ...]:
        return self.hit, self.clear


Node: TypeAlias = Input | Choice | Adder | Prescaler | Count


def sources(node: Node) -> list[int]:
    return [wire.node for wire in node.operands if isinstance(wire, Bits)]


class Circuit:
    """Nodes come after those that they read. A node that is there already is shared."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.names: list[str] = []
        self._ready_ns: list[float] = []
        self.outputs: dict[str, Wire] = {}
        self._known: dict[Node, int] = {}

    def add(self, name: str, node: Node) -> Bits:
        if (index := self._known.setdefault(node, len(self.nodes))) == len(self.nodes):
            self.nodes.append(node)
            self.names.append(name)
            own = adder_ns(node.width - node.shift) if isinstance(node, Adder) and sources(node)[1:] else LUT_NS
            self._ready_ns.append(max((self._ready_ns[source] + own for source in sources(node)), default=0.0))
        return Bits(index, 0, node.width)

    def ready_ns(self, wire: Wire) -> float:
        return self._ready_ns[wire.node] if isinstance(wire, Bits) else 0.0

    def logic(self, name: str, function: Callable[..., Wire], *wires: Wire) -> Wire:
        """`function` gets the wires' values as numbers, and gives a number or another wire."""
        values = (range(2**wire.width) if isinstance(wire, Bits) else (wire,) for wire in wires)
        results = (function(*each) for each in product(*values))
        options = tuple(result if isinstance(result, Bits) else int(result) for result in results)
        selector = tuple(wire for wire in wires if isinstance(wire, Bits))
        if len(set(options)) == 1:
            return options[0]
        if len(selector) == 1 and options == tuple(range(len(options))):
            return selector[0]
        return self.add(name, Choice(selector, options))

    def live(self) -> list[int]:
        """The nodes that reach an output, in order."""
        reached = {wire.node for wire in self.outputs.values() if isinstance(wire, Bits)}
        for index in reversed(range(len(self.nodes))):
            if index in reached:
                reached.update(sources(self.nodes[index]))
        return sorted(reached)

    def flushed(self, indices: Iterable[int]) -> set[int]:
        found: set[int] = set()
        for index in indices:
            node = self.nodes[index]
            if node.flushed if isinstance(node, Input) else found.intersection(sources(node)):
                found.add(index)
        return found
