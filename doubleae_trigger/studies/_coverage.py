"""Runs pseudo-experiments through the chip's own prescaler, to test the estimate's uncertainty."""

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
_TIGHTER = 0.7  # the tighter thresholds pass this fraction of what each online threshold passes


def _summarise_pulls(pulls: list[float]) -> Pulls:
    """Return the mean and the width of the pulls, each with its uncertainty."""
    width = float(np.std(pulls, ddof=1))
    return {
        "experiments": len(pulls),
        "mean": {"value": float(np.mean(pulls)), "sigma": width / math.sqrt(len(pulls))},
        "width": {"value": width, "sigma": width / math.sqrt(2 * len(pulls))},
    }


def _without_weights(tails: Tails) -> Tails:
    """Replace weighted events by unweighted ones with the same spectrum of each loss in each category.

    How the two losses pair up is lost.
    """
    if tails.weights is None:
        return tails
    pairs = zip(tails.spectra, tails.sizes, strict=True)
    return Tails([np.stack([each.quantiles((np.arange(n) + 0.5) / max(n, 1)) for each in own]) for own, n in pairs])


def pseudo_experiments(tails: Tails, registers: Registers, experiments: int = EXPERIMENTS) -> PseudoExperiments:
    """Measure the pulls of observed minus predicted, at the online thresholds and at tighter ones.

    The two losses are drawn separately within each category, so they are independent by construction: this tests the
    estimator, and closure tests the autoencoders. The result is empty if the signal region is too rare to fill.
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
    tighter_thresholds = np.maximum(tails.passing(share1 * _TIGHTER, share2 * _TIGHTER), online)
    tighter = registers.with_thresholds(tighter_thresholds.tolist())
    cuts = {"online": online, "tighter": tighter.thresholds}
    mean_events = min(_SIGNAL_REGION_EVENTS / (share1 * share2), _MAX_EVENTS)
    losses = np.hstack(events).astype(np.int32)
    sizes = np.array([each.shape[1] for each in events])
    category = np.repeat(np.arange(len(sizes), dtype=np.uint8), sizes)
    starts = np.cumsum(sizes) - sizes
    pulls: dict[str, list[float]] = {}
    for _ in range(experiments):
        n = int(rng.poisson(mean_events))
        # The first loss comes from any event, and the second from another event of the same category.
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
                pull = (estimate.observed_events - estimate.predicted_events) / math.sqrt(
                    estimate.predicted_events + estimate.sigma**2
                )
                pulls.setdefault(name + suffix, []).append(pull)
    summaries = {name: _summarise_pulls(values) for name, values in pulls.items() if len(values) > 1}
    return {"events_each": round(mean_events), "pulls": summaries}
