"""A pipeline as lines of Verilog. A node's word is `name_N`, and `name_N_dK` is that word K clocks later."""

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
    part,
    sources,
    width_of,
)
from doubleae_trigger.firmware.rtl._pipeline import Pipeline


class Verilog:
    def __init__(self, pipeline: Pipeline, prefix: str) -> None:
        self._circuit, self._stages, self._prefix = pipeline.circuit, pipeline.schedule.stages, prefix
        self.latency = pipeline.schedule.latency_cycles
        self._tables: dict[tuple[tuple[int, ...], int], str] = {}
        self._needed = dict(self._stages)  # the last stage that reads each node
        for index, stage in self._stages.items():
            for source in sources(self._circuit.nodes[index]):
                self._needed[source] = max(self._needed[source], stage)
        for wire in self._circuit.outputs.values():
            if isinstance(wire, Bits) and not isinstance(self._circuit.nodes[wire.node], Count):
                self._needed[wire.node] = self.latency
        self._flushed = self._circuit.flushed(self._stages)
        self.stages = [
            [*self._registers(stage), *(line for i, s in self._stages.items() if s == stage for line in self._node(i))]
            for stage in range(self.latency + 1)
        ]

    def _name(self, index: int, stage: int) -> str:
        late = 0 if isinstance(self._circuit.nodes[index], Count) else stage - self._stages[index]
        return f"{self._circuit.names[index]}_{index}" + f"_d{late}" * (late > 0)

    def _word(self, wire: Wire, stage: int, width: int = 0, shift: int = 0) -> str:
        """`wire << shift`, in exactly `width` bits."""
        width = width or width_of(wire)
        if isinstance(wire := part(wire, 0, max(width - shift, 0)), int):
            return f"{width}'d{wire << shift}"
        text = "~" * wire.inverted + self._name(wire.node, stage)
        if wire.width < self._circuit.nodes[wire.node].width:
            text += f"[{wire.low + wire.width - 1}:{wire.low}]" if wire.width > 1 else f"[{wire.low}]"
        high = width - shift - wire.width
        return _joined([*[f"{high}'d0"] * (high > 0), text, *[f"{shift}'d0"] * (shift > 0)])

    def _registers(self, stage: int) -> list[str]:
        lines = []
        for index, own in self._stages.items():
            if own < stage <= self._needed[index]:
                name, width = self._name(index, stage), self._circuit.nodes[index].width
                value = f"ap_rst ? {width}'d0 : " * (index in self._flushed) + self._name(index, stage - 1)
                lines.append(f"`REGISTER [{width - 1}:0] {name} = 0; always @(posedge ap_clk) {name} <= {value};")
        return lines

    def _lookup(self, entries: Sequence[int], index: str) -> str:
        key = tuple(entries), max(entries).bit_length()
        return f"{self._tables.setdefault(key, f'table{len(self._tables)}')}({index})"

    def _choice(self, node: Choice, stage: int) -> str:
        index = _joined([self._word(bits, stage) for bits in node.selector])
        constants = [option if isinstance(option, int) else 0 for option in node.options]
        text = self._lookup(constants, index) if any(constants) else f"{node.width}'d0"
        for word in node.words:
            chosen = self._lookup([int(option == word) for option in node.options], index)
            text = f"{chosen} ? {self._word(word, stage, node.width)} : {text}"
        return text

    def _instance(self, module: str, parameters: Sequence[int], name: str, ports: Sequence[str]) -> str:
        return f"{self._prefix}_{module} #({', '.join(map(str, parameters))}) {name}_is ({', '.join(ports)}, {name});"

    def _node(self, index: int) -> list[str]:
        node, stage = self._circuit.nodes[index], self._stages[index]
        name = self._name(index, stage)
        wire, clock = f"wire [{node.width - 1}:0] {name}", ["ap_clk", "ap_rst"]
        match node:
            case Input():
                return [f"{wire} = {f'{node.port}[{node.low + node.width - 1}:{node.low}]' if node.port else 1};"]
            case Choice():
                used = reduce(or_, (o if isinstance(o, int) else 2**o.width - 1 for o in node.options))
                return [f"{wire}; {self._instance('level', (node.width, used), name, [self._choice(node, stage)])}"]
            case Adder():
                words = [
                    self._word(node.first, stage, node.width),
                    self._word(node.second, stage, node.width, node.shift),
                ]
                if width_of(node.first) <= node.shift or node.width <= node.shift:
                    return [f"{wire} = {' | '.join(words)};"]
                if isinstance(node.first, int) or node.first.inverted:
                    words.reverse()
                return [f"{wire}; {self._instance('adder', (node.width, node.shift), name, words)}"]
            case Prescaler():
                widths = 1, 1, node.bits + 1, 1, node.bits, 1
                words = [self._word(each, stage, width) for each, width in zip(node.operands, widths, strict=True)]
                return [f"{wire}; {self._instance('prescaler', (node.bits,), name, clock + words)}"]
            case Count():
                words = [self._word(each, stage, 1) for each in node.operands]
                return [f"{wire}; {self._instance('count', (node.width,), name, clock + words)}"]

    def output(self, name: str, width: int) -> str:
        return self._word(self._circuit.outputs[name], self.latency, width)

    @property
    def tables(self) -> list[tuple[str, int, list[str]]]:
        """Each one's name, the width of its index, and a truth table for each of its bits."""
        return [
            (name, (len(entries) - 1).bit_length(), [_truth_table(entries, bit) for bit in range(width)])
            for (entries, width), name in self._tables.items()
        ]


def _truth_table(entries: Sequence[int], bit: int) -> str:
    return f"{len(entries)}'h{sum((entry >> bit & 1) << place for place, entry in enumerate(entries)):x}"


def _joined(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else "{" + ", ".join(words) + "}"
