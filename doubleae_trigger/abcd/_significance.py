"""Gives the significance of a count over its predicted background."""

import math


def paper_significance(observed: float, predicted: float) -> float:
    """Return the paper's significance, (N - B) / sqrt(N), or 0 if there is no excess."""
    return (observed - predicted) / math.sqrt(observed) if observed > predicted else 0.0


def significance_with_uncertainty(observed: float, predicted: float, sigma: float) -> float:
    """Return the profile-likelihood significance of a count, which is negative for a deficit.

    The background is `predicted` with the uncertainty `sigma`, and is constrained as a Poisson count would be.
    """
    n = observed
    b = predicted
    variance = sigma**2
    count_term = n * math.log(n * (b + variance) / (b**2 + n * variance)) if n > 0 else 0.0
    constraint_term = b**2 / variance * math.log1p(variance * (n - b) / (b * (b + variance)))
    return math.copysign(math.sqrt(max(2 * (count_term - constraint_term), 0.0)), n - b)
