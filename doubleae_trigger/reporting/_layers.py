"""The per-layer table: widths, sparsity, saturation and cost."""

import numpy as np

from doubleae_trigger.core._frozen import Core, layer_name
from doubleae_trigger.events._words import Words
from doubleae_trigger.firmware._graphs import MAX_GRAPH_WEIGHTS, layer_graph
from doubleae_trigger.schemas._report import LayerRow


def layer_table(core: Core, words: Words) -> list[LayerRow]:
    rows: list[LayerRow] = []
    codes = core.preprocessing.input_codes(words, by_column=True)
    for index, layers in enumerate(core.autoencoders):
        values = codes
        for depth, (layer, bounds) in enumerate(zip(layers, core.bounds(index), strict=False)):
            sums, values = layer.unsaturated(values), layer(values)
            limited, form = (codes - values, core.error) if layer is layers[-1] else (sums, layer.output)
            # A ReLU's zero is its purpose, and no saturation.
            saturated = (limited > form.max_code) | ((limited < form.min_code) & form.signed)
            graph = layer_graph(layer, bounds) if core.nonzero_weights <= MAX_GRAPH_WEIGHTS else None
            rows.append(
                {
                    "name": layer_name(index, depth),
                    "shape": list(layer.weights.shape),
                    "weights": str(layer.weight_format),
                    "output": str(layer.output),
                    "sparsity": float(np.mean(layer.weights == 0)),
                    "saturated": float(saturated.mean()),
                    "adders": graph.adders if graph else None,
                    "model_lut": graph.model_luts if graph else None,
                }
            )
    return rows
