"""From raw words to both losses, as sums in a circuit."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

import numpy as np

from doubleae_trigger.core._frozen import Core
from doubleae_trigger.core._tables import Preprocessing, all_codes, table_index
from doubleae_trigger.firmware._arithmetic import Range, Value, clipped, gathered, total
from doubleae_trigger.firmware._circuit import Bits, Circuit, Wire, part, width_of
from doubleae_trigger.firmware._graphs import LayerGraph, core_graphs
from doubleae_trigger.firmware._logic import leading_bits_table
from doubleae_trigger.firmware._summary_circuit import pt_words, summary_word

MAX_SQUARE_TABLE_BITS = 8


def _input(circuit: Circuit, pre: Preprocessing, position: int, event: Mapping[str, Bits]) -> Value:
    source, table, kept = pre.sources.each[position], pre.table(position), pre.kept_bits(position)
    name, form, low, high = source.name, source.format, min(table), max(table)
    if low == high:
        return Value((), low)
    word = summary_word(circuit, source.summary, pt_words(pre.words, event)) if source.summary else event[name]
    if source.is_angle:
        wire = circuit.logic(name, lambda index: table[index] - low, part(word, form.bits - kept))
    else:
        codes = np.take(table, table_index(all_codes(form), form, kept, is_angle=False)) - low
        wire = leading_bits_table(circuit, name, word, kept, lambda code: codes[min(code, len(codes) - 1)])
    return Value.of(wire, high - low, low)


def _sums(circuit: Circuit, name: str, graph: LayerGraph, values: list[Value]) -> tuple[list[Value], int]:
    """The layer's sums, and the spare low bits that they have.

    Only the graph's shared subexpressions are added up here. The rest wait until it is known when each term arrives.
    """
    nodes, ends = graph.nodes(), graph.output_terms()
    uses = Counter(term.node for terms in (ends.values(), *(node.terms for node in nodes)) for term in terms)
    spare = sum(node.dropped_bits for node in nodes)
    known: list[Value] = []
    for index, node in enumerate(nodes):
        terms = total(known[term.node].times(term.factor) for term in node.terms).shifted(-node.dropped_bits)
        value = terms if node.input is None else values[node.input].shifted(spare)
        known.append(value if uses[index] == 1 else gathered(circuit, f"{name}_shared", value))
    return [
        total([known[ends[j].node].times(ends[j].factor)] if j in ends else [], offset << spare)
        for j, offset in enumerate(graph.offsets)
    ], spare


def _square(circuit: Circuit, name: str, word: Wire, span: Range) -> Value:
    zero, high = span
    if width_of(word) <= MAX_SQUARE_TABLE_BITS:
        table = circuit.logic(name, lambda code: min(zero + code, high) ** 2, word)
        return Value.of(table, max(zero**2, high**2))
    rows = (circuit.logic(name, lambda bit: word if bit else 0, part(word, i, 1)) for i in range(width_of(word)))
    products = (Value.of(row, high - zero).shifted(i) for i, row in enumerate(rows))
    return total([*products, Value.of(word, high - zero).times(2 * zero)], zero**2)


def _loss(circuit: Circuit, core: Core, index: int, graphs: list[LayerGraph], inputs: list[Value]) -> Value:
    values, layers, ranges = inputs, core.autoencoders[index], core.bounds(index)
    for depth, (layer, graph) in enumerate(zip(layers, graphs, strict=True)):
        name, limits = f"ae{index + 1}_dense{depth + 1}", (layer.output.min_code, layer.output.max_code)
        sums, spare = _sums(circuit, name, graph, values)
        lows, highs = (bound << spare for bound in layer.accumulator_bounds(ranges[depth]))
        bounds, drop = list(zip(lows.tolist(), highs.tolist(), strict=True)), layer.shift + spare
        if depth == len(layers) - 1 and limits[0] <= lows.min() >> drop and highs.max() >> drop <= limits[1]:
            break
        words = map(partial(clipped, circuit, name, drop=drop, limits=limits), sums, bounds)
        values = [Value.of(word, high - zero, zero) for word, (zero, high) in words]
    else:
        sums, bounds, drop = values, list(zip(*(bound.tolist() for bound in ranges[-1]), strict=True)), 0
    # input - (sum >> drop) is (input * 2**drop + 2**drop - 1 - sum) >> drop. The input is there
    # long before the other terms, so inside the sum it adds no level.
    squares, rounding, limits = [], 2**drop - 1, (core.error.min_code, core.error.max_code)
    for position, (value, sum_, (low, high)) in enumerate(zip(inputs, sums, bounds, strict=True)):
        name = f"ae{index + 1}_{core.preprocessing.sources.each[position].name}"
        least, most = ((int(bound[position]) << drop) + rounding for bound in ranges[0])
        error = total([value.shifted(drop), sum_.shifted(0, -1)], rounding)
        word, span = clipped(circuit, f"{name}_error", error, (least - high, most - low), drop, limits)
        squares.append(_square(circuit, f"{name}_square", word, span))
    return total(squares)


def losses(circuit: Circuit, core: Core, event: Mapping[str, Bits]) -> list[Value]:
    inputs = [_input(circuit, core.preprocessing, position, event) for position in range(core.n_inputs)]
    return [_loss(circuit, core, index, graphs, inputs) for index, graphs in enumerate(core_graphs(core))]
