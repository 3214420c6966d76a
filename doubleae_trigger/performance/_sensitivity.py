"""How well losses tell a signal from the background: AUC and significance improvement."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from doubleae_trigger.abcd._losses import Categorised, Thresholds, count_above, n_events
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.schemas._checks import Value

REFERENCE_EFFICIENCY = 0.01  # where SIC is quoted


@dataclass(frozen=True)
class Measured:
    value: float
    sigma: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ± {self.sigma:.3f}"

    def entry(self) -> Value:
        return {"value": self.value, "sigma": self.sigma}


def share(passing: float, total: float) -> Measured:
    """A binomial share. Its uncertainty stays above 0 when none or all pass."""
    padded = (passing + 0.5) / (total + 1)
    return Measured(passing / total, math.sqrt(padded * (1 - padded) / total))


def _placements(values: Any, rising: Any) -> Any:
    return (np.searchsorted(rising, values, "left") + np.searchsorted(rising, values, "right")) / (2 * len(rising))


def auc(background: Any, signal: Any) -> Measured:
    """The chance that a signal event has the larger loss, ties counting half, with DeLong's uncertainty."""
    background, signal = np.sort(background), np.sort(signal)
    of_signal, of_background = _placements(signal, background), _placements(background, signal)
    return Measured(
        float(of_signal.mean()), math.sqrt(of_signal.var() / len(signal) + of_background.var() / len(background))
    )


def percentiles(tails: Tails, events: Categorised, autoencoder: int) -> Any:
    """Where each loss lies in its own category's background, in no order. These compare across categories."""
    pairs = zip(events, tails.rising, strict=True)
    return np.concatenate([_placements(np.sort(losses[autoencoder]), rising[autoencoder]) for losses, rising in pairs])


@dataclass(frozen=True)
class WorkingPoint:
    background: Measured
    signal: Measured

    @property
    def sic(self) -> Measured:
        root = math.sqrt(self.background.value)
        from_background = self.signal.value * self.background.sigma / (2 * self.background.value)
        return Measured(self.signal.value / root, math.hypot(self.signal.sigma, from_background) / root)


def working_point(background: Categorised, signal: Categorised, thresholds: Thresholds) -> WorkingPoint | None:
    """None where the background has run out."""
    if (passing := count_above(background, thresholds)) < MIN_EXPECTED_EVENTS:
        return None
    return WorkingPoint(share(passing, n_events(background)), share(count_above(signal, thresholds), n_events(signal)))


def reference_sics(background: Tails, signals: Mapping[str, Categorised]) -> dict[str, Measured]:
    """Each signal's SIC for the diagonal cut at 1%, and their mean; empty when events are too few."""
    thresholds = background.diagonal(REFERENCE_EFFICIENCY)
    points = {name: working_point(background.events, losses, thresholds) for name, losses in signals.items()}
    sics = {name: point.sic for name, point in points.items() if point}
    return {**sics, "mean": mean_of(list(sics.values()))} if sics else {}


def mean_of(values: list[Measured]) -> Measured:
    return Measured(float(np.mean([m.value for m in values])), math.hypot(*(m.sigma for m in values)) / len(values))
