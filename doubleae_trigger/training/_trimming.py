"""Prunes a twin until its core meets the budget for latency and LUTs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, log
from doubleae_trigger.model import Core, Dense, Networks

_LEAST_STEP = 0.02  # the least share of the weights that a round removes to save LUTs
_MOST_STEP = 0.2  # and the largest
_TERMS_KEPT = 0.9  # the share of a layer's longest sum that a round keeps, to save latency


@dataclass(frozen=True)
class Overrun:
    """Holds the shares of a core's latency and LUTs that lie beyond its budget. It is false if both are 0."""

    latency: float = 0.0
    luts: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.latency or self.luts)


Budgeting = Callable[[Core, float], Overrun]  # measures a core, given the share of the budget to leave spare


def _count_signed_digits(weights: Any) -> Any:
    """Count the signed powers of two that each integer weight is made of. Each is one term in its neuron's sum."""
    size = np.abs(weights)
    digit_bits = size ^ (3 * size)  # has one bit set for each nonzero digit of the canonical signed form
    return sum((digit_bits >> bit) & 1 for bit in range(int(size.max()).bit_length() + 2))


def _importance_and_input_means(layers: tuple[Dense, ...], inputs: Floats) -> tuple[list[Floats], list[Floats]]:
    """Estimate for each layer how far each weight moves the reconstruction, and return the means of its inputs too."""
    layer_inputs = [inputs]
    for layer in layers[:-1]:
        layer_inputs.append(layer(layer_inputs[-1]))
    gain = np.ones(layers[-1].kernel.shape[1])  # from each neuron of a layer to the reconstruction
    importance = []
    for layer, values in zip(reversed(layers), reversed(layer_inputs), strict=True):
        importance.append(np.abs(layer.kernel) * np.outer(values.std(axis=0), gain))
        gain = np.linalg.norm(layer.kernel * gain, axis=1)
    return importance[::-1], [values.mean(axis=0) for values in layer_inputs]


def _excess_of_longest_sums(digits: Any, importance: Floats) -> Any:
    """Mark the least important weights that must go to cut a layer's sums to _TERMS_KEPT of the longest one.

    `digits` has the number of terms that each weight adds to its neuron's sum.
    """
    order = np.argsort(-importance, axis=0, kind="stable")
    running_terms = np.take_along_axis(digits, order, axis=0).cumsum(axis=0)
    is_excess = running_terms > max(_TERMS_KEPT * running_terms.max(), 1)
    return np.take_along_axis(is_excess, order.argsort(axis=0), axis=0)


def _prune_once(twin: Networks, core: Core, inputs: Floats, overrun: Overrun) -> Networks:
    """Return the twin after one round of pruning, which zeroes the weights that do least for the adders they cost.

    If the latency is over budget, the round shortens each layer's longest sums. Otherwise it removes a share of each
    network's weights that grows with the excess of LUTs. A layer with biases takes the lost weights' mean effect
    into them.
    """
    share = min(max(overrun.luts, _LEAST_STEP), _MOST_STEP)
    pruned = []
    for network, frozen in zip(twin, core.networks, strict=True):
        importances, input_means = _importance_and_input_means(network.layers, inputs)
        digits = [_count_signed_digits(layer.weights) for layer in frozen.layers]
        per_term = [each / np.maximum(terms, 1) for each, terms in zip(importances, digits, strict=True)]
        in_use = np.concatenate([each[terms > 0] for each, terms in zip(per_term, digits, strict=True)])
        cutoff = np.quantile(in_use, share) if len(in_use) else 0.0
        layers = []
        for layer, importance, terms, mean in zip(network.layers, per_term, digits, input_means, strict=True):
            is_dropped = _excess_of_longest_sums(terms, importance) if overrun.latency else importance <= cutoff
            lost = layer.kernel * (is_dropped | (terms == 0))
            bias = layer.bias + mean @ lost if layer.bias.any() else layer.bias
            layers.append(replace(layer, kernel=layer.kernel - lost, bias=bias.astype(np.float32)))
        pruned.append(network.with_layers(layers))
    return tuple(pruned)


def prune_to_budget(
    twin: Networks,
    to_core: Callable[[Networks], Core],
    measure_overrun: Callable[[Core], Overrun],
    inputs: Floats,
    most_pruned: float,
) -> Networks | None:
    """Prune the twin round by round until its core meets the budget. One that fits already is itself returned.

    Returns None if that takes more than the share `most_pruned` of its weights, or if a round removes none.
    """
    core = to_core(twin)
    at_start = core.nonzero_weights
    left = at_start
    while overrun := measure_overrun(core):
        before = left
        twin = _prune_once(twin, core, inputs, overrun)
        core = to_core(twin)
        left = core.nonzero_weights
        if left < (1 - most_pruned) * at_start or left >= before:
            return None
    if left < at_start:
        log.info("pruned %d of %d weights to meet the budget", at_start - left, at_start)
    return twin
