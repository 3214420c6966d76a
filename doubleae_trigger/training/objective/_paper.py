"""Defines the objective of arXiv:2111.06417. `losses` is (2, N): R1 and R2, the mean squared error of each event.

The paper writes sums of the squares of R. We follow its authors' code, which takes the means of R itself.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.training.objective._disco import distance_correlation_squared
from doubleae_trigger.training.objective._term import Term


def reconstruction_term(losses: Floats, variance: float) -> Term:
    """Return mean(R1) + mean(R2), with its gradient.

    It is in units of the inputs' variance, so that the other terms' weights suit any data.
    """
    value = float(losses.mean(axis=1, dtype=np.float64).sum()) / variance
    return Term(value, np.full(losses.shape, 1 / (variance * losses.shape[1]), np.float32))


def paper_objective(losses: Floats, disco_weight: float, variance: float) -> Term:
    """Return the paper's Eq. 2, mean(R1) + mean(R2) + lambda DisCo^2(R1, R2), with its gradient."""
    if not disco_weight:
        return reconstruction_term(losses, variance)
    return reconstruction_term(losses, variance) + disco_weight * distance_correlation_squared(losses)
