"""The trigger's sensitivity at its working point, beside simple cuts and a classifier that knows the signal."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger.abcd._losses import core_losses, count_above, n_events
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.core._decision import Registers
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.events._features import Features, features, hardest_pt
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words
from doubleae_trigger.performance._agreement import TwinLosses
from doubleae_trigger.performance._sensitivity import Measured, WorkingPoint, share, working_point
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._stress import HARD_OBJECT_GEV, Yardsticks

_LEAST_SIGNAL_EVENTS = 200  # for a classifier to learn from half of them
_MOST_TRAINING_EVENTS = 100_000
_CUTS: dict[str, Callable[[Features], Any]] = {
    "HT": lambda f: f.ht,
    "leptons": lambda f: f.n_leptons,
    "objects": lambda f: f.n_leptons + f.n_jets,
}


def sic_at(efficiency: float, background: Any, signal: Any) -> Measured | None:
    """Of a cut on one score. Events that tie with the cut pass at random, as a prescale would have them."""
    if (wanted := efficiency * len(background)) < MIN_EXPECTED_EVENTS:
        return None
    cut = np.partition(background, place := len(background) - int(np.ceil(wanted)))[place]
    of_ties = (wanted - np.count_nonzero(background > cut)) / np.count_nonzero(background == cut)
    passing = np.count_nonzero(signal > cut) + of_ties * np.count_nonzero(signal == cut)
    return WorkingPoint(share(wanted, len(background)), share(float(passing), len(signal))).sic


def cut_values(words: Words, form: WordFormat) -> Floats:
    """A row for each of the simple cuts."""
    found = features(words, form)
    return np.array([value(found) for value in _CUTS.values()], np.float32)


def _columns(words: Words, form: WordFormat) -> Any:
    return np.column_stack([words.reshape(len(words), -1), *vars(features(words, form)).values()]).astype(np.float32)


def supervised_sic(efficiency: float, background: Any, signal: Any) -> Measured | None:
    """Boosted trees learn from every second event of each, and are judged on the others."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    if len(signal) < _LEAST_SIGNAL_EVENTS or efficiency * (len(background) // 2) < MIN_EXPECTED_EVENTS:
        return None
    taught = background[::2][:: -(-len(background) // (2 * _MOST_TRAINING_EVENTS))], signal[::2]
    trees = HistGradientBoostingClassifier(
        learning_rate=0.08, max_iter=120, max_leaf_nodes=15, l2_regularization=10, early_stopping=False, random_state=0
    )
    with threadpool_limits(1, "openmp"):  # on a busy machine, its threads spend minutes waiting for each other
        trees.fit(np.concatenate(taught), np.repeat([0, 1], [len(part) for part in taught]))
        return sic_at(efficiency, *(trees.decision_function(events[1::2]) for events in (background, signal)))


def _hard_share(core: Core, registers: Registers, words: Words) -> tuple[int, Value | None]:
    hard = words[hardest_pt(words, core.form) > HARD_OBJECT_GEV]
    kept = count_above(core_losses(core, hard), registers.thresholds)
    return len(hard), share(kept, len(hard)).entry() if len(hard) else None


def yardsticks(
    core: Core,
    registers: Registers,
    background: tuple[Words, Floats, TwinLosses],
    signals: Mapping[str, tuple[Words, TwinLosses]],
) -> dict[str, Yardsticks]:
    """All at the background efficiency that the registers give.

    The background is the words of a fair part of it, and the `cut_values` and the losses of all.
    """
    (words, values, losses), form = background, core.form
    efficiency = count_above(losses.firmware, registers.thresholds) / n_events(losses.firmware)
    columns, rows = _columns(words, form), dict[str, Yardsticks]()
    for name, (signal, of_signal) in signals.items():
        point, own = working_point(losses.firmware, of_signal.firmware, registers.thresholds), cut_values(signal, form)
        sics = {
            "firmware": point.sic if point else None,
            "single autoencoder": sic_at(efficiency, losses.single[0], of_signal.single[0]),
            **{cut: sic_at(efficiency, values[row], own[row]) for row, cut in enumerate(_CUTS)},
            "supervised": supervised_sic(efficiency, columns, _columns(signal, form)),
        }
        hard_events, hard_kept = _hard_share(core, registers, signal)
        rows[name] = {
            "sic": {method: sic.entry() if sic else None for method, sic in sics.items()},
            "hard_events": hard_events,
            "hard_kept": hard_kept,
        }
    return rows
