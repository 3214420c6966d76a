"""Turns a dense layer into a graph of shifts and adders that share subexpressions. HLS and RTL use the same graphs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from alkaid.trace import FVArray, trace

from doubleae_trigger.base import Fixed, InputError
from doubleae_trigger.model import Bounds, Core, Layer

MAX_GRAPH_WEIGHTS = 20_000  # non-zero, in the whole core
_EXTRA_DEPTH = 0  # adder levels that sharing may add to a layer's least depth
_NEGATE, _INPUT, _ADD, _SUBTRACT = -2, -1, 0, 1  # alkaid's opcodes


def check_graph_size(core: Core, remedy: str) -> None:
    """Raise InputError, ending in `remedy`, if the core has too many non-zero weights for shift-add graphs."""
    count = core.nonzero_weights
    if count > MAX_GRAPH_WEIGHTS:
        raise InputError(
            f"the core has {count:,} non-zero weights, and shift-add graphs are limited to "
            f"{MAX_GRAPH_WEIGHTS:,}; {remedy}"
        )


def _symbolic_inputs(bounds: Bounds) -> Any:
    """Return alkaid's symbolic integers within these bounds, from which it traces a graph."""
    low, high = (np.asarray(bound, float) for bound in bounds)
    return FVArray.from_lhs(low, high, np.ones(len(low)), solver_options={"hard_dc": _EXTRA_DEPTH, "binary_lut": False})


@dataclass(frozen=True)
class Term:
    """Stands for an earlier node times a signed power of two."""

    node: int
    factor: int

    @property
    def shift(self) -> int:
        """Return the power of two."""
        return abs(self.factor).bit_length() - 1


@dataclass(frozen=True)
class Node:
    """Stands for an input, or for the sum of its terms without `dropped_bits` low bits that are always 0."""

    format: Fixed
    input: int | None = None
    terms: tuple[Term, ...] = ()
    dropped_bits: int = 0


@dataclass(frozen=True)
class LayerGraph:
    """Computes a layer's sums as program(inputs) + offsets.

    `inputs` and `outputs` are the layer's positions that the program reads and gives. The offsets hold the biases, and
    what the inputs that cannot vary contribute.
    """

    program: Any  # alkaid's CombLogic; None when no weight meets an input that varies
    inputs: list[int]
    outputs: list[int]
    offsets: list[int]

    def _node_of_operation(self, op: Any) -> Node:
        """Convert one of alkaid's operations into a node that works on integer codes."""
        low, high, step = op.qint
        form = Fixed.holding(round(low / step), round(high / step))
        if op.opcode == _INPUT:
            return Node(form, input=self.inputs[op.data[0]])
        if op.opcode == _NEGATE:
            weights = [-1.0]
        elif op.opcode in (_ADD, _SUBTRACT):
            sign = -1.0 if op.opcode == _SUBTRACT else 1.0
            weights = [1.0, sign * 2.0 ** op.data[0]]
        else:
            raise RuntimeError(f"alkaid put operation {op.opcode} in a shift-add graph")
        factors = [w * self.program.ops[node].qint.step / step for w, node in zip(weights, op.addr, strict=True)]
        dropped = max(0, -int(np.log2(min(map(abs, factors)))))
        terms = tuple(Term(node, int(f * 2**dropped)) for node, f in zip(op.addr, factors, strict=True))
        return Node(form, terms=terms, dropped_bits=dropped)

    def nodes(self) -> list[Node]:
        """Return the graph's nodes, each after those that it reads."""
        return [] if self.program is None else [self._node_of_operation(op) for op in self.program.ops]

    def output_terms(self) -> dict[int, Term]:
        """Return the term to add to each output's offset, by position. An output that is constant has none."""
        program = self.program
        if program is None:
            return {}
        terms = {}
        ends = zip(self.outputs, program.out_idxs, program.out_shifts, program.out_negs, strict=True)
        for position, node, shift, negated in ends:
            sign = -1 if negated else 1
            terms[position] = Term(node, int(sign * 2.0**shift * program.ops[node].qint.step))
        return terms

    @property
    def adders(self) -> int:
        """Count the adders and subtractors in the graph."""
        return sum(len(node.terms) == 2 for node in self.nodes())

    @property
    def model_luts(self) -> int:
        """Return alkaid's estimate of the LUTs that the graph takes."""
        return 0 if self.program is None else round(self.program.cost)


def layer_graph(layer: Layer, bounds: Bounds) -> LayerGraph:
    """Build the shift-add graph of a layer whose input codes lie within `bounds`."""
    low, high = bounds
    varies = low < high
    offsets = (layer.biases + (low * ~varies) @ layer.weights).tolist()
    weights = layer.weights * varies[:, None]
    inputs = np.flatnonzero(weights.any(axis=1))
    outputs = np.flatnonzero(weights.any(axis=0))
    if not len(inputs):
        return LayerGraph(None, [], [], offsets)
    variables = _symbolic_inputs((low[inputs], high[inputs]))
    program = trace(variables, variables @ weights[np.ix_(inputs, outputs)].astype(np.float32))
    return LayerGraph(program, inputs.tolist(), outputs.tolist(), offsets)


def core_graphs(core: Core) -> list[list[LayerGraph]]:
    """Build the shift-add graph of every layer, and return one list for each network."""
    return [list(map(layer_graph, each.layers, each.bounds(core.preprocessing))) for each in core.networks]
