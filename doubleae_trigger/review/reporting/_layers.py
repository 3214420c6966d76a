"""Makes the table of layers, with their widths, sparsity, saturation and cost."""

import numpy as np

from doubleae_trigger.base.schemas import LayerRow
from doubleae_trigger.events import Words
from doubleae_trigger.firmware import MAX_GRAPH_WEIGHTS, layer_graph
from doubleae_trigger.model import Core, layer_name, select_inputs


def layer_table(core: Core, words: Words) -> list[LayerRow]:
    """Return a row for each layer of both networks, with its saturation measured on these events.

    The cost in adders and LUTs is None for a core with too many weights to model.
    """
    rows: list[LayerRow] = []
    codes = core.preprocessing.input_codes(words, by_column=True)
    for index, network in enumerate(core.networks):
        values = codes
        for depth, (layer, bounds) in enumerate(zip(network.layers, network.bounds(core.preprocessing), strict=False)):
            sums = layer.unsaturated_outputs(values)
            values = layer(values)
            # Clipping at zero is a ReLU's purpose, so it does not count as saturation.
            form = layer.output
            saturated = float(np.mean((sums > form.max_code) | ((sums < form.min_code) & form.signed)))
            if layer is network.layers[-1]:
                own_codes = select_inputs(codes, network.inputs, 0)
                saturated = max(saturated, network.head.saturated_share(own_codes, values, core.operands[index]))
            graph = layer_graph(layer, bounds) if core.nonzero_weights <= MAX_GRAPH_WEIGHTS else None
            rows.append(
                {
                    "name": layer_name(index, depth),
                    "shape": list(layer.weights.shape),
                    "weights": str(layer.weight_format),
                    "output": str(layer.output),
                    "sparsity": float(np.mean(layer.weights == 0)),
                    "saturated": saturated,
                    "adders": graph.adders if graph else None,
                    "model_lut": graph.model_luts if graph else None,
                }
            )
    return rows
