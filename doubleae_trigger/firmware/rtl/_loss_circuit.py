"""From raw words to both losses, as sums in a circuit."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

import numpy as np

from doubleae_trigger.firmware import LayerGraph, core_graphs
from doubleae_trigger.firmware.rtl._arithmetic import Value, clipped, gathered, total
from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, part
from doubleae_trigger.firmware.rtl._head_circuits import HEAD_CIRCUITS, HeadInput, LastLayer
from doubleae_trigger.firmware.rtl._logic import leading_bits_table
from doubleae_trigger.firmware.rtl._summary_circuit import pt_words, summary_word
from doubleae_trigger.model import Core, Preprocessing, all_codes, layer_name, table_index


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


def _last_layer(circuit: Circuit, core: Core, index: int, graphs: list[LayerGraph], inputs: list[Value]) -> LastLayer:
    """Build one network's layers. Where the last cannot saturate, its sums stay open for the head to add to."""
    network = core.networks[index]
    ranges = network.bounds(core.preprocessing)
    values = inputs
    for depth, (layer, graph) in enumerate(zip(network.layers, graphs, strict=True)):
        name = layer_name(index, depth)
        limits = (layer.output.min_code, layer.output.max_code)
        sums, spare = _sums(circuit, name, graph, values)
        lows, highs = (bound << spare for bound in layer.accumulator_bounds(ranges[depth]))
        bounds = list(zip(lows.tolist(), highs.tolist(), strict=True))
        drop = layer.shift + spare
        cannot_saturate = limits[0] <= lows.min() >> drop and highs.max() >> drop <= limits[1]
        if depth == len(network.layers) - 1 and cannot_saturate:
            return LastLayer(sums, bounds, drop)
        words = map(partial(clipped, circuit, name, drop=drop, limits=limits), sums, bounds)
        values = [Value.of(word, high - zero, zero) for word, (zero, high) in words]
    least, most = ranges[-1]
    return LastLayer(values, list(zip(least.tolist(), most.tolist(), strict=True)), 0)


def losses(circuit: Circuit, core: Core, event: Mapping[str, Bits]) -> list[Value]:
    """Build the tables, both networks and their heads, and return each loss as a sum that is still open."""
    pre = core.preprocessing
    inputs = [_input(circuit, pre, position, event) for position in range(core.n_inputs)]
    lows, highs = (bound.tolist() for bound in pre.bounds)
    found = []
    for index, (network, graphs) in enumerate(zip(core.networks, core_graphs(core), strict=True)):
        last = _last_layer(circuit, core, index, graphs, inputs)
        own = [HeadInput(pre.sources.each[at].name, inputs[at], (lows[at], highs[at])) for at in network.inputs]
        build_head = HEAD_CIRCUITS[network.head.kind]
        found.append(build_head(network.head, circuit, f"ae{index + 1}", own, last, core.operands[index]))
    return found
