"""Prints a pipeline as lines of Verilog. A node's word is `name_N`, and `name_N_dK` is that word K clocks later."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from doubleae_trigger.firmware.rtl._circuit import (
    Adder,
    Bits,
    Choice,
    Count,
    Input,
    Prescaler,
    Wire,
    bit_slice,
    sources,
    width_of,
)
from doubleae_trigger.firmware.rtl._pipeline import Pipeline


class Verilog:
    """Holds the pieces of Verilog that core.v.j2 puts together: each stage's lines, the tables and the outputs."""

    def __init__(self, pipeline: Pipeline, prefix: str) -> None:
        self._circuit = pipeline.circuit
        self._stages = pipeline.schedule.stages
        self._prefix = prefix
        self.latency = pipeline.schedule.latency_cycles
        self._tables: dict[tuple[tuple[int, ...], int], str] = {}
        self._last_read = dict(self._stages)  # the last stage that reads each node
        for index, stage in self._stages.items():
            for source in sources(self._circuit.nodes[index]):
                self._last_read[source] = max(self._last_read[source], stage)
        for wire in self._circuit.outputs.values():
            if isinstance(wire, Bits) and not isinstance(self._circuit.nodes[wire.node], Count):
                self._last_read[wire.node] = self.latency
        self._flushed = self._circuit.flushed_nodes(self._stages)
        self.stages: list[list[str]] = []  # the lines of each stage, and then those of the output registers
        for stage in range(self.latency + 1):
            lines = self._register_lines(stage)
            for index, own_stage in self._stages.items():
                if own_stage == stage:
                    lines += self._node_lines(index)
            self.stages.append(lines)

    def _signal_name(self, index: int, stage: int) -> str:
        """Return the name of the signal that carries a node's word in the given stage."""
        name = self._circuit.signal_name(index)
        delay = 0 if isinstance(self._circuit.nodes[index], Count) else stage - self._stages[index]
        return f"{name}_d{delay}" if delay > 0 else name

    def _expression(self, wire: Wire, stage: int, width: int = 0, shift: int = 0) -> str:
        """Return the Verilog for `wire << shift` in a stage, in exactly `width` bits (by default the wire's own)."""
        width = width or width_of(wire)
        wire = bit_slice(wire, 0, max(width - shift, 0))
        if isinstance(wire, int):
            return f"{width}'d{wire << shift}"
        text = self._signal_name(wire.node, stage)
        if wire.inverted:
            text = f"~{text}"
        if wire.width < self._circuit.nodes[wire.node].width:
            text += f"[{wire.low + wire.width - 1}:{wire.low}]" if wire.width > 1 else f"[{wire.low}]"
        pieces = [text]
        leading_zeros = width - shift - wire.width
        if leading_zeros > 0:
            pieces.insert(0, f"{leading_zeros}'d0")
        if shift > 0:
            pieces.append(f"{shift}'d0")
        return _concatenation(pieces)

    def _register_lines(self, stage: int) -> list[str]:
        """Return the lines of the flip-flops that carry earlier stages' words into this stage."""
        lines = []
        for index, own_stage in self._stages.items():
            if own_stage < stage <= self._last_read[index]:
                name = self._signal_name(index, stage)
                width = self._circuit.nodes[index].width
                value = self._signal_name(index, stage - 1)
                if index in self._flushed:
                    value = f"ap_rst ? {width}'d0 : {value}"
                lines.append(f"`REGISTER [{width - 1}:0] {name} = 0; always @(posedge ap_clk) {name} <= {value};")
        return lines

    def _table_call(self, entries: Sequence[int], index: str) -> str:
        """Return the Verilog that looks `index` up in a table of these entries, and note the table if it is new."""
        key = tuple(entries), max(entries).bit_length()
        table = self._tables.setdefault(key, f"table{len(self._tables)}")
        return f"{table}({index})"

    def _choice_expression(self, node: Choice, stage: int) -> str:
        """Return the Verilog of a choice: a table of its constants, behind one condition for each other option."""
        index = _concatenation([self._expression(bits, stage) for bits in node.selector])
        constants = [option if isinstance(option, int) else 0 for option in node.options]
        text = self._table_call(constants, index) if any(constants) else f"{node.width}'d0"
        for word in node.words:
            chosen = self._table_call([int(option == word) for option in node.options], index)
            text = f"{chosen} ? {self._expression(word, stage, node.width)} : {text}"
        return text

    def _instance(self, module: str, parameters: Sequence[int], name: str, ports: Sequence[str]) -> str:
        """Return the Verilog that instantiates one of our modules, whose last port drives the wire `name`."""
        return f"{self._prefix}_{module} #({', '.join(map(str, parameters))}) {name}_is ({', '.join(ports)}, {name});"

    def _node_lines(self, index: int) -> list[str]:
        """Return the Verilog that declares a node's wire and drives it."""
        node = self._circuit.nodes[index]
        stage = self._stages[index]
        name = self._signal_name(index, stage)
        wire = f"wire [{node.width - 1}:0] {name}"
        clock = ["ap_clk", "ap_rst"]
        match node:
            case Input():
                field = f"{node.port}[{node.low + node.width - 1}:{node.low}]" if node.port else "1"
                return [f"{wire} = {field};"]
            case Choice():
                masks = (option if isinstance(option, int) else 2**option.width - 1 for option in node.options)
                used_bits = reduce(or_, masks)
                choice = self._choice_expression(node, stage)
                return [f"{wire}; {self._instance('level', (node.width, used_bits), name, [choice])}"]
            case Adder():
                words = [
                    self._expression(node.first, stage, node.width),
                    self._expression(node.second, stage, node.width, node.shift),
                ]
                if width_of(node.first) <= node.shift or node.width <= node.shift:  # the operands do not overlap
                    return [f"{wire} = {' | '.join(words)};"]
                if isinstance(node.first, int) or node.first.inverted:
                    words.reverse()
                return [f"{wire}; {self._instance('adder', (node.width, node.shift), name, words)}"]
            case Prescaler():
                widths = 1, 1, node.bits + 1, 1, node.bits, 1
                words = [
                    self._expression(each, stage, width) for each, width in zip(node.operands, widths, strict=True)
                ]
                return [f"{wire}; {self._instance('prescaler', (node.bits,), name, clock + words)}"]
            case Count():
                words = [self._expression(each, stage, 1) for each in node.operands]
                return [f"{wire}; {self._instance('count', (node.width,), name, clock + words)}"]

    def output(self, name: str, width: int) -> str:
        """Return the Verilog for one of the circuit's outputs, as it leaves the output registers, in `width` bits."""
        return self._expression(self._circuit.outputs[name], self.latency, width)

    @property
    def tables(self) -> list[tuple[str, int, list[str]]]:
        """Return each look-up table's name, the width of its index, and a truth table for each of its output bits."""
        return [
            (name, (len(entries) - 1).bit_length(), [_truth_table(entries, bit) for bit in range(width)])
            for (entries, width), name in self._tables.items()
        ]


def _truth_table(entries: Sequence[int], bit: int) -> str:
    """Return a Verilog literal whose bit i is the given bit of entry i."""
    return f"{len(entries)}'h{sum((entry >> bit & 1) << place for place, entry in enumerate(entries)):x}"


def _concatenation(words: Sequence[str]) -> str:
    """Return the Verilog that joins the words, with the first in the highest bits."""
    return words[0] if len(words) == 1 else "{" + ", ".join(words) + "}"
