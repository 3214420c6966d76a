"""Every result of the paper for one twin, as the lists of points that evaluation.json holds."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from doubleae_trigger.abcd._losses import Categorised, Losses, Thresholds, count_above, n_events, region_counts
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS, closure
from doubleae_trigger.abcd._significance import paper_significance
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.design._schema import Tolerances
from doubleae_trigger.performance._plane import binned_plane
from doubleae_trigger.performance._sensitivity import auc, percentiles, reference_sics, share, working_point
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._study import (
    ClosurePoint,
    RocPoint,
    SignalStudy,
    SignificancePoint,
    SingleStudy,
    TwinResults,
    TwinSummary,
)

EFFICIENCIES = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001, 5e-5, 2e-5, 1e-5)
SIGNAL_FRACTION = 0.001
_CURVE_EFFICIENCIES = tuple(np.geomspace(0.7, 1e-5, 30).tolist())
_SPLITS = (0.3, 0.4, 0.5, 0.6, 0.7)  # autoencoder 1 passes efficiency**split, and the other the rest
_MAP_SHARES = (0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005)


def _roc(background: Categorised, signal: Categorised, cuts: Sequence[Thresholds]) -> list[RocPoint]:
    points = filter(None, (working_point(background, signal, thresholds) for thresholds in cuts))
    return [{"background": p.background.entry(), "signal": p.signal.entry(), "sic": p.sic.entry()} for p in points]


def _reachable(efficiencies: tuple[float, ...], events: int) -> list[float]:
    return [efficiency for efficiency in efficiencies if efficiency * events >= MIN_EXPECTED_EVENTS]


def _significance_over_truth(background: Categorised, signal: Categorised, thresholds: Thresholds) -> Value:
    """(N - B) / sqrt(N) with the true background for B."""
    b, passing = count_above(background, thresholds), share(count_above(signal, thresholds), n_events(signal))
    s, s_sigma = (SIGNAL_FRACTION * n_events(background) * x for x in (passing.value, passing.sigma))
    n = max(s + b, 1.0)
    sigma = math.hypot(s_sigma * (1 - s / (2 * n)), s * math.sqrt(b) / (2 * n)) / math.sqrt(n)
    return {"value": paper_significance(s + b, b), "sigma": sigma}


def single_study(background: Losses, signals: Mapping[str, Losses]) -> dict[str, SingleStudy]:
    """For one autoencoder alone, which has no background estimate."""
    tails = Tails([background])
    cuts = [tails.passing(e) for e in _reachable(_CURVE_EFFICIENCIES, tails.n_events)]
    return {
        name: {
            "auc": auc(background[0], signal[0]).entry(),
            "roc": _roc([background], [signal], cuts),
            "significance": [
                {"efficiency": e, "true": _significance_over_truth([background], [signal], tails.passing(e))}
                for e in _reachable(EFFICIENCIES, tails.n_events)
            ],
        }
        for name, signal in signals.items()
    }


class TwinStudy:
    def __init__(self, background: Categorised, signals: Mapping[str, Categorised], tolerances: Tolerances) -> None:
        self.tails, self.signals, self._tolerances = Tails(background), signals, tolerances
        self._efficiencies = _reachable(EFFICIENCIES, self.tails.n_events)
        self.diagonal = cache(self.tails.diagonal)
        self._percentiles = cache(lambda autoencoder: percentiles(self.tails, background, autoencoder))
        self._background_counts = cache(lambda thresholds: region_counts(background, thresholds))

    def _counts(self, thresholds: Thresholds, signal: Categorised | None) -> Floats:
        """Region counts, with the whole signal sample weighted down to its share of the events."""
        counts = np.array(self._background_counts(thresholds), float)
        if signal is not None:
            counts += SIGNAL_FRACTION * self.tails.n_events / n_events(signal) * region_counts(signal, thresholds)
        return counts

    def _closure(self, cuts: list[tuple[float, Thresholds]], signal: Categorised | None = None) -> list[ClosurePoint]:
        limits = self._tolerances.closure, self._tolerances.closure_sigmas
        return [
            {
                "efficiency": e,
                "thresholds": np.ravel(cut).tolist(),
                "observed": c.observed,
                "predicted": c.predicted,
                "sigma": c.sigma,
                "ratio": c.ratio,
                "closes": c.holds(*limits),
            }
            for e, cut in cuts
            if (c := closure(self._counts(cut, signal)))
        ]

    def diagonal_closure(self) -> list[ClosurePoint]:
        return self._closure([(e, self.diagonal(e)) for e in self._efficiencies])

    def _pair_closure(self, signal: Categorised | None) -> list[ClosurePoint]:
        cuts = [(e, self.tails.passing(e**split, e ** (1 - split))) for e in self._efficiencies for split in _SPLITS]
        return self._closure(cuts, signal)

    def significances(self, signal: Categorised | None) -> list[SignificancePoint]:
        points = []
        for efficiency in self._efficiencies:
            thresholds = self.diagonal(efficiency)
            if (c := closure(self._counts(thresholds, signal))) and c.observed:
                sigma = c.sigma * c.predicted / math.sqrt(c.observed)
                point: SignificancePoint = {
                    "efficiency": efficiency,
                    "abcd": {"value": paper_significance(c.observed, c.predicted), "sigma": sigma},
                }
                if signal is not None:
                    point["true"] = _significance_over_truth(self.tails.events, signal, thresholds)
                points.append(point)
        return points

    def diagonal_roc(self, signal: Categorised) -> list[RocPoint]:
        cuts = [self.diagonal(e) for e in _reachable(_CURVE_EFFICIENCIES, self.tails.n_events)]
        return _roc(self.tails.events, signal, cuts)

    def aucs(self, signal: Categorised) -> list[Value]:
        return [auc(self._percentiles(i), percentiles(self.tails, signal, i)).entry() for i in range(2)]

    def _roc_of(self, autoencoder: int, signal: Categorised) -> list[RocPoint]:
        own = slice(autoencoder, autoencoder + 1)
        both = (self.tails.passing(e, e) for e in _reachable(_CURVE_EFFICIENCIES, self.tails.n_events))
        cuts = [tuple(pair[own] for pair in thresholds) for thresholds in both]
        return _roc([losses[own] for losses in self.tails.events], [losses[own] for losses in signal], cuts)

    def _signal(self, signal: Categorised) -> SignalStudy:
        background, rocs = self.tails.events, {f"ae{i + 1}": self._roc_of(i, signal) for i in range(2)}
        grid = [[working_point(background, signal, self.tails.passing(a, b)) for b in _MAP_SHARES] for a in _MAP_SHARES]
        return {
            "auc": self.aucs(signal),
            "roc": {**rocs, "diagonal": self.diagonal_roc(signal)},
            "closure": self._pair_closure(signal),
            "significance": self.significances(signal),
            "sic_map": {"shares": _MAP_SHARES, "sic": [[p.sic.entry() if p else None for p in row] for row in grid]},
        }

    def summary(self) -> TwinSummary:
        sics = reference_sics(self.tails, self.signals)
        return {
            "diagonal_closure": self.diagonal_closure(),
            "sic_at_1_percent": {k: v.entry() for k, v in sics.items()},
        }

    def everything(self, thresholds: Thresholds, mse_per_unit: float) -> TwinResults:
        return {
            **self.summary(),
            "closure": self._pair_closure(None),
            "significance": self.significances(None),
            "signals": {name: self._signal(signal) for name, signal in self.signals.items()},
            "loss_plane": binned_plane(self.tails.events, thresholds, mse_per_unit),
        }
