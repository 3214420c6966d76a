"""Computes the squared distance correlation of two scalars, with its exact gradient, in O(n log n).

With B the doubly centred matrix of |y_i - y_j|, dCov^2 = mean_ij(|x_i - x_j| B_ij), so

    d dCov^2 / d x_i = 2 / n^2 * sum_j sign(x_i - x_j) B_ij.

Prefix sums give every part of that sum but sum_j sign(x_i - x_j) |y_i - y_j|, which a Fenwick tree
over the ranks of y gives in one sweep along x. dCov^2 is linear in the scale of x, so its value is
the dot product of x with this gradient. Ties take sign(0) = 0, as automatic differentiation does.
"""

from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, jit_compile
from doubleae_trigger.training.objective._term import Term


@jit_compile
def _distance_to_inserted(tree: Any, rank: int, value: float, inserted: int, inserted_sum: float) -> float:
    """Return the sum of |value - y| over the points y that are in the Fenwick tree so far.

    `rank` is that of `value`. The tree holds `inserted` points, whose sum is `inserted_sum`.
    """
    below, below_sum = 0.0, 0.0
    while rank > 0:
        below += tree[rank, 0]
        below_sum += tree[rank, 1]
        rank &= rank - 1
    return float(value * (2 * below - inserted) + inserted_sum - 2 * below_sum)


@jit_compile
def _covariance_gradient(x: Any, order: Any, y: Any, y_rank: Any, y_distances: Any, same: bool) -> Any:
    """Return d dCov^2(x, y) / d x with y held fixed. `same` says that y is x, which needs no tree.

    `order` sorts x, and `y_distances` has each point's summed distance in y to all the others.
    """
    n = len(x)
    tree = np.zeros((1 if same else n + 1, 2))
    gradient = np.zeros(n)
    y_total, distance_total = y.sum(), y_distances.sum()
    y_passed, distance_passed = 0.0, 0.0
    start = 0
    while start < n:
        stop = start + 1
        while stop < n and x[order[stop]] == x[order[start]]:
            stop += 1
        y_before, distance_before = y_passed, distance_passed
        for k in range(start, stop):
            i = order[k]
            y_passed += y[i]
            distance_passed += y_distances[i]
            if not same:
                gradient[i] = _distance_to_inserted(tree, y_rank[i], y[i], start, y_before)
        for k in range(start, start if same else stop):
            i = order[k]
            node = y_rank[i]
            while node <= n:
                tree[node, 0] += 1.0
                tree[node, 1] += y[i]
                node += node & -node
        signs = start + stop - n
        signed_distances = distance_before + distance_passed - distance_total
        for k in range(start, stop):
            i = order[k]
            if same:
                pairs = n * y[i] - y_total
            else:
                with_ties = gradient[i]
                if stop > start + 1:
                    with_ties = _distance_to_inserted(tree, y_rank[i], y[i], stop, y_passed)
                pairs = gradient[i] + with_ties - y_distances[i]
            centring = signs * (distance_total / n - y_distances[i]) - signed_distances
            gradient[i] = (pairs + centring / n) * 2.0 / n / n
        start = stop
    return gradient


class _Variable:
    """Holds a centred sample with its order, its ranks from 1, and each point's summed distance to all others."""

    def __init__(self, values: Floats) -> None:
        n = len(values)
        self.values = values - np.mean(values, dtype=np.float64)
        self.order = np.argsort(values).astype(np.int32)
        self.rank = np.empty(n, np.int32)
        self.rank[self.order] = np.arange(1, n + 1, dtype=np.int32)
        rising = self.values[self.order]
        running = np.cumsum(rising)
        self.distances = np.empty(n)
        self.distances[self.order] = rising * (2.0 * np.arange(1, n + 1) - n) + running[-1] - 2 * running

    def covariance_gradient(self, other: "_Variable") -> Any:
        """Return the gradient of dCov^2(self, other) with respect to this sample's values, with `other` held fixed."""
        return _covariance_gradient(self.values, self.order, other.values, other.rank, other.distances, other is self)


def distance_correlation_squared(losses: Floats) -> Term:
    """Return dCor^2 of the two rows, with its gradient. Both are 0 when either row is constant."""
    gradient = np.zeros(losses.shape)
    if (losses.min(axis=1) == losses.max(axis=1)).any():
        return Term(0.0, gradient)
    pair = _Variable(np.asarray(losses[0], np.float64)), _Variable(np.asarray(losses[1], np.float64))
    for row in range(2):
        gradient[row] = pair[row].covariance_gradient(pair[1 - row])
    covariance = float(np.sum(pair[0].values * gradient[0]))
    norm = 1.0
    for row, variable in enumerate(pair):
        half_gradient = variable.covariance_gradient(variable)
        variance = float(np.sum(variable.values * half_gradient))
        gradient[row] -= covariance / variance * half_gradient
        norm *= variance**0.5
    gradient /= norm
    return Term(covariance / norm, gradient)
