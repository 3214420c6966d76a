"""Makes the table of layers: how each one's values fit its type, how far it is from float, and what it costs."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import LayerRow
from doubleae_trigger.events import Words
from doubleae_trigger.firmware import MAX_GRAPH_WEIGHTS, layer_graph
from doubleae_trigger.model import Core, FloatNetwork, Networks, layer_name, select_inputs


def _distance(values: Floats, floats: Floats | None) -> float | None:
    """Return the rms difference of a layer's values from the float twin's, over the rms of those, if there are any."""
    if floats is None or not floats.any():
        return None
    return float(np.linalg.norm(values - floats) / np.linalg.norm(floats))


def _network_rows(core: Core, index: int, floating: FloatNetwork | None, codes: Floats) -> Iterator[LayerRow]:
    """Yield a row for each layer of one network, measured on columns of input codes."""
    network = core.networks[index]
    float_outputs = floating.layer_outputs(codes.T * core.preprocessing.output.lsb) if floating else iter(())
    values = codes
    for depth, (layer, bounds) in enumerate(zip(network.layers, network.bounds(core.preprocessing), strict=False)):
        form = layer.output
        sums = layer.unsaturated_outputs(values)
        if layer.rounding and layer.rounding.slope_bits:
            sums = np.maximum(sums, sums * 2.0**-layer.rounding.slope_bits)
        elif not form.signed:  # clipping at zero is a ReLU's purpose, so it does not count as saturation
            sums = np.maximum(sums, 0)
        values = layer(values)
        least, most = layer.limits
        saturated = float(np.mean((sums < least) | (sums > most)))
        if layer is network.layers[-1]:
            own_codes = select_inputs(codes, network.inputs, 0)
            saturated = max(saturated, network.head.saturated_share(own_codes, values, core.operands[index]))
        graph = layer_graph(layer, bounds) if core.nonzero_weights <= MAX_GRAPH_WEIGHTS else None
        yield {
            "name": layer_name(index, depth),
            "shape": list(layer.weights.shape),
            "weights": str(layer.weight_format),
            "output": str(form),
            "sparsity": float(np.mean(layer.weights == 0)),
            "saturated": saturated,
            "values": [float(sums.min() * form.lsb), float(sums.max() * form.lsb)],
            "limits": [least * form.lsb, most * form.lsb],
            "from_float": _distance(values.T * form.lsb, next(float_outputs, None)),
            "adders": graph.adders if graph else None,
            "model_lut": graph.model_luts if graph else None,
        }


def layer_table(core: Core, float_twin: Networks, words: Words) -> list[LayerRow]:
    """Return a row for each layer of both networks, measured on these events. The float twin may be empty.

    The cost in adders and LUTs is None for a core with too many weights to model.
    """
    codes = core.preprocessing.input_codes(words, by_column=True)
    pairs = zip_longest(range(len(core.networks)), float_twin)
    return [row for index, floating in pairs for row in _network_rows(core, index, floating, codes)]
