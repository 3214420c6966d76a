"""Pseudo-experiments that test the estimate's uncertainty through the chip's own prescaler."""

import math
from dataclasses import replace

import numpy as np

from doubleae_trigger.abcd import Tails, region_counts
from doubleae_trigger.abcd.estimation import Run, estimate_background
from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import PseudoExperiments, Pulls
from doubleae_trigger.model import Counters, Registers

EXPERIMENTS = 1000
_SIGNAL_REGION_EVENTS = 150  # expected in each experiment
_MAX_EVENTS = 500_000
_TIGHTER = 0.7  # of each autoencoder's online share


def _moments(pulls: list[float]) -> Pulls:
    width = float(np.std(pulls, ddof=1))
    return {
        "experiments": len(pulls),
        "mean": {"value": float(np.mean(pulls)), "sigma": width / math.sqrt(len(pulls))},
        "width": {"value": width, "sigma": width / math.sqrt(2 * len(pulls))},
    }


def _without_weights(tails: Tails) -> Tails:
    """Events with the same spectrum of each loss in each category. How the two losses pair up is lost."""
    if tails.weights is None:
        return tails
    pairs = zip(tails.spectra, tails.sizes, strict=True)
    return Tails([np.stack([each.quantiles((np.arange(n) + 0.5) / max(n, 1)) for each in own]) for own, n in pairs])


def pseudo_experiments(tails: Tails, registers: Registers, experiments: int = EXPERIMENTS) -> PseudoExperiments:
    """Pulls of observed minus predicted, at the online thresholds and at tighter ones.

    The two losses are drawn separately within each category, so they are independent by construction:
    this tests the estimator, and closure tests the autoencoders.
    """
    rng = np.random.default_rng(0)
    tails = _without_weights(tails)
    events = tails.events
    online = registers.thresholds
    _, only1, only2, both = region_counts(events, online).sum(axis=0) / tails.n_events
    share1 = only1 + both
    share2 = only2 + both
    if share1 * share2 * _MAX_EVENTS < _SIGNAL_REGION_EVENTS / 10:
        return {}
    tighter = registers.with_thresholds(
        np.maximum(tails.passing(share1 * _TIGHTER, share2 * _TIGHTER), online).tolist()
    )
    cuts = {"online": online, "tighter": tighter.thresholds}
    mean_events = min(_SIGNAL_REGION_EVENTS / (share1 * share2), _MAX_EVENTS)
    losses = np.hstack(events).astype(np.int32)
    sizes = np.array([each.shape[1] for each in events])
    category = np.repeat(np.arange(len(sizes), dtype=np.uint8), sizes)
    starts = np.cumsum(sizes) - sizes
    pulls: dict[str, list[float]] = {}
    for _ in range(experiments):
        n = int(rng.poisson(mean_events))
        first = rng.integers(tails.n_events, size=n)
        own = category.take(first)
        second = starts.take(own) + (rng.random(n) * sizes.take(own)).astype(int)
        drawn = np.stack([losses[0].take(first), losses[1].take(second)])
        counters = Counters()
        accept = counters.decide(drawn, own, np.ones(n, bool), registers).accept
        run = Run("pseudo-experiment", drawn[:, accept], own[accept], registers, counters.events[: len(sizes)])
        for name, thresholds in cuts.items():
            for suffix, known in (("", run), ("_without_counters", replace(run, counts=None))):
                try:
                    estimate = estimate_background([known], thresholds)
                except InputError:
                    continue  # an empty control region; `experiments` in the result shows how often
                pull = (estimate.observed - estimate.predicted) / math.sqrt(estimate.predicted + estimate.sigma**2)
                pulls.setdefault(name + suffix, []).append(pull)
    return {"events_each": round(mean_events), "pulls": {k: _moments(v) for k, v in pulls.items() if len(v) > 1}}
