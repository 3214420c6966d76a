"""Checks a user's models against the design, and makes networks of them with heads that keep their scores."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError, log, suggestion
from doubleae_trigger.design import LATENT, MAX_WEIGHTS, Design
from doubleae_trigger.model import (
    MAX_LAYER_VALUES,
    MAX_TERM_BITS,
    FloatNetwork,
    MeanSquare,
    Preprocessing,
    TermBits,
    head_of,
    layer_name,
    select_inputs,
    terms_in_name,
)
from doubleae_trigger.model.adoption._exact_layers import exact_layers
from doubleae_trigger.model.adoption._float_layers import balance_layers, float_layers
from doubleae_trigger.model.adoption._keras_file import END_OF_A_MODEL, StoredLayer, StoredModel, read_model_file
from doubleae_trigger.model.adoption._operations import (
    Linear,
    Normalisation,
    Operation,
    Quantizer,
    UnsupportedLayer,
    operations_of,
)

MAX_LAYERS = 20
_MAX_UNITS = 512
_STEPS_PER_TERM = 2  # a float network's typical term takes at least this many steps of the head's format
_KEYS = ("network.first", "network.second")


@contextmanager
def _naming_the_model(label: str) -> Iterator[None]:
    """Turn a refused layer, and whatever a damaged file raises, into an InputError that begins with `label`."""
    try:
        yield
    except UnsupportedLayer as error:
        raise InputError(f"{label}: {error}") from None
    except (
        *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError, AssertionError, SyntaxError),
        *(RuntimeError, OSError, zipfile.BadZipFile, zlib.error),
    ) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(
            f"{label} cannot be read as a Keras model: {reason[:200]}; save it again with model.save"
        ) from None


@dataclass(frozen=True)
class UserNetwork:
    """Holds one of a user's networks, which has been found to fit the design's first or second."""

    label: str
    index: int
    operations: tuple[Operation, ...]
    is_our_export: bool
    exported_terms: TermBits | None = None  # those of the head that our export had, if it says

    @property
    def is_quantized(self) -> bool:
        """Say whether it is a QKeras model, which stays exact."""
        return any(
            isinstance(each, Quantizer) or (isinstance(each, Linear) and each.is_quantized) for each in self.operations
        )

    def _fitted_head(self, network: FloatNetwork, preprocessing: Preprocessing, inputs: Floats) -> MeanSquare:
        """Return a head that none of these events saturates, whose terms are exact, or as fine as is useful.

        A QKeras model's terms are then widened, up to the chip's limit, so that no other event saturates them either.
        """
        head = network.head
        assert isinstance(head, MeanSquare)
        terms = head.float_terms(select_inputs(inputs, network.inputs, 1), network.outputs(inputs))
        if not terms.any():
            raise InputError(f"{self.label} gives every event a score of 0; check the model, and [inputs]")
        if self.is_quantized:
            finest = network.operands(preprocessing).output.fraction_bits
        else:
            sizes = np.sqrt(np.mean(terms**2, axis=1))
            finest = math.ceil(math.log2(_STEPS_PER_TERM / np.median(sizes[sizes > 0])))
        if head.compares_inputs:
            finest = max(finest, preprocessing.fraction_bits)
        whole_bits = math.floor(math.log2(np.abs(terms).max())) + 2  # with the sign
        fraction_bits = min(finest, MAX_TERM_BITS - whole_bits)
        if self.is_quantized:
            operands = network.operands(preprocessing)
            formats = (operands.output, operands.input) if head.compares_inputs else (operands.output,)
            largest = sum(max(-each.min_code, each.max_code) * each.lsb for each in formats)
            whole_bits = min(math.floor(math.log2(largest)) + 2, MAX_TERM_BITS - fraction_bits)
        is_like_the_inputs = fraction_bits == preprocessing.fraction_bits
        return type(head)(
            max(head.error_bits, whole_bits + fraction_bits), None if is_like_the_inputs else fraction_bits
        )

    def to_network(self, design: Design, preprocessing: Preprocessing, inputs: Floats) -> FloatNetwork:
        """Make the network, with its quantizers if it is a QKeras model. `inputs` are those of the training events."""
        own = design.inputs_of(self.index)
        taken = tuple(range(preprocessing.n_inputs)) if self.is_our_export else own
        with _naming_the_model(self.label):
            if self.is_quantized:
                bounds = np.array(preprocessing.bounds)[:, taken] * preprocessing.output.lsb
                layers = exact_layers(self.operations, bounds, preprocessing.fraction_bits)
            else:
                layers = balance_layers(float_layers(self.operations, len(taken)), select_inputs(inputs, taken, 1))
        kernel = np.zeros((preprocessing.n_inputs, len(layers[0].bias)), np.float32)
        kernel[list(taken)] = layers[0].kernel
        network = FloatNetwork(
            own, (replace(layers[0], kernel=kernel), *layers[1:]), head_of(design.network.of(self.index))
        )
        if max(layer.kernel.size for layer in network.layers) > MAX_LAYER_VALUES:
            raise InputError(f"{self.label} has a layer of over {MAX_LAYER_VALUES:,} weights; give a smaller model")
        if not self.is_our_export:
            return replace(network, head=self._fitted_head(network, preprocessing, inputs))
        assert isinstance(network.head, MeanSquare)
        return replace(network, head=type(network.head)(*self.exported_terms)) if self.exported_terms else network


def _up_to_the_latent(chain: list[StoredLayer]) -> list[StoredLayer]:
    """Cut an autoencoder after its narrowest dense layer: where a nested model ends, or else before the next one."""
    widths = {place: layer.arrays["kernel"].shape[-1] for place, layer in enumerate(chain) if "kernel" in layer.arrays}
    narrowest = min(widths, key=widths.__getitem__)
    ends = (
        place for place in range(narrowest + 1, len(chain)) if place in widths or chain[place].kind == END_OF_A_MODEL
    )
    return chain[: next(ends, None)]


def _checked_widths(label: str, operations: list[Operation]) -> list[int]:
    """Return a network's number of inputs, and then each dense layer's of outputs. Refuse one that is too large."""
    linear = [each for each in operations if isinstance(each, Linear)]
    if not linear:
        raise InputError(f"{label} has no dense layer; give an autoencoder or an encoder")
    widths = [len(linear[0].kernel)]
    for each in operations:
        if isinstance(each, Linear | Normalisation):
            if len(each.kernel if isinstance(each, Linear) else each.gain) != widths[-1]:
                raise UnsupportedLayer(
                    each.name, f"does not take all {widths[-1]} values before it; flatten them first"
                )
            widths += [len(each.bias)] if isinstance(each, Linear) else []
    n_weights = sum(each.kernel.size for each in linear)
    if (
        len(linear) > MAX_LAYERS
        or len(operations) > 4 * MAX_LAYERS
        or max(widths) > _MAX_UNITS
        or n_weights > MAX_WEIGHTS
    ):
        raise InputError(
            f"{label} has {len(linear)} dense layers of up to {max(widths)} units, and {n_weights:,} weights; "
            f"the limits are {MAX_LAYERS}, {_MAX_UNITS} and {MAX_WEIGHTS:,}"
        )
    return widths


def _user_network(label: str, chain: list[StoredLayer], design: Design, index: int, model_name: str) -> UserNetwork:
    """Check that these layers of a model make the design's first or second network."""
    operations = [operation for layer in chain for operation in operations_of(layer)]
    widths = _checked_widths(label, operations)
    is_our_export = operations[0].name == "input_codes" and isinstance(operations[0], Quantizer)
    names = [source.name for source in design.sources.each]
    own = [names[position] for position in design.inputs_of(index)]
    if widths[0] != len(names if is_our_export else own):
        raise InputError(
            f"{label} takes {widths[0]} inputs, and the project gives it {len(own)} ({own[0]} to {own[-1]}); "
            f"state its inputs in design.toml, with [words], [inputs] and {_KEYS[index]}.inputs"
        )
    if design.network.of(index).score == LATENT:
        if widths[-1] == len(own):
            operations = [operation for layer in _up_to_the_latent(chain) for operation in operations_of(layer)]
    elif widths[-1] != len(own):
        raise InputError(
            f"{label}: the layer {operations[-1].name!r} gives {widths[-1]} outputs, which do not reconstruct its "
            f'{len(own)} inputs; for an encoder, set network.score = "latent" in design.toml'
        )
    terms = {layer_name(place, 0): each for place, each in enumerate(terms_in_name(model_name))}
    return UserNetwork(
        label, index, tuple(operations), is_our_export, terms.get(operations[1].name) if is_our_export else None
    )


def _chains_of_bare_weights(
    label: str, layers: list[StoredLayer], design: Design, first: int
) -> list[list[StoredLayer]]:
    """Give dense layers without a model the shape and the ReLUs of [network], as one network or as two.

    The layers of two may have been made one network after the other, or in turn.
    """
    shapes = [layer.arrays["kernel"].shape for layer in layers]
    n_layers = len(design.sizes_of(first)) - 1
    splits = [[slice(None)], [slice(n_layers), slice(n_layers, None)], [slice(0, None, 2), slice(1, None, 2)]]
    for split in splits[:1] if first else splits:
        if all(shapes[part] == list(pairwise(design.sizes_of(index))) for index, part in enumerate(split, first)):
            log.info("%s has weights without a model, so it gets the ReLUs of [network]", label)
            return [
                [
                    replace(
                        layer,
                        config={
                            "activation": "relu" if design.network.of(index).has_relu(depth) else None,
                            "use_bias": "bias" in layer.arrays,
                        },
                    )
                    for depth, layer in enumerate(layers[part])
                ]
                for index, part in enumerate(split, first)
            ]
    raise InputError(
        f"{label} has weights without a model, and their shapes {str(shapes)[:200]} are not those of the design's "
        f"{'-'.join(map(str, design.sizes_of(first)))}; set network.hidden and network.latent, or save the whole model"
    )


def _chains_of_a_model(label: str, stored: StoredModel, last_layer: str) -> list[list[StoredLayer]]:
    """Return the layers that lead to `last_layer`, or without that name, to each output of the model."""
    if last_layer:
        named = [layer for layer in stored.layers if layer.name == last_layer]
        if len(named) != 1:
            hint = "rename one" if named else suggestion(last_layer, [layer.name for layer in stored.layers])
            raise InputError(f"{label} has {len(named)} layers named '{last_layer}'; {hint}")
        return [named[0].chain()]
    chains = [output.chain() for output in stored.outputs]
    with_weights = [layer for chain in chains for layer in chain if "kernel" in layer.arrays]
    if len(chains) > 2 or len(set(with_weights)) < len(with_weights):
        names = ", ".join(output.name for output in stored.outputs)[:200]
        raise InputError(
            f"{label} has the outputs {names}, which are not two separate networks; name the layer to score, such as "
            f"the latent's mean, as in FILE:{stored.outputs[0].name}"
        )
    return chains


def _read_stored(model: Any) -> tuple[str, StoredModel, str]:
    """Read a path, a PATH:LAYER or a Keras model in memory. Return its label, its layers, and the name of any LAYER."""
    if isinstance(model, str | Path):
        path, last_layer = Path(model).expanduser(), ""
        if not path.exists() and ":" in path.name:
            name, _, last_layer = path.name.rpartition(":")
            path = path.with_name(name)
        with _naming_the_model(str(path)):
            return Path(model).name, read_model_file(path, str(path)), last_layer
    if not (hasattr(model, "save") and hasattr(model, "layers")):
        raise InputError(f"a model must be a path or a Keras model, not a {type(model).__name__}")
    label = f"the model {model.name!r}"
    with TemporaryDirectory() as scratch, _naming_the_model(label):
        model.save(path := Path(scratch, "model.keras"))
        return label, read_model_file(path, label), ""


def read_user_networks(models: Sequence[Any], design: Design) -> list[UserNetwork]:
    """Read one or two networks from paths or from Keras models, and check them against the design.

    A model with two separate outputs gives both. Raise InputError, naming the model and the layer, if one cannot work.
    """
    networks: list[UserNetwork] = []
    for model in models:
        label, stored, last_layer = _read_stored(model)
        with _naming_the_model(label):
            if stored.outputs:
                chains = _chains_of_a_model(label, stored, last_layer)
            elif last_layer:
                raise InputError(f"{label} has weights without a model, so no layer can be named; give the file alone")
            else:
                chains = _chains_of_bare_weights(label, stored.layers, design, min(len(networks), 1))
            if len(networks) + len(chains) > 2:
                raise InputError(f"with {label} there are {len(networks) + len(chains)} networks; give one or two")
            networks += [
                _user_network(label, chain, design, index, stored.name)
                for index, chain in enumerate(chains, len(networks))
            ]
    if not networks:
        raise InputError("adopt needs one or two models; give their files")
    return networks
