"""Defines the objective of arXiv:2111.06417. `losses` is (2, N): R1 and R2, the mean squared error of each event.

The paper writes sums of the squares of R. We follow its authors' code, which takes the means of R itself.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.training.objective._disco import distance_correlation_squared
from doubleae_trigger.training.objective._term import Term

Variances = float | tuple[float, ...]  # of the inputs: one for all networks, or one for each


def reconstruction_term(losses: Floats, variances: Variances) -> Term:
    """Return mean(R1) + mean(R2), with its gradient.

    It is in units of the inputs' variance, so that the other terms' weights suit any data. An infinite variance leaves
    out a score that is no reconstruction error.
    """
    weights = np.broadcast_to(np.reshape(np.reciprocal(variances), (-1, 1)) / losses.shape[1], losses.shape)
    return Term(float(losses.sum(axis=1, dtype=np.float64) @ weights[:, 0]), weights.astype(np.float32))


def paper_objective(losses: Floats, disco_weight: float, variances: Variances) -> Term:
    """Return the paper's Eq. 2, mean(R1) + mean(R2) + lambda DisCo^2(R1, R2), with its gradient."""
    if not disco_weight:
        return reconstruction_term(losses, variances)
    return reconstruction_term(losses, variances) + disco_weight * distance_correlation_squared(losses)
