"""Works out every result of the paper for one twin, as the lists of points that evaluation.json holds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from doubleae_trigger.abcd import (
    EFFICIENCIES,
    Tails,
    Tally,
    Thresholds,
    Tolerance,
    closure,
    paper_significance,
    reachable_efficiencies,
    share,
)
from doubleae_trigger.base.schemas import (
    ClosurePoint,
    RocPoint,
    SignalStudy,
    SignificancePoint,
    SingleStudy,
    TwinResults,
    TwinSummary,
    Value,
)
from doubleae_trigger.design import Tolerances
from doubleae_trigger.studies._plane import binned_plane
from doubleae_trigger.studies._sensitivity import auc, percentiles, reference_sics, roc_at

SIGNAL_FRACTION = 0.001
CURVE_EFFICIENCIES = tuple(np.geomspace(0.7, 1e-5, 30).tolist())
_SPLITS = (0.3, 0.4, 0.5, 0.6, 0.7)  # autoencoder 1 passes efficiency**split, and the other the rest
_MAP_SHARES = (0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005)


def _roc_curve(background: Tails, signal: Tails, cuts: Iterable[Thresholds]) -> list[RocPoint]:
    """Return a ROC point for each of the cuts that passes enough background events."""
    return list(filter(None, (roc_at(background, signal, thresholds) for thresholds in cuts)))


def _significance_over_truth(background: Tails, signal: Tails, thresholds: Thresholds) -> Value:
    """Return (N - B) / sqrt(N) with `SIGNAL_FRACTION` of a signal added, and the true background for B."""
    b = background.above(thresholds)
    passing = share(signal.above(thresholds), signal.total)
    s = SIGNAL_FRACTION * background.total.value * passing["value"]
    s_sigma = SIGNAL_FRACTION * background.total.value * passing["sigma"]
    n = max(s + b.value, background.total.variance / background.total.value)  # at least one event
    sigma = math.hypot(s_sigma * (1 - s / (2 * n)), s * math.sqrt(b.variance) / (2 * n)) / math.sqrt(n)
    return {"value": paper_significance(s + b.value, b.value), "sigma": sigma}


def single_study(background: Tails, signals: Mapping[str, Tails]) -> dict[str, SingleStudy]:
    """Return each signal's AUC, ROC curve and significances for the single autoencoder.

    That autoencoder has no categories and no background estimate.
    """
    cuts = [background.passing(e) for e in reachable_efficiencies(CURVE_EFFICIENCIES, background.total)]
    return {
        name: {
            "auc": auc(background.spectra[0][0], signal.spectra[0][0]),
            "roc": _roc_curve(background, signal, cuts),
            "significance": [
                {"efficiency": e, "true": _significance_over_truth(background, signal, background.passing(e))}
                for e in reachable_efficiencies(EFFICIENCIES, background.total)
            ],
        }
        for name, signal in signals.items()
    }


def _cut_on_one_loss(thresholds: Thresholds, autoencoder: int) -> Thresholds:
    """Keep one autoencoder's thresholds, and put the other's below every loss so that they cut nothing."""
    return tuple((pair[0], -1) if autoencoder == 0 else (-1, pair[1]) for pair in thresholds)


class TwinStudy:
    """Measures closure, ROC curves and significances from the losses of one twin, float or firmware."""

    def __init__(self, background: Tails, signals: Mapping[str, Tails], tolerances: Tolerances) -> None:
        self.background = background
        self.signals = signals
        self._tolerance = Tolerance.of_total(tolerances)
        self._efficiencies = reachable_efficiencies(EFFICIENCIES, background.total)
        self._curve_efficiencies = reachable_efficiencies(CURVE_EFFICIENCIES, background.total)
        self._percentiles = cache(lambda autoencoder: percentiles(background, background, autoencoder))
        self._background_counts = cache(background.regions)
        self._passing = cache(background.passing)

    def _region_counts(self, thresholds: Thresholds, signal: Tails | None) -> Tally:
        """Count the background in each region, with `SIGNAL_FRACTION` of the `signal` mixed in if one is given."""
        counts = self._background_counts(thresholds)
        if signal is None:
            return counts
        factor = SIGNAL_FRACTION * self.background.total.value / signal.total.value
        # The added signal stands for events of the same data, and so fluctuates as they do.
        weight = self.background.total.variance / self.background.total.value
        added = factor * signal.regions(thresholds).sums
        return counts + Tally(added, weight * added)

    def _closure_points(self, cuts: list[tuple[float, Thresholds]], signal: Tails | None = None) -> list[ClosurePoint]:
        """Return the closure at each (efficiency, thresholds) that has enough events, with any `signal` mixed in."""
        points = []
        for efficiency, thresholds in cuts:
            if found := closure(self._region_counts(thresholds, signal)):
                points.append(found.point(efficiency, thresholds, self._tolerance))
        return points

    def _pair_closure(self, signal: Tails | None) -> list[ClosurePoint]:
        """Return the closure at each efficiency, for several ways of sharing it between the two autoencoders."""
        cuts = [
            (efficiency, self._passing(efficiency**split, efficiency ** (1 - split)))
            for efficiency in self._efficiencies
            for split in _SPLITS
        ]
        return self._closure_points(cuts, signal)

    def _significances(self, signal: Tails | None) -> list[SignificancePoint]:
        """Return the significance of the excess over the ABCD prediction, for the diagonal cut at each efficiency.

        With a `signal` mixed in, each point also has the significance over the true background.
        """
        points = []
        for efficiency in self._efficiencies:
            thresholds = self.background.diagonal(efficiency)
            found = closure(self._region_counts(thresholds, signal))
            if found is None or found.observed <= 0:
                continue
            sigma = found.sigma * found.predicted / math.sqrt(found.observed)
            point: SignificancePoint = {
                "efficiency": efficiency,
                "abcd": {"value": paper_significance(found.observed, found.predicted), "sigma": sigma},
            }
            if signal is not None:
                point["true"] = _significance_over_truth(self.background, signal, thresholds)
            points.append(point)
        return points

    def diagonal_roc(self, signal: Tails) -> list[RocPoint]:
        """Return a signal's ROC curve for the diagonal cut, whose two thresholds pass equal shares of background."""
        return _roc_curve(self.background, signal, map(self.background.diagonal, self._curve_efficiencies))

    def aucs(self, signal: Tails) -> list[Value]:
        """Return each autoencoder's AUC for a signal, with every loss ranked within its own category."""
        return [auc(self._percentiles(i), percentiles(self.background, signal, i)) for i in range(2)]

    def _one_loss_roc(self, autoencoder: int, signal: Tails) -> list[RocPoint]:
        """Return a signal's ROC curve for a cut on one autoencoder's loss alone."""
        cuts = (_cut_on_one_loss(self._passing(e, e), autoencoder) for e in self._curve_efficiencies)
        return _roc_curve(self.background, signal, cuts)

    def _study_signal(self, signal: Tails) -> SignalStudy:
        """Return one signal's AUCs, ROC curves, closure, significances, and map of SIC over both thresholds."""
        rocs = {f"ae{i + 1}": self._one_loss_roc(i, signal) for i in range(2)}
        grid = [[roc_at(self.background, signal, self._passing(a, b)) for b in _MAP_SHARES] for a in _MAP_SHARES]
        sics = [[point["sic"] if point else None for point in row] for row in grid]
        return {
            "auc": self.aucs(signal),
            "roc": {**rocs, "diagonal": self.diagonal_roc(signal)},
            "closure": self._pair_closure(signal),
            "significance": self._significances(signal),
            "sic_map": {"shares": _MAP_SHARES, "sic": sics},
        }

    def summary(self) -> TwinSummary:
        """Return the closure of the diagonal cut at each efficiency, and each signal's SIC at 1%."""
        return {
            "diagonal_closure": self._closure_points([(e, self.background.diagonal(e)) for e in self._efficiencies]),
            "sic_at_1_percent": reference_sics(self.background, self.signals),
        }

    def all_results(self, thresholds: Thresholds, loss_scales: Sequence[float]) -> TwinResults:
        """Return all the results of this twin. `thresholds` and `loss_scales` are needed only for the loss plane."""
        return {
            **self.summary(),
            "closure": self._pair_closure(None),
            "significance": self._significances(None),
            "signals": {name: self._study_signal(signal) for name, signal in self.signals.items()},
            "loss_plane": binned_plane(self.background, thresholds, loss_scales),
        }
