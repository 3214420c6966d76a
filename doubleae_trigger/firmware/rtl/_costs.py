"""What each node of a circuit takes, in time and in LUTs.

Time has two accounts. alkaid's delays are fitted to Vivado's results. It takes some logic as free, for which we
charge its price of a multiplexer. Ours are what the node comes to in a netlist that Yosys maps.
"""

from dataclasses import dataclass
from functools import cache, reduce
from operator import and_, or_

from alkaid.trace.passes.surrogate import cost_lat_add, cost_lat_mux
from alkaid.types import QInterval

from doubleae_trigger.firmware.rtl._circuit import (
    LUT_INPUTS,
    Adder,
    Bits,
    Choice,
    Count,
    Node,
    Prescaler,
    Wire,
    width_of,
)
from doubleae_trigger.firmware.rtl._families import Delays

_CARRY_CELL_BITS = 8


@dataclass(frozen=True)
class Path:
    """Through a node, from one of its operands. A constant stands for the node's own state."""

    source: Wire
    levels: int = 0  # of LUTs
    carry_bits: int = 0  # of a carry chain
    adds_constant: bool = False
    into_state: bool = False  # it does not reach the node's word


@cache
def _alkaid_ns(levels: int, carry_bits: int, bits_per_step: int) -> float:
    word = QInterval(0, 2 ** max(carry_bits, 1) - 1, 1)
    adder = cost_lat_add(word, word, 0, 1, bits_per_step)[1] if carry_bits else 0.0
    return float(adder + levels * cost_lat_mux(word, word, 0, LUT_INPUTS, LUT_INPUTS - 1)[1])


def path_ns(path: Path, delays: Delays) -> tuple[float, float]:
    """By alkaid's account, and by ours."""
    level = delays.net + delays.lut
    chain = level + delays.into_carry + path.carry_bits * delays.carry_bit + delays.out_of_carry
    # A network's adders get alkaid's default of one bit a step. A prescaler's long one goes by whole carry cells.
    step = _CARRY_CELL_BITS if path.levels else 1
    by_alkaid = _alkaid_ns(path.levels + path.adds_constant, 0 if path.adds_constant else path.carry_bits, step)
    return by_alkaid * delays.per_alkaid_ns, path.levels * level + chain * bool(path.carry_bits)


def _overlap(adder: Adder) -> int:
    return max(min(width_of(adder.first) - adder.shift, width_of(adder.second), adder.width - adder.shift), 0)


def _fan_in(choice: Choice) -> int:
    return sum(bits.width for bits in choice.selector) + len(choice.words)


def paths(node: Node) -> list[Path]:
    match node:
        case Choice():
            return [Path(wire, 1 if _fan_in(node) <= LUT_INPUTS else 2) for wire in node.operands]
        case Adder():
            top = min(max(width_of(node.first), width_of(node.second) + node.shift), node.width)
            bits = top - node.shift if _overlap(node) else 0
            constant = bits > 0 and not all(isinstance(wire, Bits) for wire in node.operands)
            return [Path(wire, 0, bits, constant) for wire in node.operands]
        case Prescaler():
            ahead = (Path(wire, 1) for wire in (node.selected, node.restart, node.first_counter, node.first_accept))
            return [
                *ahead,
                *(Path(wire, 1, node.bits + 1) for wire in (node.stride, 0)),
                Path(node.hit, 1, into_state=True),
            ]
        case Count():
            return [Path(node.hit, 1), Path(node.clear, 1), Path(0, 1, node.width + 1, adds_constant=True)]
    return []


def luts(node: Node) -> int:
    match node:
        case Choice():
            constants = [option for option in node.options if isinstance(option, int)]
            varying = node.width if node.words else (reduce(or_, constants) ^ reduce(and_, constants)).bit_count()
            return int(varying * 2 ** max(_fan_in(node) - LUT_INPUTS, 0))
        case Adder():
            return _overlap(node) if all(isinstance(wire, Bits) for wire in node.operands) else 0
        case Prescaler():
            return 2 * node.bits + 4
        case Count():
            return 3
    return 0
