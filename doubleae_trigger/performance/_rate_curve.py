"""Signal efficiency against background rate, for the firmware and for cuts on other scores at the same rates."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from doubleae_trigger.abcd._losses import Thresholds, count_above
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.base._arrays import Bools, Floats, Ints
from doubleae_trigger.performance._review_events import Columns
from doubleae_trigger.performance._sensitivity import share
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._trigger_review import FIRMWARE, WORKING_POINT, RatePoint


def rate_hz(passing: int, events: int, input_rate_hz: float) -> Value | None:
    if passing < MIN_EXPECTED_EVENTS:
        return None
    found = share(passing, events)
    return {"value": found.value * input_rate_hz, "sigma": found.sigma * input_rate_hz}


def _ranks(background: Floats, scores: Floats) -> Ints:
    """How much of the background is above each score, and how much ties with it."""
    rising = np.sort(background)
    first, end = np.searchsorted(rising, scores, "left"), np.searchsorted(rising, scores, "right")
    return np.array([len(rising) - end, end - first])


def _kinds(events: Columns) -> list[Bools]:
    """Past the lepton preselection: the pure events, and those that other triggers take."""
    return [events.has_lepton & ~events.taken, events.has_lepton & events.taken]


class RateCurves:
    """For a baseline it counts the background above each score that a signal has, which settles any cut."""

    def __init__(
        self, cuts: Mapping[str, Thresholds], signals: Mapping[str, Columns], baselines: Sequence[str]
    ) -> None:
        self._cuts, self._signals, self._baselines = cuts, signals, baselines
        self._scores = [
            np.unique(np.concatenate([[], *(signal.scores[row] for signal in signals.values())]))
            for row in range(len(baselines))
        ]
        self._passing = {cut: np.zeros(2, np.int64) for cut in cuts}  # of each kind, here and below
        self._ranks = [np.zeros((2, 2, len(scores)), np.int64) for scores in self._scores]

    def add(self, events: Columns) -> None:
        for kind, rows in enumerate(_kinds(events)):
            losses = events.losses_of(rows, len(self._cuts[WORKING_POINT]))
            for cut, thresholds in self._cuts.items():
                self._passing[cut][kind] += count_above(losses, thresholds)
            for ranks, own, scores in zip(self._ranks, events.scores, self._scores, strict=True):
                ranks[kind] += _ranks(own[rows], scores)

    def _efficiencies(self, signal: Columns, cut: str, kinds: slice) -> dict[str, Value | None]:
        """A baseline's cut passes as much background as the firmware does, with ties passing at random."""
        rows, background = np.logical_or.reduce(_kinds(signal)[kinds]), self._passing[cut][kinds].sum()
        kept = count_above(signal.losses_of(rows, len(self._cuts[cut])), self._cuts[cut])
        found: dict[str, Value | None] = {FIRMWARE: share(kept, len(rows)).entry()}
        for name, ranks, own, scores in zip(self._baselines, self._ranks, signal.scores, self._scores, strict=True):
            above, tied = ranks[kinds, :, np.searchsorted(scores, np.sort(own[rows]))].sum(axis=0)
            passing = float(np.clip((background - above) / np.maximum(tied, 1), 0, 1).sum())
            found[name] = share(passing, len(rows)).entry() if background >= MIN_EXPECTED_EVENTS else None
        return found

    def points(self, cuts: Iterable[str], events: int, input_rate_hz: float, *, pure: bool) -> list[RatePoint]:
        """By falling rate."""
        kinds = slice(1 if pure else 2)
        passing = {cut: int(self._passing[cut][kinds].sum()) for cut in cuts}
        return [
            {
                "name": cut,
                "events": passing[cut],
                "rate_hz": rate_hz(passing[cut], events, input_rate_hz),
                "signals": {name: self._efficiencies(signal, cut, kinds) for name, signal in self._signals.items()},
            }
            for cut in sorted(passing, key=lambda cut: -passing[cut])
        ]
