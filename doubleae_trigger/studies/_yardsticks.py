"""Sets the trigger's sensitivity at its working point beside simple cuts and a classifier that knows the signal."""

import importlib
import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    REFERENCE_EFFICIENCY,
    Tally,
    Weights,
    reachable_efficiencies,
    share,
    signal_region,
    weights_of,
    weights_per_category,
)
from doubleae_trigger.base import Floats, ordered_map, spans
from doubleae_trigger.base.schemas import HARD_OBJECT_GEV, BaselineStudy, RocPoint, Value, Yardsticks
from doubleae_trigger.events import WordFormat, Words, features, hardest_pt
from doubleae_trigger.events.readers import BATCH_EVENTS
from doubleae_trigger.model import Core, Registers
from doubleae_trigger.studies._agreement import TwinLosses
from doubleae_trigger.studies._baselines import COUNTING_CUTS, Baseline, simple_scores
from doubleae_trigger.studies._rivals import Rivals
from doubleae_trigger.studies._scored import EventBatch, ScoredBatch
from doubleae_trigger.studies._sensitivity import roc_at, roc_point
from doubleae_trigger.studies._study import CURVE_EFFICIENCIES

_LEAST_SIGNAL_EVENTS = 200  # for a classifier to learn from half of them
_MOST_TRAINING_EVENTS = 100_000


def _baseline_roc_point(
    baseline: Baseline, efficiency: float, background: Tally, scores: Any, weights: Weights
) -> RocPoint | None:
    """Return a signal's ROC point for the baseline's cut that passes the share `efficiency` of the background.

    `scores` and `weights` are the signal's. The result is None if too few background events would pass.
    """
    if not reachable_efficiencies([efficiency], background):
        return None
    passing = Tally(efficiency * background.sums, efficiency * background.squares)
    kept = baseline.kept_signal(scores, weights, passing.value)
    return roc_point(share(passing, background), share(kept, Tally.of_events(len(scores), weights)))


def _baseline_sic(
    baseline: Baseline, efficiency: float, background: Tally, scores: Any, weights: Weights
) -> Value | None:
    """Return a signal's SIC for the baseline's cut at that background efficiency, or None if events are too few."""
    point = _baseline_roc_point(baseline, efficiency, background, scores, weights)
    return point["sic"] if point else None


def sic_at(
    efficiency: float, background: Any, signal: Any, weights: tuple[Weights, Weights] = (None, None)
) -> Value | None:
    """Return the SIC of the cut on one score that passes the share `efficiency` of the background.

    `background` and `signal` are scores, and `weights` are theirs, in that order. The result is None if events are too
    few.
    """
    baseline = Baseline([signal])
    baseline.add(background, weights[0])
    return _baseline_sic(baseline, efficiency, Tally.of_events(len(background), weights[0]), signal, weights[1])


def _classifier_inputs(words: Words, form: WordFormat) -> Floats:
    """Return a row for each event, of all its words and then its kinematic summaries."""
    return np.column_stack([words.reshape(len(words), -1), *vars(features(words, form)).values()]).astype(np.float32)


@cache
def _openmp_pools() -> Any:
    """Import scikit-learn and find its OpenMP thread pools, once.

    Looking for them while another thread imports a library can deadlock.
    """
    importlib.import_module("sklearn.ensemble")
    return ThreadpoolController().select(user_api="openmp")


def _classifier_scores(trees: Any, events: Floats) -> Floats:
    """Score events with the fitted trees, a piece at a time.

    Each tree reads all the events in turn, so pieces that fit in the cache, stored by column, take half the time.
    """
    pieces = (np.asfortranarray(events[first:last], np.float64) for first, last in spans(0, len(events), BATCH_EVENTS))
    return np.concatenate([trees.decision_function(piece) for piece in pieces])


def supervised_sic(
    efficiency: float, background: Any, signal: Any, weights: tuple[Weights, Weights] = (None, None)
) -> Value | None:
    """Train boosted trees to tell this signal from the background, and return their SIC at that efficiency.

    They learn from every second event and are judged on the others. Only the judging uses `weights`. The result is None
    if events are too few.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier

    if len(signal) < _LEAST_SIGNAL_EVENTS or efficiency * (len(background) // 2) < MIN_EXPECTED_EVENTS:
        return None
    step = math.ceil(len(background) / (2 * _MOST_TRAINING_EVENTS))
    taught = (background[::2][::step], signal[::2])
    trees = HistGradientBoostingClassifier(
        learning_rate=0.08, max_iter=120, max_leaf_nodes=15, l2_regularization=10, early_stopping=False, random_state=0
    )
    judged = slice(1, None, 2)
    with _openmp_pools().limit(limits=1):  # on a busy machine, its threads spend minutes waiting for each other
        trees.fit(np.concatenate(taught), np.repeat([0, 1], [len(part) for part in taught]))
        scores = [_classifier_scores(trees, events[judged]) for events in (background, signal)]
    return sic_at(efficiency, scores[0], scores[1], (weights_of(weights[0], judged), weights_of(weights[1], judged)))


def best_simple_sic(background: ScoredBatch, signals: Sequence[ScoredBatch]) -> float | None:
    """Return the SIC at 1%, averaged over the signals, of the simple score for which that mean is highest.

    All the batches must hold selected events only.
    """
    rivals = Rivals.fit_to(background.core.form, [(background.words, background.weights)])
    means = []
    for score in simple_scores(rivals).values():
        background_scores = score(background)
        sics = [
            sic_at(REFERENCE_EFFICIENCY, background_scores, score(signal), (background.weights, signal.weights))
            for signal in signals
        ]
        values = [sic["value"] for sic in sics if sic]
        if values:
            means.append(float(np.mean(values)))
    return max(means, default=None)


class YardstickCounter:
    """Accumulates the background under the simple scores, to compare their SIC with the trigger's.

    The `signals` must hold selected events only.
    """

    def __init__(self, signals: Mapping[str, ScoredBatch], rivals: Rivals) -> None:
        self._signals = signals
        self._simple = simple_scores(rivals)
        self._scores = self._simple | COUNTING_CUTS
        self._cuts = {name: Baseline(map(score, signals.values())) for name, score in self._scores.items()}

    def add(self, batch: ScoredBatch) -> None:
        """Count the batch's selected events under each score."""
        events = batch.selected_events
        for name, score in self._scores.items():
            self._cuts[name].add(score(events), events.weights)

    def curves(self, background: Tally) -> dict[str, dict[str, BaselineStudy]]:
        """Return the ROC curve and the SIC at 1% for each signal and simple score.

        `background` counts all the events that the pass selected.
        """
        found: dict[str, dict[str, BaselineStudy]] = {name: {} for name in self._signals}
        for (name, signal), (cut, score) in product(self._signals.items(), self._simple.items()):
            point_at = partial(
                _baseline_roc_point,
                self._cuts[cut],
                background=background,
                scores=score(signal),
                weights=signal.weights,
            )
            at_1_percent = point_at(REFERENCE_EFFICIENCY)
            found[name][cut] = {
                "sic_at_1_percent": at_1_percent["sic"] if at_1_percent else None,
                "roc": list(filter(None, map(point_at, CURVE_EFFICIENCIES))),
            }
        return found

    def _supervised_sics(self, efficiency: float, form: WordFormat, kept: EventBatch) -> dict[str, Value | None]:
        """Train a classifier for each signal against the `kept` background, and return its SIC at that efficiency."""
        background = _classifier_inputs(kept.words, form)
        weights = kept.weights

        def sic(signal: ScoredBatch) -> Value | None:
            return supervised_sic(
                efficiency, background, _classifier_inputs(signal.words, form), (weights, signal.weights)
            )

        _openmp_pools()  # before the threads start
        return dict(zip(self._signals, ordered_map(sic, self._signals.values()), strict=True))

    def result(
        self,
        core: Core,
        registers: Registers,
        background: TwinLosses,
        signals: Mapping[str, TwinLosses],
        kept: EventBatch,
    ) -> dict[str, Yardsticks]:
        """Return each signal's SIC by the firmware and by every yardstick, and the share of its hard events kept.

        Every SIC is at the background efficiency that the registers give. The losses must be those of the events that
        this counter saw.
        """
        total = background.firmware.total
        efficiency = background.firmware.above(registers.thresholds).value / total.value
        kept_selected = kept[core.preselection(registers.lepton_pt_code).selects(kept.words)]
        supervised = self._supervised_sics(efficiency, core.form, kept_selected)
        single = Baseline(losses.single.events[0][0] for losses in signals.values())
        single.add(background.single.events[0][0], weights_per_category(background.single.weights, 1)[0])
        rows: dict[str, Yardsticks] = {}
        for name, signal in self._signals.items():
            point = roc_at(background.firmware, signals[name].firmware, registers.thresholds)
            sics = {
                "firmware": point["sic"] if point else None,
                "single autoencoder": _baseline_sic(
                    single, efficiency, total, signals[name].single.events[0][0], signal.weights
                ),
            }
            for cut, score in self._scores.items():
                sics[cut] = _baseline_sic(self._cuts[cut], efficiency, total, score(signal), signal.weights)
            hard = signal[hardest_pt(signal.words, core.form) > HARD_OBJECT_GEV]
            counts = hard.region_tally()
            rows[name] = {
                "sic": {**sics, "supervised": supervised[name]},
                "hard_events": len(hard),
                "hard_kept": share(signal_region(counts), counts.sum()) if counts.sum().effective_events >= 1 else None,
            }
        return rows
