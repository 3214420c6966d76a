"""Estimates the time and the LUTs that each node of a circuit takes.

There are two delay models. alkaid's is fitted to Vivado's results. It takes some logic as free, for which we charge its
delay of a multiplexer. Ours follows the cells that the node becomes in a netlist that Yosys maps.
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
    """Describes the logic on the way from one operand through a node. A constant source means the node's own state."""

    source: Wire
    levels: int = 0  # of LUTs
    carry_bits: int = 0  # of a carry chain
    adds_constant: bool = False
    into_state: bool = False  # it does not reach the node's word


@cache
def _alkaid_ns(levels: int, carry_bits: int, bits_per_step: int) -> float:
    """Return alkaid's delay for `levels` levels of LUTs and a carry chain of `carry_bits` bits."""
    word = QInterval(0, 2 ** max(carry_bits, 1) - 1, 1)
    adder = cost_lat_add(word, word, 0, 1, bits_per_step)[1] if carry_bits else 0.0
    return float(adder + levels * cost_lat_mux(word, word, 0, LUT_INPUTS, LUT_INPUTS - 1)[1])


def path_ns(path: Path, delays: Delays) -> tuple[float, float]:
    """Return the delay of a path in ns, by alkaid's model and by ours."""
    level = delays.net + delays.lut
    chain = level + delays.into_carry + path.carry_bits * delays.carry_bit + delays.out_of_carry
    # A network's adders get alkaid's default of one bit a step. A prescaler's long one goes by whole carry cells.
    step = _CARRY_CELL_BITS if path.levels else 1
    if path.adds_constant:  # alkaid takes that as free, so it is charged as one more level
        by_alkaid = _alkaid_ns(path.levels + 1, 0, step)
    else:
        by_alkaid = _alkaid_ns(path.levels, path.carry_bits, step)
    by_our_model = path.levels * level + (chain if path.carry_bits else 0.0)
    return by_alkaid * delays.per_alkaid_ns, by_our_model


def _overlapping_bits(adder: Adder) -> int:
    """Count the bit positions of an adder at which both operands have a bit."""
    return max(min(width_of(adder.first) - adder.shift, width_of(adder.second), adder.width - adder.shift), 0)


def _fan_in(choice: Choice) -> int:
    """Count the input bits that one output bit of a choice depends on."""
    return sum(bits.width for bits in choice.selector) + len(choice.words)


def paths_through(node: Node) -> list[Path]:
    """Return the timing paths through a node: one from each operand, and one from its own state if it has any."""
    match node:
        case Choice():
            return [Path(wire, 1 if _fan_in(node) <= LUT_INPUTS else 2) for wire in node.operands]
        case Adder():
            top = min(max(width_of(node.first), width_of(node.second) + node.shift), node.width)
            bits = top - node.shift if _overlapping_bits(node) else 0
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


def estimate_luts(node: Node) -> int:
    """Return the number of LUTs that a node is expected to map to."""
    match node:
        case Choice():
            constants = [option for option in node.options if isinstance(option, int)]
            # A bit that is the same in every entry of a table takes no LUT.
            varying = node.width if node.words else (reduce(or_, constants) ^ reduce(and_, constants)).bit_count()
            return int(varying * 2 ** max(_fan_in(node) - LUT_INPUTS, 0))
        case Adder():
            return _overlapping_bits(node) if all(isinstance(wire, Bits) for wire in node.operands) else 0
        case Prescaler():
            return 2 * node.bits + 4
        case Count():
            return 3
    return 0
