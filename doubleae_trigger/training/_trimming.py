"""Prunes a twin until its core meets the budget for latency and LUTs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, log
from doubleae_trigger.model import Core, Dense, Networks

_LEAST_STEP = 0.02  # of the weights
_TERMS_KEPT = 0.9  # in each round, of a layer's longest sum


@dataclass(frozen=True)
class Overrun:
    """Shares by which a core exceeds its budget. They are 0 where it does not."""

    latency: float = 0.0
    luts: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.latency or self.luts)


Budgeting = Callable[[Core, float], Overrun]  # with a share to spare


def _digits(weights: Any) -> Any:
    """The signed powers of two that each weight is made of, and so its terms in a sum."""
    size = np.abs(weights)
    return sum((size ^ 3 * size) >> bit & 1 for bit in range(int(size.max()).bit_length() + 2))


def _worth(layers: tuple[Dense, ...], inputs: Floats) -> tuple[list[Floats], list[Floats]]:
    """How far each weight moves the reconstruction, and the mean of each layer's inputs."""
    values = [inputs]
    for layer in layers[:-1]:
        values.append(layer(values[-1]))
    gain, worth = np.ones(layers[-1].kernel.shape[1]), []
    for layer, seen in zip(reversed(layers), reversed(values), strict=True):
        worth.append(np.abs(layer.kernel) * np.outer(seen.std(axis=0), gain))
        gain = np.linalg.norm(layer.kernel * gain, axis=1)
    return worth[::-1], [seen.mean(axis=0) for seen in values]


def _overlong(digits: Any, worth: Floats) -> Any:
    """The weights that shorten a layer's longest sums at the least loss."""
    order = np.argsort(-worth, axis=0, kind="stable")
    terms = np.take_along_axis(digits, order, axis=0).cumsum(axis=0)
    return np.take_along_axis(terms > max(_TERMS_KEPT * terms.max(), 1), order.argsort(axis=0), axis=0)


def _pruned(twin: Networks, core: Core, inputs: Floats, overrun: Overrun) -> Networks:
    share, pruned = min(max(overrun.luts, _LEAST_STEP), 0.2), []
    for network, frozen in zip(twin, core.networks, strict=True):
        layers = network.layers
        worth, means = _worth(layers, inputs)
        digits = [_digits(layer.weights) for layer in frozen.layers]
        worth = [each / np.maximum(terms, 1) for each, terms in zip(worth, digits, strict=True)]
        in_use = np.concatenate([each[terms > 0] for each, terms in zip(worth, digits, strict=True)])
        least = np.quantile(in_use, share) if len(in_use) else 0.0
        kept = []
        for layer, each, terms, mean in zip(layers, worth, digits, means, strict=True):
            lost = layer.kernel * ((_overlong(terms, each) if overrun.latency else each <= least) | (terms == 0))
            bias = layer.bias + mean @ lost if layer.bias.any() else layer.bias
            kept.append(replace(layer, kernel=layer.kernel - lost, bias=bias.astype(np.float32)))
        pruned.append(network.with_layers(kept))
    return tuple(pruned)


def trimmed(
    twin: Networks,
    frozen: Callable[[Networks], Core],
    overrun: Callable[[Core], Overrun],
    inputs: Floats,
    most: float,
) -> Networks | None:
    """`twin` itself if it fits, and None if that takes more than the share `most` of its weights."""
    left = whole = (core := frozen(twin)).nonzero_weights
    while over := overrun(core):
        twin, before = _pruned(twin, core, inputs, over), left
        if (left := (core := frozen(twin)).nonzero_weights) < (1 - most) * whole or left >= before:
            return None
    if left < whole:
        log.info("pruned %d of %d weights to meet the budget", whole - left, whole)
    return twin
