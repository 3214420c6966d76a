"""The twin's last phase: its biases move until ABCD closes on the chip's own integer losses.

A batch holds too few events to show a miss of 1%, and the closure term's soft cuts blur the narrow
ones. So this phase counts all events at once, and takes Levenberg-Marquardt steps on the counted
misses. Slopes only propose a step; it is kept if the frozen core's own counts get better.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from doubleae_trigger.base._progress import log, progress_bar
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.design._sections import LEAST_SHARE
from doubleae_trigger.events._layout import Floats
from doubleae_trigger.events._words import Words
from doubleae_trigger.training._counted_misses import CountedMisses, off_the_limits
from doubleae_trigger.training._quantizing import frozen_like
from doubleae_trigger.training._tails import Weighted
from doubleae_trigger.training._weights import Autoencoders, Dense

_FIRST_DAMPING = 10.0
_STIFFNESS = 0.3  # the cost of moving a neuron by one output step, in squared misses
_MOVING_SHARE = 0.7  # of the biases in each trial, so that one with a misleading slope cannot spoil every trial
_ROUNDING_GROUPS = 16
_LARGE_LUMP = 0.2
_LUMP_EVENTS = 10_000


def _freedom(core: Core, words: Words) -> Floats:
    """How far each bias may be trusted to act smoothly, from 0 to 1.

    Events with the same sum cross a rounding step all at once, which no slope foretells. So a neuron
    is the less free, the larger the share of its most common sum.
    """
    lumps = []
    for layers in core.autoencoders:
        values = core.preprocessing.input_codes(words, by_column=True)
        for layer in layers:
            sums, values = layer.weights.T.astype(np.float32) @ values, layer(values)
            for row, moves in zip(sums, off_the_limits(layer, values), strict=True):
                lumps.append(np.unique(row[moves], return_counts=True)[1].max() / moves.sum() if moves.any() else 1.0)
    return np.asarray(1 / (1 + (np.array(lumps) / _LARGE_LUMP) ** 2))


def _moved(twin: Autoencoders, output_steps: Floats) -> Autoencoders:
    parts = iter(np.split(output_steps, np.cumsum([len(dense.bias) for layers in twin for dense in layers])))

    def moved(dense: Dense) -> Dense:
        assert dense.quantizers is not None
        return replace(dense, bias=(dense.bias + next(parts) * dense.quantizers.output.lsb).astype(np.float32))

    return tuple(tuple(map(moved, layers)) for layers in twin)


def _step(slopes: Floats, misses: Floats, position: Floats, damping: float) -> Floats:
    """Solved among the biases or among the grid's points, whichever are fewer."""
    gradient, diagonal = slopes.T @ misses + _STIFFNESS * position, damping + _STIFFNESS
    if len(position) < len(misses):
        return np.asarray(-np.linalg.solve(slopes.T @ slopes + diagonal * np.eye(len(position)), gradient))
    system = slopes @ slopes.T + diagonal * np.eye(len(slopes))
    return np.asarray((slopes.T @ np.linalg.solve(system, slopes @ gradient) - gradient) / diagonal)


def _whole_step(slopes: Floats, misses: Floats, position: Floats, damping: float, grains: Floats) -> Floats:
    """A step of whole grains. The biases whose grain matters most are rounded first, and the others make up for it."""
    step, order = np.zeros(len(position)), np.argsort(-np.linalg.norm(slopes, axis=0) * grains)
    for group in np.array_split(order, _ROUNDING_GROUPS):
        wanted = _step(slopes[:, order], misses + slopes @ step, position[order], damping)[: len(group)]
        step[group], order = np.rint(wanted / grains[group]) * grains[group], order[len(group) :]
    return step


def _corrected(slopes: Floats, step: Floats, change: Floats) -> Any:
    """Broyden's update, so that a failed trial teaches the next. The biases that did most take most of the blame."""
    blame = step * np.linalg.norm(slopes, axis=0)
    return slopes + np.outer(change - slopes @ step, blame) / (step @ blame or 1.0)


def _cost(counted: CountedMisses, position: Floats) -> float:
    return float(np.sum(counted.misses**2) + _STIFFNESS * np.sum(position**2))


def settle(
    twin: Autoencoders, core: Core, events: Weighted, trials: int, seed: int, least_share: float = LEAST_SHARE
) -> Autoencoders:
    """The twin that `core` was frozen from, with other biases. Its misses on `events` are never larger than before."""
    words, rng = events.words, np.random.default_rng(seed)
    category = core.category(words)
    by_category = [events[category == index] for index in np.unique(category)]
    # Positions and steps count each bias in output steps over its freedom.
    freedom = _freedom(core, words[:: -(-len(words) // _LUMP_EVENTS)])
    shifts = np.concatenate([[layer.shift] * len(layer.biases) for layers in core.autoencoders for layer in layers])
    grains = 2.0**-shifts / freedom  # in the core, a bias is a whole number
    position: Floats = np.zeros(len(freedom))
    best, damping = CountedMisses(core, by_category, least_share), _FIRST_DAMPING
    slopes, before = best.slopes() * freedom, np.sum(best.misses**2)
    with progress_bar("settling", trials, " trials") as bar:
        for _ in range(trials):
            bar.update()
            moving, step = rng.random(len(freedom)) < _MOVING_SHARE, np.zeros_like(position)
            step[moving] = _whole_step(slopes[:, moving], best.misses, position[moving], damping, grains[moving])
            tried = position + step
            try:
                moved = frozen_like(_moved(twin, tried * freedom), core)
            except ValueError:  # its sums would be too wide for QKeras to be exact
                damping *= 2
                continue
            counted = CountedMisses(moved, by_category, least_share) if step.any() else best
            if _cost(counted, tried) < _cost(best, position):
                best, position, damping, slopes = counted, tried, damping / 2, counted.slopes() * freedom
            else:
                damping, slopes = damping * 1.3, _corrected(slopes, step, counted.misses - best.misses)
    log.info("settling: squared misses of closure from %.4g to %.4g", before, np.sum(best.misses**2))
    return _moved(twin, position * freedom)
