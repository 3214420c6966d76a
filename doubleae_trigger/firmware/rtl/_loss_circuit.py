"""Builds the circuit that leads from an event's raw words to both losses."""

from collections import Counter

import numpy as np

from doubleae_trigger.events import DerivedWord
from doubleae_trigger.firmware import LayerGraph, core_graphs
from doubleae_trigger.firmware.rtl._arithmetic import Value, add_up_terms, shift_and_clip, total
from doubleae_trigger.firmware.rtl._circuit import LAYERS, LOSSES, TABLES, Circuit, Wire, bit_slice
from doubleae_trigger.firmware.rtl._formula_circuit import formula_wires
from doubleae_trigger.firmware.rtl._head_circuits import HEAD_CIRCUITS, HeadInput, LastLayer
from doubleae_trigger.firmware.rtl._logic import leading_bits_table, wide_table
from doubleae_trigger.firmware.rtl._rounding_circuit import rounded_output
from doubleae_trigger.firmware.rtl._summary_circuit import EventWires, summary_word
from doubleae_trigger.model import Core, Preprocessing, index_of_each_code, layer_name


def _build_input(circuit: Circuit, pre: Preprocessing, position: int, event: EventWires, steps: list[Wire]) -> Value:
    """Build the preprocessing table of the networks' input at `position`, and return its code as a sum.

    `steps` has the wire of each step of the formula for the derived inputs.
    """
    source = pre.sources.each[position]
    name = source.name
    form = source.format
    table = pre.table(position)
    kept = pre.kept_bits(position)
    low, high = min(table), max(table)
    if low == high:
        return Value((), low)
    if isinstance(source, DerivedWord):
        wire = wide_table(circuit, name, lambda code, _: table[code] - low, steps[source.step], 0)
        return Value.from_wire(wire, high - low, low)
    word = summary_word(circuit, source.summary, event) if source.summary else event.by_name[name]
    if not source.is_like_pt:
        wire = circuit.logic(name, lambda index: table[index] - low, bit_slice(word, form.bits - kept))
    else:
        codes = np.take(table, index_of_each_code(source, kept)) - low
        wire = leading_bits_table(circuit, name, word, kept, lambda code: codes[min(code, len(codes) - 1)])
    return Value.from_wire(wire, high - low, low)


def _build_layer_sums(circuit: Circuit, name: str, graph: LayerGraph, values: list[Value]) -> tuple[list[Value], int]:
    """Return the sum of each of a layer's outputs, and the number of spare low bits by which all are scaled up.

    Only the graph's shared subexpressions are added up here. The rest wait until it is known when each term arrives.
    """
    nodes = graph.nodes()
    ends = graph.output_terms()
    uses = Counter(term.node for term in ends.values())
    for node in nodes:
        uses.update(term.node for term in node.terms)
    spare = sum(node.dropped_bits for node in nodes)  # so that no node's shift to the right loses a bit
    node_values: list[Value] = []
    for index, node in enumerate(nodes):
        if node.input is None:
            terms = [node_values[term.node].times(term.factor) for term in node.terms]
            value = total(terms).times_power_of_two(-node.dropped_bits)
        else:
            value = values[node.input].times_power_of_two(spare)
        node_values.append(value if uses[index] == 1 else add_up_terms(circuit, f"{name}_shared", value))
    sums = []
    for position, offset in enumerate(graph.offsets):
        end = ends.get(position)
        terms = [] if end is None else [node_values[end.node].times(end.factor)]
        sums.append(total(terms, offset << spare))
    return sums, spare


def _build_layers(circuit: Circuit, core: Core, index: int, graphs: list[LayerGraph], inputs: list[Value]) -> LastLayer:
    """Build one network's layers, and return the last. If that cannot saturate, its sums stay open for the head."""
    network = core.networks[index]
    ranges = network.bounds(core.preprocessing)
    head_fraction_bits = network.head.output_fraction_bits(core.preprocessing.fraction_bits)
    values = inputs
    for depth, (layer, graph) in enumerate(zip(network.layers, graphs, strict=True)):
        name = layer_name(index, depth)
        limits = layer.limits
        sums, spare = _build_layer_sums(circuit, name, graph, values)
        lows, highs = (bound << spare for bound in layer.accumulator_bounds(ranges[depth]))
        bounds = list(zip(lows.tolist(), highs.tolist(), strict=True))
        drop = layer.shift + spare
        cannot_saturate = limits[0] <= lows.min() >> drop and highs.max() >> drop <= limits[1]
        # The head can take over a shift that rounds down, unless it must shift the outputs to the left.
        head_can_shift = not layer.rounding and layer.output.fraction_bits >= head_fraction_bits
        if depth == len(network.layers) - 1 and cannot_saturate and head_can_shift:
            return LastLayer(sums, bounds, drop)
        values = []
        for output_sum, sum_bounds in zip(sums, bounds, strict=True):
            if layer.rounding:
                values.append(rounded_output(circuit, name, output_sum, sum_bounds, drop, layer.rounding, limits[1]))
            else:
                word, (zero, high) = shift_and_clip(circuit, name, output_sum, sum_bounds, drop, limits)
                values.append(Value.from_wire(word, high - zero, zero))
    least, most = ranges[-1]
    return LastLayer(values, list(zip(least.tolist(), most.tolist(), strict=True)), 0)


def build_losses(circuit: Circuit, core: Core, event: EventWires) -> list[Value]:
    """Build the tables, both networks and their heads, and return each loss as a sum that is still open."""
    pre = core.preprocessing
    words = [event.by_name.get(name, 0) for name in pre.words.input_names]
    with circuit.building(TABLES):
        steps = formula_wires(circuit, pre.sources.formula, words)
        inputs = [_build_input(circuit, pre, position, event, steps) for position in range(core.n_inputs)]
    lows, highs = (bound.tolist() for bound in pre.bounds)
    losses = []
    for index, (network, graphs) in enumerate(zip(core.networks, core_graphs(core), strict=True)):
        with circuit.building(LAYERS):
            last = _build_layers(circuit, core, index, graphs, inputs)
        own = [HeadInput(pre.sources.each[at].name, inputs[at], (lows[at], highs[at])) for at in network.inputs]
        build_head = HEAD_CIRCUITS[network.head.kind]
        with circuit.building(LOSSES):
            losses.append(build_head(network.head, circuit, f"ae{index + 1}", own, last, core.operands[index]))
    return losses
