"""Converts the QKeras twin to C++ with hls4ml, through an optimizer pass that builds shift-add graphs."""

import contextlib
import io
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import hls4ml
import numpy as np
from hls4ml.model.flow import register_flow
from hls4ml.model.optimizer import OptimizerPass, register_pass
from hls4ml.model.types import Source

from doubleae_trigger.base import CheckFailed, Fixed, InputError
from doubleae_trigger.design import Firmware
from doubleae_trigger.firmware import MAX_GRAPH_WEIGHTS, check_graph_size, layer_graph, render
from doubleae_trigger.firmware.hls._qkeras_handlers import qkeras_handlers
from doubleae_trigger.model import Core, Rounding, layer_name

_FLOW = "doubleae_shift_add"
# Nothing includes these, and they carry no open licence, so they must not reach a hand-off.
_UNUSED_HEADERS = shutil.ignore_patterns("utils", "hls_math.h", "ap_float.h")
_WEIGHT_ARRAY = re.compile(r"^(\w+) (\w+)\[(\d+)\] = (\{.*\});$", re.MULTILINE)
_FILLED_IN_A_LOOP = r"""#define VALUES_OF_\2 \4
#ifdef __SYNTHESIS__
\1 \2[\3] = VALUES_OF_\2;
#else
\1 \2[\3];
static const double \2_values[\3] = VALUES_OF_\2;
static const bool \2_is_filled = [] { for (int i = 0; i < \3; i++) \2[i] = \2_values[i]; return true; }();
#endif"""


class ShiftAddDense(OptimizerPass):  # type: ignore[misc]
    """Replaces a dense layer's multiplications with the adder graph that the RTL also uses."""

    def match(self, node: Any) -> bool:
        """Return whether the node is a layer that `convert` has marked, and that has not been transformed yet."""
        return "frozen_layer" in node.attributes

    def transform(self, model: Any, node: Any) -> bool:
        """Give the node the C++ of its adder graph. Return False, since no node is added."""
        layer, bounds = node.get_attr("frozen_layer")
        source = node.get_input_variable()
        sink = node.get_output_variable()
        # The widths of the graph come from the frozen core's bounds, so its weights must be QKeras's.
        if not np.array_equal(node.get_attr("weight").data, layer.weights * layer.weight_format.lsb):
            raise CheckFailed(f"{node.name}: the weights in model.h5 and core.json differ; run `doubleae train`")
        code = render(
            "firmware/hls/templates/shift_add.h",
            function=node.name,
            layer=layer,
            graph=layer_graph(layer, bounds),
            sum_bounds=[bound.tolist() for bound in layer.accumulator_bounds(bounds)],
            source=source.type.precision,
        )
        node.set_attr("da_codegen", Source(code))
        node.set_attr("function_cpp", f"{node.name}({source.name}, {sink.name});")
        for unused in ("frozen_layer", "config_cpp", "include_header"):
            del node.attributes[unused]
        return False


register_pass(_FLOW, ShiftAddDense)
register_flow(_FLOW, [_FLOW])


def _set_output_type(node: Any, form: Fixed) -> None:
    """Give a node's output the frozen core's format. hls4ml narrows it where the low bits of a user's layer are 0."""
    precision = node.get_output_variable().type.precision
    precision.width, precision.integer, precision.signed = form.bits, form.bits - form.fraction_bits, form.signed


def _check_dense_layers_of_hls4ml(core: Core) -> None:
    """Raise InputError if a layer has a quantizer that hls4ml's own dense layers would get wrong.

    They have no slope and no symmetric range, and they saturate too early where an output is finer than its sums.
    """
    for index, network in enumerate(core.networks):
        for depth, (layer, bounds) in enumerate(zip(network.layers, network.bounds(core.preprocessing), strict=False)):
            can_saturate = layer.accumulator_bounds(bounds)[1].max() >> layer.shift > layer.output.max_code
            saturates_early = can_saturate and layer.sum_step > 2**layer.shift
            if layer.rounding and (layer.rounding != Rounding(layer.output.min_code) or saturates_early):
                raise InputError(
                    f"{layer_name(index, depth)} has a quantizer that is leaky, symmetric or finer than its sums, "
                    'which hls4ml\'s own layers cannot compute exactly; set firmware.strategy = "shift-add"'
                )


def convert(keras_model: Any, core: Core, firmware: Firmware, folder: Path) -> Any:
    """Convert the Keras model, and return hls4ml's graph of it, which is set to write itself into `folder`."""
    model_config = {"Precision": "ap_fixed<16,6>", "ReuseFactor": firmware.reuse_factor, "Strategy": "Latency"}
    # This only marks the layers for the graph's `trace`, and adds nothing to the C++ until that is called.
    traced = {layer.name: {"Trace": True} for layer in keras_model.layers}
    with contextlib.redirect_stdout(io.StringIO()), qkeras_handlers():
        graph = hls4ml.converters.convert_from_keras_model(
            keras_model,
            hls_config={"Model": model_config, "LayerName": traced},
            output_dir=str(folder),
            project_name=f"{firmware.name}_networks",
            backend="Vitis",
            part=firmware.part,
            clock_period=firmware.period_ns,
            io_type="io_parallel",
            namespace=f"{firmware.name}_nn",
            write_weights_txt=False,
            bit_exact=True,
        )
    if firmware.strategy == "shift-add":
        check_graph_size(core, 'set firmware.strategy = "latency"')
        for index, network in enumerate(core.networks):
            for depth, frozen in enumerate(zip(network.layers, network.bounds(core.preprocessing), strict=False)):
                node = graph.graph[layer_name(index, depth)]
                node.set_attr("frozen_layer", frozen)
                if network.has_rounding:
                    _set_output_type(node, network.layers[depth].output)
        graph.apply_flow(_FLOW)
    else:
        _check_dense_layers_of_hls4ml(core)
    return graph


def _rewrite_as_subfunction(path: Path) -> None:
    """Edit the pragmas of hls4ml's top function, so that inside ours it has no ports and joins our pipeline."""
    text = re.sub(
        r" *#pragma HLS (INTERFACE|ARRAY_RESHAPE|ARRAY_PARTITION variable=(inputs)).*\n", "", path.read_text()
    )
    text, pipelines = re.subn(r"#pragma HLS PIPELINE.*", "#pragma HLS INLINE", text)
    if pipelines != 1:
        raise RuntimeError(f"hls4ml {hls4ml.__version__} wrote an unexpected top function")
    path.write_text(text)


def _fill_weights_in_a_loop(path: Path) -> None:
    """Edit a header of weights, so that outside synthesis a loop fills its array from plain numbers.

    g++ makes a constructor call of each fixed-point literal, and takes a quarter of an hour for the paper's networks.
    """
    path.write_text(_WEIGHT_ARRAY.sub(_FILLED_IN_A_LOOP, path.read_text()))


def _drop_what_only_profiling_needs(graph: Any) -> None:
    """Keep hls4ml's writer from saving the Keras model, and the weights of layers that are graphs of adders."""
    del graph.config.config["KerasModel"]
    for node in graph.get_layers():
        if "da_codegen" in node.attributes:
            for unused in ("weight", "bias", "weight_t", "bias_t"):
                del node.attributes[unused]


def write_networks(keras_model: Any, core: Core, firmware: Firmware, folder: Path) -> list[str]:
    """Write hls4ml's sources into the new `folder`, and return the C++ types of the input and of the two outputs."""
    with TemporaryDirectory() as scratch:
        graph = convert(keras_model, core, firmware, Path(scratch, "project"))
        _drop_what_only_profiling_needs(graph)
        with contextlib.redirect_stdout(io.StringIO()):
            graph.write()
        shutil.copytree(Path(scratch, "project", "firmware"), folder, ignore=_UNUSED_HEADERS)
    _rewrite_as_subfunction(folder / f"{firmware.name}_networks.cpp")
    if core.nonzero_weights > MAX_GRAPH_WEIGHTS:
        for header in folder.glob("weights/*.h"):
            _fill_weights_in_a_loop(header)
    return [port.type.name for port in (*graph.get_input_variables(), *graph.get_output_variables())]
