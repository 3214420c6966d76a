"""Works out a circuit's words in NumPy, which is quicker than compiling its Verilog."""

import numpy as np

from doubleae_trigger.firmware.rtl._circuit import Adder, Choice, Input


def evaluated(circuit, inputs, names):
    """`inputs` has each field's codes by its name. Nothing with a state may lead to the outputs `names`."""
    words = {}

    def value(wire):
        if isinstance(wire, int):
            return wire
        word = words[wire.node] >> wire.low
        return (~word if wire.inverted else word) % 2**wire.width

    for index, node in enumerate(circuit.nodes):
        if isinstance(node, Input):
            words[index] = np.asarray(inputs.get(circuit.names[index], 0), np.int64) % 2**node.width
        elif isinstance(node, Adder):
            words[index] = (value(node.first) + (value(node.second) << node.shift)) % 2**node.width
        elif isinstance(node, Choice):
            chosen = 0
            for bits in node.selector:
                chosen = (chosen << bits.width) + value(bits)
            words[index] = np.take([option if isinstance(option, int) else 0 for option in node.options], chosen)
            for word in node.words:
                words[index] = np.where(np.take([o == word for o in node.options], chosen), value(word), words[index])
        else:
            words[index] = 0
    return [value(circuit.outputs[name]) for name in names]
