"""Settling, the twin's last phase: a least-squares fit of its biases, so that ABCD closes on the chip's own losses.

A batch holds too few events to show a non-closure of 1%, and the closure term's soft cuts blur a narrow
one. So this phase counts all events at once, and minimises the squared residuals of closure by
Levenberg-Marquardt, with a ridge penalty on moving the biases. The Jacobian only proposes a step, which
is kept if the frozen core's own counts improve.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.base._progress import log, progress_bar
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.design._schema import LEAST_SHARE
from doubleae_trigger.events._words import Words
from doubleae_trigger.training._quantizing import frozen_like
from doubleae_trigger.training._residuals import ClosureResiduals, unsaturated
from doubleae_trigger.training._tails import Weighted
from doubleae_trigger.training._weights import Autoencoders, Dense

_FIRST_DAMPING = 10.0
_RIDGE = 0.3  # the cost of moving a neuron by one LSB of its output, in squared residuals
_BLOCK_SHARE = 0.7  # of the biases move in each trial, so that one misleading derivative cannot spoil every trial
_ROUNDING_GROUPS = 16
_HALVING_TIES = 0.2  # a neuron with this share of tied events gets half the scale
_TIE_EVENTS = 10_000


def _parameter_scales(core: Core, words: Words) -> Floats:
    """Each bias's scale in the fit, from 0 to 1. A smaller one narrows its trust region.

    Events that tie in a neuron's sum cross a rounding step all at once, which no derivative predicts. So
    the scale falls with the share of events that have the most common sum.
    """
    tied = []
    for layers in core.autoencoders:
        values = core.preprocessing.input_codes(words, by_column=True)
        for layer in layers:
            sums, values = layer.weights.T.astype(np.float32) @ values, layer(values)
            for row, moves in zip(sums, unsaturated(layer, values), strict=True):
                tied.append(np.unique(row[moves], return_counts=True)[1].max() / moves.sum() if moves.any() else 1.0)
    return np.asarray(1 / (1 + (np.array(tied) / _HALVING_TIES) ** 2))


def _moved(twin: Autoencoders, output_lsbs: Floats) -> Autoencoders:
    parts = iter(np.split(output_lsbs, np.cumsum([len(dense.bias) for layers in twin for dense in layers])))

    def moved(dense: Dense) -> Dense:
        assert dense.quantizers is not None
        return replace(dense, bias=(dense.bias + next(parts) * dense.quantizers.output.lsb).astype(np.float32))

    return tuple(tuple(map(moved, layers)) for layers in twin)


def _damped_step(jacobian: Floats, residuals: Floats, position: Floats, damping: float) -> Floats:
    """The Levenberg-Marquardt step, from the primal or the dual normal equations, whichever are smaller."""
    gradient, diagonal = jacobian.T @ residuals + _RIDGE * position, damping + _RIDGE
    if len(position) < len(residuals):
        return np.asarray(-np.linalg.solve(jacobian.T @ jacobian + diagonal * np.eye(len(position)), gradient))
    system = jacobian @ jacobian.T + diagonal * np.eye(len(jacobian))
    return np.asarray((jacobian.T @ np.linalg.solve(system, jacobian @ gradient) - gradient) / diagonal)


def _integer_step(jacobian: Floats, residuals: Floats, position: Floats, damping: float, lsbs: Floats) -> Floats:
    """That step in whole `lsbs`, by sequential rounding: the coarsest biases first, and the rest make up for them."""
    step, order = np.zeros(len(position)), np.argsort(-np.linalg.norm(jacobian, axis=0) * lsbs)
    for group in np.array_split(order, _ROUNDING_GROUPS):
        wanted = _damped_step(jacobian[:, order], residuals + jacobian @ step, position[order], damping)[: len(group)]
        step[group], order = np.rint(wanted / lsbs[group]) * lsbs[group], order[len(group) :]
    return step


def _broyden_update(jacobian: Floats, step: Floats, change: Floats) -> Any:
    """The Jacobian after a rejected step. The update is weighted towards the biases that had most effect."""
    direction = step * np.linalg.norm(jacobian, axis=0)
    return jacobian + np.outer(change - jacobian @ step, direction) / (step @ direction or 1.0)


def _cost(counted: ClosureResiduals, position: Floats) -> float:
    return float(np.sum(counted.residuals**2) + _RIDGE * np.sum(position**2))


def settle(
    twin: Autoencoders, core: Core, events: Weighted, trials: int, seed: int, least_share: float = LEAST_SHARE
) -> Autoencoders:
    """The twin that `core` was frozen from, with fitted biases. Its closure on `events` is never worse than before."""
    words, rng = events.words, np.random.default_rng(seed)
    category = core.category(words)
    by_category = [events[category == index] for index in np.unique(category)]
    # Positions and steps count each bias in LSBs of its neuron's output, divided by its scale.
    scales = _parameter_scales(core, words[:: -(-len(words) // _TIE_EVENTS)])
    shifts = np.concatenate([[layer.shift] * len(layer.biases) for layers in core.autoencoders for layer in layers])
    lsbs = 2.0**-shifts / scales  # in the core, a bias is a whole number
    position: Floats = np.zeros(len(scales))
    best, damping = ClosureResiduals(core, by_category, least_share), _FIRST_DAMPING
    jacobian, before = best.jacobian() * scales, np.sum(best.residuals**2)
    with progress_bar("settling", trials, " trials") as bar:
        for _ in range(trials):
            bar.update()
            moving, step = rng.random(len(scales)) < _BLOCK_SHARE, np.zeros_like(position)
            step[moving] = _integer_step(jacobian[:, moving], best.residuals, position[moving], damping, lsbs[moving])
            tried = position + step
            try:
                moved = frozen_like(_moved(twin, tried * scales), core)
            except ValueError:  # its sums would be too wide for QKeras to be exact
                damping *= 2
                continue
            counted = ClosureResiduals(moved, by_category, least_share) if step.any() else best
            if _cost(counted, tried) < _cost(best, position):
                best, position, damping, jacobian = counted, tried, damping / 2, counted.jacobian() * scales
            else:
                damping, jacobian = damping * 1.3, _broyden_update(jacobian, step, counted.residuals - best.residuals)
    log.info("settling: squared residuals of closure from %.4g to %.4g", before, np.sum(best.residuals**2))
    return _moved(twin, position * scales)
