"""Defines the one likelihood of an estimate, from which every significance and the workspace come.

Each region of each bin is a Poisson count. Three free factors for each bin tie its signal region to its control
regions. A systematic uncertainty is a normal parameter that moves the log of the predictions, in every bin that shares
it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import kl_div, log_ndtr, ndtri_exp

from doubleae_trigger.abcd.estimation._estimate import Estimate
from doubleae_trigger.abcd.estimation._prediction import (
    NON_CLOSURE,
    SIZE,
    UNCHECKED,
    VALIDATION,
    Prediction,
)
from doubleae_trigger.base import Bools, Floats
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

REGION_CHANNELS = tuple(f"region{region}" for region in range(N_REGIONS))
SIMULATION_CHANNEL = "simulation"
_FACTORS = (("norm",), ("norm", "pass1"), ("norm", "pass2"), ("norm", "pass1", "pass2"))
_GAUSSIAN_EVENTS = 1000  # from here on, only a count's variance matters
_LEAST_SHIFT = 1e-3  # in the log; a smaller source is left out
_EVENTS_FOR_A_SHIFT = 200  # a variation moves some 5% of them
_EMPTY = 1e-6  # stands for no event, since a Poisson mean must be above 0
_MOST_STEPS = 200


@dataclass(frozen=True)
class Cell:
    """Holds one Poisson count. Its mean is `background`, times its `factors`, times the exponential of its `shifts`."""

    channel: str
    bin: int
    observed: float
    background: float
    factors: tuple[str, ...] = ()
    shifts: Mapping[str, float] = field(default_factory=dict)  # what one standard deviation of each source adds
    per_event: float = 0.0  # what one event of a signal in this region and bin adds to the count


@dataclass(frozen=True)
class Fit:
    """Holds the best value of the log of each factor and of each source, and the deviance there."""

    values: Floats
    deviance: float
    signal_events: float = 0.0


def _equivalent_counts(prediction: Prediction) -> Floats:
    """Return, for each control region, the Poisson count that gives the prediction its statistical uncertainty.

    The prediction feels only the sum of the three relative variances, so large counts share theirs equally. That brings
    region 0 down to the size of the other two, which pyhf's default minimiser needs.
    """
    variances = prediction.estimate.region_variances
    counts: Floats = (prediction.events / prediction.sigma) ** 2 * variances.sum() / variances
    large = counts > _GAUSSIAN_EVENTS
    if large.any():
        counts[large] = 1 / np.mean(1 / counts[large])
    return counts


def _bin_cells(
    index: int, suffix: str, estimate: Estimate, prediction: Prediction | None, shifts: Mapping[str, float], own: float
) -> Iterator[Cell]:
    """Yield the cells of one bin, which has the shared `shifts` and a relative uncertainty of its `own`.

    Without a `prediction`, its background is free, so that it can show no excess. One that rests on the simulation has,
    in place of its control regions, the count of simulated events that would be as precise.
    """
    observed = estimate.observed_events
    signal_channel = REGION_CHANNELS[SIGNAL_REGION]
    if prediction and not prediction.simulated_events:
        factors = [tuple(name + suffix for name in names) for names in _FACTORS]
        for region, count in enumerate(_equivalent_counts(prediction)):
            per_event = count / estimate.totals[region]
            yield Cell(REGION_CHANNELS[region], index, count, count, factors[region], per_event=per_event)
        shifts = {**shifts, f"non_closure{suffix}": own} if own >= _LEAST_SHIFT else shifts
        yield Cell(signal_channel, index, observed, prediction.events, factors[SIGNAL_REGION], shifts, 1.0)
        return
    for region, kept in enumerate(estimate.kept[:SIGNAL_REGION]):
        yield Cell(REGION_CHANNELS[region], index, kept, max(kept, _EMPTY))
    if prediction:
        factor = (f"simulated{suffix}",)
        yield Cell(signal_channel, index, observed, prediction.events, factor, shifts, 1.0)
        count = 1 / (own**2 + (prediction.sigma / prediction.events) ** 2)
        yield Cell(SIMULATION_CHANNEL, index, count, count, factor)
    else:
        yield Cell(signal_channel, index, observed, max(observed, _EMPTY), (f"unconstrained{suffix}",), per_event=1.0)


def _non_closure_share(prediction: Prediction) -> float:
    """Return the relative uncertainty from a dependence of the losses that nothing corrects."""
    return math.hypot(*(prediction.parts.get(name, 0) for name in (VALIDATION, SIZE, NON_CLOSURE))) / prediction.events


def _source_shifts(
    predictions: Sequence[Prediction | None], total: Prediction | None
) -> list[tuple[dict[str, float], float]]:
    """Return, for each bin, what each shared source does to the log of its prediction, and its own uncertainty.

    The bins share the variations, as much non-closure as their `total` has, and half the variance of the simulation's
    spectrum. The rest is each bin's own. A single bin has only that.
    """
    n_variations = max((len(each.shifts) for each in predictions if each), default=0)
    shared = np.zeros((len(predictions), n_variations + 2))
    own = np.zeros(len(predictions))
    for index, each in enumerate(predictions):
        if each is None:
            continue
        per_event = math.log1p(each.systematic / each.events) / (each.systematic or 1)
        if len(predictions) > 1:
            # On few simulated events, much of such a shift is chance, which no other bin shares.
            real = each.simulated_events / (each.simulated_events + _EVENTS_FOR_A_SHIFT) or 1.0
            common = each.events * min(_non_closure_share(each), _non_closure_share(total)) if total else 0.0
            shared[index, : len(each.shifts)] = per_event * each.shifts * math.sqrt(real)
            shared[index, -2:] = per_event * common, per_event * each.parts.get(UNCHECKED, 0) * math.sqrt(real / 2)
        own[index] = math.sqrt(max(each.systematic**2 - shared[index] @ shared[index] / (per_event or 1) ** 2, 0))
        own[index] *= 1 / each.events if each.simulated_events else per_event
    # The same covariance needs no more sources than there are bins.
    modes, sizes, _ = np.linalg.svd(shared[:, :-2], full_matrices=False)
    sources = {f"variations_mode{number}": mode for number, mode in enumerate((modes * sizes).T, start=1)}
    sources |= {"non_closure": shared[:, -2], "simulated_spectrum": shared[:, -1]}
    return [
        ({name: float(each[index]) for name, each in sources.items() if abs(each[index]) >= _LEAST_SHIFT}, float(rest))
        for index, rest in enumerate(own)
    ]


class Likelihood:
    """Models the four regions in one or more bins, each with its plain estimate and its prediction, or None."""

    def __init__(
        self, estimates: Sequence[Estimate], predictions: Sequence[Prediction | None], total: Prediction | None = None
    ) -> None:
        self._predictions = predictions
        self.cells: list[Cell] = []
        for index, (shifts, own) in enumerate(_source_shifts(predictions, total)):
            suffix = f"_bin{index}" if len(estimates) > 1 else ""
            self.cells += _bin_cells(index, suffix, estimates[index], predictions[index], shifts, own)
        self.factors = list(dict.fromkeys(name for cell in self.cells for name in cell.factors))
        self.sources = list(dict.fromkeys(name for cell in self.cells for name in cell.shifts))
        self._observed, self._background = np.array([(cell.observed, cell.background) for cell in self.cells], float).T
        self._is_source = np.repeat([0.0, 1.0], [len(self.factors), len(self.sources)])
        self._slopes = np.zeros((len(self.cells), len(self._is_source)))  # of the log of each background
        column = {name: index for index, name in enumerate([*self.factors, *self.sources])}
        for row, cell in zip(self._slopes, self.cells, strict=True):
            for name, slope in (dict.fromkeys(cell.factors, 1.0) | dict(cell.shifts)).items():
                row[column[name]] = slope

    def _fit(self, signal: Floats | float = 0.0, used: Bools | bool = True) -> Fit:
        """Fit the `used` cells, to whose means a fixed `signal` is added, by Newton's method with halved steps."""

        def evaluate(values: Floats) -> tuple[float, Floats]:
            background = self._background * np.exp(np.clip(self._slopes @ values, -100, 100))
            terms = 2 * kl_div(self._observed, background + signal) * used
            return float(terms.sum() + self._is_source @ values**2), background

        values = np.zeros(len(self._is_source))
        deviance, background = evaluate(values)
        for _ in range(_MOST_STEPS):
            means = background + signal
            gradient = (used * background * (1 - self._observed / means)) @ self._slopes + self._is_source * values
            curvature = (self._slopes.T * (used * background**2 / means)) @ self._slopes
            step = np.linalg.solve(curvature + np.diag(self._is_source + 1e-9), gradient)
            step /= max(np.abs(self._slopes @ step).max() / 2, 1)
            while (tried := evaluate(values - step))[0] > deviance and np.abs(step).max() > 1e-12:
                step /= 2
            gain = deviance - tried[0]
            values, (deviance, background) = values - step, tried
            if gain < 1e-9:
                break
        return Fit(values, deviance)

    @cached_property
    def without_signal(self) -> Fit:
        return self._fit()

    @cached_property
    def local_significances(self) -> list[float | None]:
        """Return each bin's significance for a signal in its signal region alone. It is negative for a deficit."""
        found: list[float | None] = []
        for place, cell in enumerate(self.cells):
            if cell.channel != REGION_CHANNELS[SIGNAL_REGION]:
                continue
            if self._predictions[cell.bin] is None:
                found.append(None)
                continue
            others = self._fit(used=np.arange(len(self.cells)) != place)
            excess = cell.observed - cell.background * math.exp(self._slopes[place] @ others.values)
            found.append(math.copysign(math.sqrt(max(self.without_signal.deviance - others.deviance, 0)), excess))
        return found

    @property
    def global_significance(self) -> float | None:
        """Return the largest local significance, allowing for the number of bins that have one. It is at least 0."""
        local = [each for each in self.local_significances if each is not None]
        if not local:
            return None
        log_chance = float(log_ndtr(-max(local)))
        if log_chance < math.log(1e-9):
            return float(-ndtri_exp(log_chance + math.log(len(local))))
        return max(float(ndtri_exp(len(local) * log_ndtr(max(local)))), 0.0)

    def signal_in_best_bin(self) -> Floats:
        """Return a signal that lies in the signal region of the most significant bin alone, shaped (bins, regions)."""
        signal = np.zeros((len(self._predictions), N_REGIONS))
        signal[np.argmax([-np.inf if each is None else each for each in self.local_significances]), SIGNAL_REGION] = 1
        return signal

    def signal_per_event(self, signal: Floats) -> Floats:
        """Return what each cell gets of a `signal`, shaped (bins, regions), with one event in the signal region."""
        shares = np.maximum(signal, 0) / np.maximum(signal[:, SIGNAL_REGION], 0).sum()
        channels = {channel: region for region, channel in enumerate(REGION_CHANNELS)}
        return np.array([cell.per_event * shares[cell.bin, channels.get(cell.channel, 0)] for cell in self.cells])

    def with_signal(self, signal: Floats) -> Fit:
        """Fit the size of a `signal`, shaped (bins, regions), which is at least 0."""
        per_event = self.signal_per_event(signal)
        observed = sum(cell.observed for cell in self.cells if cell.channel == REGION_CHANNELS[SIGNAL_REGION])
        found = minimize_scalar(lambda events: self._fit(events * per_event).deviance, bounds=(0, 2 * observed + 10))
        best = self._fit(found.x * per_event)
        is_better = best.deviance < self.without_signal.deviance - 1e-6
        return Fit(best.values, best.deviance, float(found.x)) if is_better else self.without_signal

    def significance_of(self, signal: Floats) -> float:
        """Return the significance of a `signal`, shaped (bins, regions), from all bins together."""
        return math.sqrt(self.without_signal.deviance - self.with_signal(signal).deviance)
