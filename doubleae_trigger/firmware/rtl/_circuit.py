"""Describes the core as a graph of unsigned words, with no clock yet. Each node is small enough for one stage."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

LUT_INPUTS = 6
LUT_NS = 0.5  # with `adder_ns`, only to order the terms of a sum
TABLES, LAYERS, LOSSES, DECISION = BLOCKS = ("tables", "layers", "losses", "decision")  # as an event passes them


def adder_ns(bits: int) -> float:
    """Return a rough delay of an adder of this width, which serves only to order the terms of a sum."""
    return 1.1 + bits / 40


@dataclass(frozen=True)
class Bits:
    """Refers to `width` bits of a node's word from bit `low` upwards, which may be inverted."""

    node: int
    low: int
    width: int
    inverted: bool = False


Wire: TypeAlias = Bits | int  # or a constant


def width_of(wire: Wire) -> int:
    """Return the number of bits in a wire. A constant has as many as its value needs."""
    return wire.width if isinstance(wire, Bits) else wire.bit_length()


def bit_slice(wire: Wire, low: int, width: int = 64) -> Wire:
    """Return up to `width` bits of a wire from bit `low` upwards, or the constant 0 if it has none there."""
    if isinstance(wire, int):
        return (wire >> low) % (1 << width)
    width = min(width, wire.width - low)
    return replace(wire, low=wire.low + low, width=width) if width > 0 else 0


def inverse(bits: Bits) -> Bits:
    """Return the same bits, each inverted. This adds no node."""
    return replace(bits, inverted=not bits.inverted)


@dataclass(frozen=True)
class Input:
    """Reads a field of one of the core's input ports."""

    width: int
    port: str  # "" for a constant 1
    low: int = 0
    flushed: bool = False  # a reset clears it, and all that follows from it, out of the pipeline

    @property
    def operands(self) -> tuple[Wire, ...]:
        return ()


@dataclass(frozen=True)
class Choice:
    """Picks the option that the selector's words index, the first of them varying slowest.

    It is a multiplexer, or a look-up table if all options are constants.
    """

    selector: tuple[Bits, ...]
    options: tuple[Wire, ...]

    @property
    def width(self) -> int:
        return max(map(width_of, self.options))

    @property
    def words(self) -> tuple[Bits, ...]:
        """Return the distinct options that are not constants."""
        return tuple(dict.fromkeys(option for option in self.options if isinstance(option, Bits)))

    @property
    def operands(self) -> tuple[Wire, ...]:
        return *self.selector, *self.words


@dataclass(frozen=True)
class Adder:
    """Computes (first + (second << shift)) modulo 2**width, as one carry chain."""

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
    """Counts hits, and saturates. It is its own output register."""

    width: int
    hit: Wire
    clear: Wire

    @property
    def operands(self) -> tuple[Wire, ...]:
        return self.hit, self.clear


Node: TypeAlias = Input | Choice | Adder | Prescaler | Count


def sources(node: Node) -> list[int]:
    """Return the indices of the nodes that this node reads."""
    return [wire.node for wire in node.operands if isinstance(wire, Bits)]


class Circuit:
    """Holds a graph's nodes, each after those that it reads, and its named outputs. Equal nodes are shared."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.names: list[str] = []
        self.blocks: list[str] = []  # the one of BLOCKS that each node belongs to
        self._block = DECISION
        self._ready_ns: list[float] = []
        self.outputs: dict[str, Wire] = {}
        self._known: dict[Node, int] = {}

    @contextmanager
    def building(self, block: str) -> Iterator[None]:
        """Count the nodes that are added meanwhile as part of that block. Any others belong to the decision."""
        outer, self._block = self._block, block
        yield
        self._block = outer

    def add(self, name: str, node: Node) -> Bits:
        """Add a node unless an equal one is there already, and return its output word."""
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            self.names.append(name)
            self.blocks.append(self._block)
            own_ns = LUT_NS
            if isinstance(node, Adder) and len(sources(node)) > 1:
                own_ns = adder_ns(node.width - node.shift)
            self._ready_ns.append(max((self._ready_ns[source] + own_ns for source in sources(node)), default=0.0))
        return Bits(index, 0, node.width)

    def signal_name(self, index: int) -> str:
        """Return the name that a node's word has in the Verilog."""
        return f"{self.names[index]}_{index}"

    def ready_ns(self, wire: Wire) -> float:
        """Return a rough time at which the wire settles after the inputs, if there were no pipeline registers."""
        return self._ready_ns[wire.node] if isinstance(wire, Bits) else 0.0

    def logic(self, name: str, function: Callable[..., Wire], *wires: Wire) -> Wire:
        """Build the logic that computes `function` of the wires, by tabulating it, and return its output.

        `function` gets the wires' values as numbers, and returns a number or another wire to pass on. No node is added
        if the result is always the same, or is the one wire itself.
        """
        values = (range(2**wire.width) if isinstance(wire, Bits) else (wire,) for wire in wires)
        results = (function(*each) for each in product(*values))
        options = tuple(result if isinstance(result, Bits) else int(result) for result in results)
        selector = tuple(wire for wire in wires if isinstance(wire, Bits))
        if len(set(options)) == 1:
            return options[0]
        if len(selector) == 1 and options == tuple(range(len(options))):
            return selector[0]
        return self.add(name, Choice(selector, options))

    def live_nodes(self, *outputs: str) -> list[int]:
        """Return the indices of the nodes that these outputs depend on, or by default any output, in order."""
        wires = (self.outputs[name] for name in outputs or self.outputs)
        reached = {wire.node for wire in wires if isinstance(wire, Bits)}
        for index in reversed(range(len(self.nodes))):
            if index in reached:
                reached.update(sources(self.nodes[index]))
        return sorted(reached)

    def flushed_nodes(self, indices: Iterable[int]) -> set[int]:
        """Return those of the nodes that a reset must clear: the flushed inputs, and all that depends on them.

        `indices` must be in rising order.
        """
        found: set[int] = set()
        for index in indices:
            node = self.nodes[index]
            is_flushed_input = isinstance(node, Input) and node.flushed
            if is_flushed_input or found.intersection(sources(node)):
                found.add(index)
        return found
