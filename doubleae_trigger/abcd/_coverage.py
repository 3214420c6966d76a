"""Pseudo-experiments that test the estimate's uncertainty through the chip's own prescaler."""

import math
from dataclasses import replace

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger.abcd._estimate import Run, estimate_background
from doubleae_trigger.abcd._method import Tails
from doubleae_trigger.core._decision import Counters, Registers
from doubleae_trigger.events._layout import Ints
from doubleae_trigger.schemas._study import PseudoExperiments, Pulls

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


def pseudo_experiments(losses: Ints, registers: Registers, experiments: int = EXPERIMENTS) -> PseudoExperiments:
    """Pulls of observed minus predicted, at the online thresholds and at tighter ones.

    The two losses are drawn separately, so they are independent by construction: this tests the
    estimator, and closure tests the autoencoders.
    """
    rng, tails = np.random.default_rng(0), Tails(losses)
    online = registers.thresholds
    share1, share2 = (float(np.mean(losses[i] > online[i])) for i in range(2))
    if share1 * share2 * _MAX_EVENTS < _SIGNAL_REGION_EVENTS / 10:
        return {}
    tighter1, tighter2 = tails.pair(share1 * _TIGHTER, share2 * _TIGHTER)
    cuts = {"online": online, "tighter": (max(tighter1, online[0]), max(tighter2, online[1]))}
    mean_events = min(_SIGNAL_REGION_EVENTS / (share1 * share2), _MAX_EVENTS)
    pulls: dict[str, list[float]] = {}
    for _ in range(experiments):
        n = int(rng.poisson(mean_events))
        drawn = np.stack([row.take(rng.integers(len(row), size=n, dtype=np.uint32)) for row in losses])
        counters = Counters()
        accept = counters.decide(drawn, np.full(n, registers.lepton_pt_code, np.int16), registers).accept
        run = Run("pseudo-experiment", drawn[:, accept], registers, tuple(counters.events))
        for name, thresholds in cuts.items():
            for suffix, known in (("", run), ("_without_counters", replace(run, counts=None))):
                try:
                    estimate = estimate_background([known], thresholds)
                except InputError:
                    continue  # an empty control region; `experiments` in the result shows how often
                pull = (estimate.observed - estimate.predicted) / math.sqrt(estimate.predicted + estimate.sigma**2)
                pulls.setdefault(name + suffix, []).append(pull)
    return {"events_each": round(mean_events), "pulls": {k: _moments(v) for k, v in pulls.items() if len(v) > 1}}
