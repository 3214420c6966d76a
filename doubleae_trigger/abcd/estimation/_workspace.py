"""Writes the ABCD estimate as a pyhf workspace: four counting channels tied by three free factors.

pyhf's default minimiser takes its slopes from steps of 1.5e-8. A step of that many signal events
changes the Poisson term of a large count by less than its rounding error, so a fit stops short by an
amount that depends on the machine. The workspace therefore keeps its counts as small as the
likelihood allows, and starts every parameter at its best fit.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from doubleae_trigger.abcd import abcd_prediction
from doubleae_trigger.abcd.estimation._estimate import Estimate
from doubleae_trigger.base import Floats
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

MEASUREMENT = "abcd"
PARAMETER_OF_INTEREST = "signal_events"
MOST_EVENTS_FOR_SCIPY = 100  # predicted; with more, its fits of other data than the observed can still stop short
_GAUSSIAN_EVENTS = 1000  # from here on, only a count's variance matters
_FACTORS = (("norm",), ("norm", "pass1"), ("norm", "pass2"), ("norm", "pass1", "pass2"))


class _Modifier(TypedDict):
    name: str
    type: str
    data: list[float] | None


class _Observation(TypedDict):
    name: str
    data: list[float]


class _Sample(_Observation):
    modifiers: list[_Modifier]


class _Channel(TypedDict):
    name: str
    samples: list[_Sample]


class _Parameter(TypedDict):
    name: str
    inits: list[float]
    bounds: list[list[float]]


class _Config(TypedDict):
    poi: str
    parameters: list[_Parameter]


class _Measurement(TypedDict):
    name: str
    config: _Config


class Workspace(TypedDict):
    """Describes the JSON of a pyhf workspace."""

    version: str
    channels: list[_Channel]
    observations: list[_Observation]
    measurements: list[_Measurement]


def _pyhf_sample(name: str, events: float, factors: tuple[str, ...]) -> _Sample:
    """Describe a pyhf sample of one bin, which the named free factors multiply."""
    modifiers: list[_Modifier] = [{"name": factor, "type": "normfactor", "data": None} for factor in factors]
    return {"name": name, "data": [float(events)], "modifiers": modifiers}


def _effective_counts(estimate: Estimate) -> Floats:
    """Return, for each control region, the Poisson count that gives the prediction the same relative uncertainty.

    The prediction feels only the sum of the three relative variances, so large counts share theirs equally. That brings
    region 0 down to the size of the other two.
    """
    counts: Floats = estimate.predicted_events**2 / estimate.region_variances
    large = counts > _GAUSSIAN_EVENTS
    if large.any():
        counts[large] = 1 / np.mean(1 / counts[large])
    return counts


def _best_signal(totals: Floats, signal: Floats, pooling: float) -> float:
    """Solve for the fewest signal events that leave a background with N0 N3 = pooling N1 N2, or 0 if none do.

    `signal` has the signal's events in each region, for one event in the signal region.
    """
    n0, n1, n2, n3 = (np.polynomial.Polynomial([total, -share]) for total, share in zip(totals, signal, strict=True))
    roots = np.asarray((n0 * n3 - pooling * n1 * n2).trim(1e-12).roots(), complex)
    solutions = [float(root.real) for root in roots if not root.imag and root.real > 0]
    return min((events for events in solutions if (events * signal < totals).all()), default=0.0)


def pyhf_workspace(
    estimate: Estimate,
    signal_shares: Floats,
    systematic: float = 0.0,
    transfer_factor: float = 1.0,
    caveats: Sequence[str] = (),
) -> Workspace:
    """Build the pyhf workspace of an estimate, with a channel for each region.

    Its parameter `signal_events` is the signal in the signal region, and `signal_shares` says how much the other
    regions then get. The format has no place for a comment, so each of the `caveats` names a further copy of the
    measurement.
    """
    controls = estimate.totals[:SIGNAL_REGION]
    signal = signal_shares / signal_shares[SIGNAL_REGION]
    scales = np.append(_effective_counts(estimate) / controls, 1.0)
    # The channels pool all runs and categories, and this factor makes their prediction the summed one.
    predicted = transfer_factor * estimate.predicted_events
    pooling = predicted / float(abcd_prediction(*controls))
    totals = np.append(controls, estimate.observed_events)
    best = _best_signal(totals, signal, pooling)
    fitted = controls - best * signal[:SIGNAL_REGION]
    background = np.append(fitted, pooling * abcd_prediction(*fitted)) * scales
    # The factors are 1 at the best fit, and must still reach the data when the signal is set to 0.
    reach = 10.0 * float(np.max(controls / fitted))
    parameters: list[_Parameter] = [
        {"name": name, "inits": [1.0], "bounds": [[0.01 / reach, reach]]} for name in _FACTORS[SIGNAL_REGION]
    ]
    parameters.append(
        {"name": PARAMETER_OF_INTEREST, "inits": [best], "bounds": [[0.0, 10.0 * estimate.observed_events + 100]]}
    )
    workspace: Workspace = {
        "version": "1.0.0",
        "channels": [
            {
                "name": f"region{region}",
                "samples": [
                    _pyhf_sample("background", background[region], _FACTORS[region]),
                    _pyhf_sample("signal", signal[region] * scales[region], (PARAMETER_OF_INTEREST,)),
                ],
            }
            for region in range(N_REGIONS)
        ],
        "observations": [
            {"name": f"region{region}", "data": [float(events)]} for region, events in enumerate(totals * scales)
        ],
        "measurements": [
            {"name": name, "config": {"poi": PARAMETER_OF_INTEREST, "parameters": parameters}}
            for name in (MEASUREMENT, *(f"caveat: {caveat}" for caveat in caveats))
        ],
    }
    if systematic:
        # Poisson-constrained, as the printed significance takes it.
        events = float(systematic * background[SIGNAL_REGION] / predicted)
        modifiers = workspace["channels"][SIGNAL_REGION]["samples"][0]["modifiers"]
        modifiers.append({"name": "non_closure", "type": "shapesys", "data": [events]})
    return workspace
