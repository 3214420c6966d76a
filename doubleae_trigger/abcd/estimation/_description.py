"""Tests whether the reference simulation, with some mix of the variations, describes a run's control regions.

The signal region is not looked at.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from doubleae_trigger.abcd import Expectation, ReferenceCounts, Row, Tally, Thresholds
from doubleae_trigger.abcd.estimation._estimate import Estimate, summed_estimate
from doubleae_trigger.abcd.estimation._expectation import bin_shares, compared_values
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.abcd.estimation._weighted import WeightedScores
from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import ComparedHistogram, ComparedVariable
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

_LEAST_CHANCE = 1e-3  # the p-value below which a run differs; all variables share it
COUNTERS = "counters"  # the shares of regions 1 and 2 among the control regions, as one more variable


@dataclass(frozen=True, eq=False)
class _Bins:
    """Holds one histogram of a run beside the reference simulation's, both as shares of their events."""

    variable: str
    region: int | None
    edges: Row
    run: Floats
    reference: Floats
    shifts: Floats  # (variations, bins)
    noise: Floats  # the variance of the difference, from the numbers of events


@dataclass(frozen=True, eq=False)
class Description:
    """Holds the mix of variations that fits a run best, and how well it describes each variable.

    The mix is in units of each variation's size.
    """

    mix: Floats
    covariance: Floats
    variables: list[ComparedVariable]

    @property
    def differing(self) -> list[str]:
        """Name the variables in which the run differs from the best mix by more than chance."""
        return [each["name"] for each in self.variables if each["differs"]]


def _difference_variance(run: Floats, reference: Floats, run_events: float, reference_events: float) -> Floats:
    """Return the statistical variance of the difference between two histograms of shares, in each bin."""
    return np.asarray(np.maximum(run, np.abs(reference)) * (1 / run_events + 1 / reference_events))


def _histogram_bins(events: WeightedScores, thresholds: Thresholds, expected: Expectation) -> Iterator[_Bins]:
    """Yield each expected histogram beside the run's, where the run has that variable and events in that region."""
    regions = [compared_values(events, thresholds, region) for region in range(SIGNAL_REGION)]
    for each in expected.histograms:
        values, weights = regions[each.region]
        has_value = ~np.isnan(values.get(each.variable, np.full(len(weights), np.nan)))
        if has_value.any():
            weights = weights[has_value]
            run = bin_shares(values[each.variable][has_value], weights, each.edges)
            reference = np.array(each.shares)
            noise = _difference_variance(
                run, reference, Tally.of_events(len(weights), weights).effective_events, each.events
            )
            shifts = np.reshape(each.shifts, (-1, len(run)))
            yield _Bins(each.variable, each.region, each.edges, run, reference, shifts, noise)


def _counter_bins(whole: Estimate, counts: ReferenceCounts) -> _Bins:
    """Compare the shares that regions 1 and 2 have of the control regions, as a histogram of two bins."""

    def shares(totals: Floats) -> Floats:
        return np.asarray(totals[1:SIGNAL_REGION] / (totals[:SIGNAL_REGION].sum() or 1))

    regions = counts.regions.sum(axis=0)
    before, *after = (shares(np.reshape(row, (-1, N_REGIONS)).sum(axis=0)) for row in counts.varied)
    run = shares(whole.totals)
    reference = shares(regions.sums)
    events = np.maximum([[whole.kept[region], regions[region].effective_events] for region in (1, 2)], 1)
    noise = np.maximum(run, reference) ** 2 * (1 / events).sum(axis=1)
    return _Bins(COUNTERS, None, (), run, reference, np.reshape(after, (-1, 2)) - before, noise)


def _nonlinearity(mix: Floats, shifts: Floats, reference: Floats) -> Floats:
    """Return how far each bin would lie from the sum of the mix's shifts, if the shifts multiplied instead."""
    relative = np.log(np.maximum(1 + shifts / np.maximum(reference, 1e-9), 0.1))
    return np.asarray(reference * np.expm1(np.minimum(mix @ relative, 2)) - mix @ shifts)


def _fit_mix(parts: list[_Bins], priors: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Fit the mix of variations to all bins, and return the mix, its covariance, and each bin's variance.

    The fit is linear, and is made twice: the first says how far from linear the second may be. `priors` are the
    variances of the variations' sizes.
    """
    run = np.hstack([part.run for part in parts])
    reference = np.hstack([part.reference for part in parts])
    noise = np.hstack([part.noise for part in parts])
    shifts = np.hstack([part.shifts for part in parts])
    mix: Floats = np.zeros(len(priors))
    for _ in range(2):
        variances = noise + (tolerance * np.maximum(run, reference)) ** 2 + _nonlinearity(mix, shifts, reference) ** 2
        weighted = shifts / np.maximum(variances, 1e-18)
        information = weighted @ shifts.T
        mix = np.linalg.solve(information + np.diag(1 / priors), weighted @ (run - reference))
    # All variables are of the same events, so together they are trusted only as far as one is.
    covariance = np.linalg.inv(information / len({part.variable for part in parts}) + np.diag(1 / priors))
    return mix, covariance, np.maximum(variances, 1e-18)


def describe(runs: list[Run], thresholds: Thresholds, expected: Expectation, tolerance: float) -> Description:
    """Fit a mix of the variations to the runs' control regions, and test each variable against that mix.

    All bins are fitted at once, whatever the offline selection. Each may also be off by the share `tolerance`, since no
    variation is exactly right.
    """
    whole = summed_estimate([replace(run, selection=None) for run in runs], thresholds)
    parts = [
        _counter_bins(whole, expected.counts),
        *_histogram_bins(WeightedScores.of_runs(runs, thresholds), thresholds, expected),
    ]
    priors = np.array([each.prior_variance for each in expected.variations])
    mix, covariance, all_variances = _fit_mix(parts, priors, tolerance)
    variances = np.split(all_variances, np.cumsum([len(part.run) for part in parts])[:-1])
    histograms: dict[str, list[ComparedHistogram]] = {}
    for part, variance in zip(parts, variances, strict=True):
        histograms.setdefault(part.variable, []).append(
            {
                "region": part.region,
                "edges": list(part.edges),
                "run": part.run.tolist(),
                "reference": part.reference.tolist(),
                "best_mix": (part.reference + mix @ part.shifts).tolist(),
                "sigma": np.sqrt(variance).tolist(),
            }
        )
    variables: list[ComparedVariable] = []
    for name, own in histograms.items():
        pulls = np.concatenate([np.subtract(each["run"], each["best_mix"]) / each["sigma"] for each in own])
        chance = float(chdtrc(len(pulls), pulls @ pulls))
        variables.append(
            {"name": name, "p_value": chance, "differs": chance < _LEAST_CHANCE / len(histograms), "histograms": own}
        )
    return Description(mix, covariance, sorted(variables, key=lambda each: each["p_value"]))
