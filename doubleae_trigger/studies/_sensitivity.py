"""How well losses tell a signal from the background: AUC and significance improvement."""

import math
from collections.abc import Mapping

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    REFERENCE_EFFICIENCY,
    Spectrum,
    Tails,
    Thresholds,
    Weights,
    joined_weights,
    share,
)
from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import RocPoint, Value


def _mean_and_its_variance(values: Floats, weights: Weights) -> tuple[float, float]:
    if weights is None:
        return float(values.mean()), float(values.var()) / len(values)
    shares = weights / weights.sum(dtype=np.float64)
    mean = float(shares @ values)
    return mean, float(np.square(shares * (values - mean)).sum())


def auc(background: Spectrum, signal: Spectrum) -> Value:
    """The chance that a signal event has the larger score, ties counting half, with DeLong's uncertainty."""
    area, from_signal = _mean_and_its_variance(background.percentiles(signal.rising), signal.weights)
    _, from_background = _mean_and_its_variance(signal.percentiles(background.rising), background.weights)
    return {"value": area, "sigma": math.sqrt(from_signal + from_background)}


def percentiles(background: Tails, events: Tails, autoencoder: int) -> Spectrum:
    """Where each loss of `events` lies in its own category's background. These compare across categories."""
    values = []
    weights = []
    for losses, own, theirs in zip(events.events, events.spectra, background.spectra, strict=True):
        if losses.size:
            values.append(theirs[autoencoder].percentiles(own[autoencoder].rising))
            weights.append((losses.shape[1], own[autoencoder].weights))
    return Spectrum(np.concatenate(values), joined_weights(weights))


def roc_point(background: Value, signal: Value) -> RocPoint:
    """The two efficiencies, and the significance improvement that they give."""
    root = math.sqrt(background["value"])
    from_background = signal["value"] * background["sigma"] / (2 * background["value"])
    sic: Value = {"value": signal["value"] / root, "sigma": math.hypot(signal["sigma"], from_background) / root}
    return {"background": background, "signal": signal, "sic": sic}


def roc_at(background: Tails, signal: Tails, thresholds: Thresholds) -> RocPoint | None:
    """None where the background has run out."""
    passing = background.above(thresholds)
    if passing.effective_events < MIN_EXPECTED_EVENTS:
        return None
    return roc_point(share(passing, background.total), share(signal.above(thresholds), signal.total))


def reference_sics(background: Tails, signals: Mapping[str, Tails]) -> dict[str, Value]:
    """Each signal's SIC for the diagonal cut at 1%, and their mean; empty when events are too few."""
    thresholds = background.diagonal(REFERENCE_EFFICIENCY)
    points = {name: roc_at(background, signal, thresholds) for name, signal in signals.items()}
    sics = {name: point["sic"] for name, point in points.items() if point}
    if not sics:
        return {}
    mean = float(np.mean([sic["value"] for sic in sics.values()]))
    sigma = math.hypot(*(sic["sigma"] for sic in sics.values())) / len(sics)
    return {**sics, "mean": {"value": mean, "sigma": sigma}}
