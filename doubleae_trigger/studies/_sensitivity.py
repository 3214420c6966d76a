"""Measures how well losses tell a signal from the background, by AUC and by significance improvement (SIC)."""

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
    """Return the weighted mean of the values, and the variance of that mean."""
    if weights is None:
        return float(values.mean()), float(values.var()) / len(values)
    shares = weights / weights.sum(dtype=np.float64)
    mean = float(shares @ values)
    return mean, float(np.square(shares * (values - mean)).sum())


def auc(background: Spectrum, signal: Spectrum) -> Value:
    """Return the area under the ROC curve, with DeLong's uncertainty.

    That is the chance that a signal event scores higher than a background event, with ties counting half.
    """
    area, from_signal = _mean_and_its_variance(background.percentiles(signal.rising), signal.weights)
    _, from_background = _mean_and_its_variance(signal.percentiles(background.rising), background.weights)
    return {"value": area, "sigma": math.sqrt(from_signal + from_background)}


def percentiles(background: Tails, events: Tails, autoencoder: int) -> Spectrum:
    """Return where one autoencoder's loss of each of the `events` lies in the background of its own category.

    The result holds a percentile from 0 to 1 for each event. Unlike losses, these can be compared across categories.
    """
    values = []
    weights = []
    for losses, own, theirs in zip(events.events, events.spectra, background.spectra, strict=True):
        if losses.size:
            values.append(theirs[autoencoder].percentiles(own[autoencoder].rising))
            weights.append((losses.shape[1], own[autoencoder].weights))
    return Spectrum(np.concatenate(values), joined_weights(weights))


def roc_point(background: Value, signal: Value) -> RocPoint:
    """Return the background and signal efficiencies, with the significance improvement that they give."""
    root = math.sqrt(background["value"])
    from_background = signal["value"] * background["sigma"] / (2 * background["value"])
    sic: Value = {"value": signal["value"] / root, "sigma": math.hypot(signal["sigma"], from_background) / root}
    return {"background": background, "signal": signal, "sic": sic}


def roc_at(background: Tails, signal: Tails, thresholds: Thresholds) -> RocPoint | None:
    """Return the efficiencies and the SIC of these thresholds, or None if too few background events pass."""
    passing = background.above(thresholds)
    if passing.effective_events < MIN_EXPECTED_EVENTS:
        return None
    return roc_point(share(passing, background.total), share(signal.above(thresholds), signal.total))


def reference_sics(background: Tails, signals: Mapping[str, Tails]) -> dict[str, Value]:
    """Return each signal's SIC for the diagonal cut that passes 1% of the background, and their mean.

    The result is empty if there are too few events.
    """
    thresholds = background.diagonal(REFERENCE_EFFICIENCY)
    points = {name: roc_at(background, signal, thresholds) for name, signal in signals.items()}
    sics = {name: point["sic"] for name, point in points.items() if point}
    if not sics:
        return {}
    mean = float(np.mean([sic["value"] for sic in sics.values()]))
    sigma = math.hypot(*(sic["sigma"] for sic in sics.values())) / len(sics)
    return {**sics, "mean": {"value": mean, "sigma": sigma}}
