"""Every result of the paper for one twin, as the lists of points that evaluation.json holds."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from doubleae_trigger._design import Tolerances
from doubleae_trigger.abcd._method import (
    MIN_EXPECTED_EVENTS,
    Losses,
    Tails,
    Thresholds,
    closure,
    paper_significance,
    region_counts,
)
from doubleae_trigger.abcd._sensitivity import auc, count_above, reference_sics, share, working_point
from doubleae_trigger.events._layout import Floats
from doubleae_trigger.schemas._study import (
    ClosurePoint,
    Histogram,
    RocPoint,
    SignalStudy,
    SignificancePoint,
    SingleStudy,
    TwinResults,
    TwinSummary,
    Value,
)

EFFICIENCIES = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001)
SIGNAL_FRACTION = 0.001
_CURVE_EFFICIENCIES = tuple(np.geomspace(0.7, 1e-5, 30).tolist())
_SPLITS = (0.3, 0.4, 0.5, 0.6, 0.7)  # autoencoder 1 passes efficiency**split, and the other the rest
_MAP_SHARES = (0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005)
_PLANE_BINS = 50


def _roc(background: Losses, signal: Losses, cuts: Sequence[Sequence[float]]) -> list[RocPoint]:
    points = filter(None, (working_point(background, signal, thresholds) for thresholds in cuts))
    return [{"background": p.background.entry(), "signal": p.signal.entry(), "sic": p.sic.entry()} for p in points]


def _reachable(efficiencies: tuple[float, ...], n_events: int) -> list[float]:
    return [efficiency for efficiency in efficiencies if efficiency * n_events >= MIN_EXPECTED_EVENTS]


def _significance_over_truth(background: Losses, signal: Losses, thresholds: Sequence[float]) -> Value:
    """(N - B) / sqrt(N) with the true background for B."""
    b, passing = count_above(background, thresholds), share(count_above(signal, thresholds), signal.shape[1])
    s, s_sigma = (SIGNAL_FRACTION * background.shape[1] * x for x in (passing.value, passing.sigma))
    n = max(s + b, 1.0)
    sigma = math.hypot(s_sigma * (1 - s / (2 * n)), s * math.sqrt(b) / (2 * n)) / math.sqrt(n)
    return {"value": paper_significance(s + b, b), "sigma": sigma}


def single_study(background: Losses, signals: Mapping[str, Losses]) -> dict[str, SingleStudy]:
    """For one autoencoder alone, which has no background estimate."""
    tails = Tails(background)
    cuts = [[tails.threshold(0, e)] for e in _reachable(_CURVE_EFFICIENCIES, tails.n_events)]
    return {
        name: {
            "auc": auc(background[0], signal[0]).entry(),
            "roc": _roc(background, signal, cuts),
            "significance": [
                {"efficiency": e, "true": _significance_over_truth(background, signal, [tails.threshold(0, e)])}
                for e in _reachable(EFFICIENCIES, tails.n_events)
            ],
        }
        for name, signal in signals.items()
    }


class TwinStudy:
    def __init__(self, background: Losses, signals: Mapping[str, Losses], tolerances: Tolerances) -> None:
        self.tails, self.signals, self._tolerances = Tails(background), signals, tolerances
        self._efficiencies = _reachable(EFFICIENCIES, self.tails.n_events)
        self._diagonal = cache(self.tails.diagonal)
        self._background_counts = cache(lambda thresholds: region_counts(background, thresholds))

    def _counts(self, thresholds: Thresholds, signal: Losses | None) -> Floats:
        """Region counts, with the whole signal sample weighted down to its share of the events."""
        counts = np.array(self._background_counts(thresholds), float)
        if signal is not None:
            counts += (
                SIGNAL_FRACTION * self.tails.n_events / signal.shape[1] * np.array(region_counts(signal, thresholds))
            )
        return counts

    def _closure(self, cuts: list[tuple[float, Thresholds]], signal: Losses | None = None) -> list[ClosurePoint]:
        limits = self._tolerances.closure, self._tolerances.closure_sigmas
        return [
            {
                "efficiency": e,
                "thresholds": list(cut),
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
        return self._closure([(e, self._diagonal(e)) for e in self._efficiencies])

    def _pair_closure(self, signal: Losses | None) -> list[ClosurePoint]:
        cuts = [(e, self.tails.pair(e**split, e ** (1 - split))) for e in self._efficiencies for split in _SPLITS]
        return self._closure(cuts, signal)

    def significances(self, signal: Losses | None) -> list[SignificancePoint]:
        points = []
        for efficiency in self._efficiencies:
            thresholds = self._diagonal(efficiency)
            if (c := closure(self._counts(thresholds, signal))) and c.observed:
                sigma = c.sigma * c.predicted / math.sqrt(c.observed)
                point: SignificancePoint = {
                    "efficiency": efficiency,
                    "abcd": {"value": paper_significance(c.observed, c.predicted), "sigma": sigma},
                }
                if signal is not None:
                    point["true"] = _significance_over_truth(self.tails.losses, signal, thresholds)
                points.append(point)
        return points

    def diagonal_roc(self, signal: Losses) -> list[RocPoint]:
        cuts = [self._diagonal(e) for e in _reachable(_CURVE_EFFICIENCIES, self.tails.n_events)]
        return _roc(self.tails.losses, signal, cuts)

    def _signal(self, signal: Losses) -> SignalStudy:
        background, reachable = self.tails.losses, _reachable(_CURVE_EFFICIENCIES, self.tails.n_events)
        rocs = {
            f"ae{i + 1}": _roc(
                background[i : i + 1], signal[i : i + 1], [[self.tails.threshold(i, e)] for e in reachable]
            )
            for i in range(2)
        }
        grid = [[working_point(background, signal, self.tails.pair(a, b)) for b in _MAP_SHARES] for a in _MAP_SHARES]
        return {
            "auc": [auc(background[i], signal[i]).entry() for i in range(2)],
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
        plane = log_histogram(*(self.tails.losses * mse_per_unit))
        return {
            **self.summary(),
            "closure": self._pair_closure(None),
            "significance": self.significances(None),
            "signals": {name: self._signal(signal) for name, signal in self.signals.items()},
            "loss_plane": {
                **plane,
                "thresholds": [threshold * mse_per_unit for threshold in thresholds],
                "region_events": self._background_counts(thresholds),
            },
        }


def log_histogram(x: Losses, y: Losses) -> Histogram:
    both = np.concatenate([x, y])
    low = float(np.quantile(both[both > 0], 1e-4)) if both.any() else 1.0
    edges = np.geomspace(low, max(float(both.max()), 2 * low) * 1.001, _PLANE_BINS + 1)
    counts, _, _ = np.histogram2d(np.maximum(x, edges[0]), np.maximum(y, edges[0]), (edges, edges))
    return {"edges": edges.tolist(), "counts": counts.astype(int).tolist()}
