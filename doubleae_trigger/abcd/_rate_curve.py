"""Signal efficiency against background rate, for the firmware and for cuts on other scores at the same rates."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from doubleae_trigger.abcd._method import MIN_EXPECTED_EVENTS, Losses, Thresholds, count_above
from doubleae_trigger.abcd._review_events import Columns
from doubleae_trigger.abcd._sensitivity import share
from doubleae_trigger.events._layout import Bools, Floats
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._trigger_review import FIRMWARE, WORKING_POINT, RatePoint


def rate_hz(passing: int, events: int, input_rate_hz: float) -> Value | None:
    if passing < MIN_EXPECTED_EVENTS:
        return None
    found = share(passing, events)
    return {"value": found.value * input_rate_hz, "sigma": found.sigma * input_rate_hz}


class _Ranks:
    """Counts the background above each score that a signal has. That settles any cut, and keeps no background."""

    def __init__(self, signals: Iterable[Floats]) -> None:
        self._scores = np.unique(np.concatenate([[], *signals]))
        self._above, self._tied = np.zeros((2, len(self._scores)), np.int64)

    def add(self, scores: Floats) -> None:
        rising = np.sort(scores)
        first, end = np.searchsorted(rising, self._scores, "left"), np.searchsorted(rising, self._scores, "right")
        self._above += len(rising) - end
        self._tied += end - first

    def passing(self, signal: Floats, background: int) -> float:
        """Under the cut that so many background events pass. Ties with it pass at random."""
        place = np.searchsorted(self._scores, np.sort(signal))
        return float(np.clip((background - self._above[place]) / np.maximum(self._tied[place], 1), 0, 1).sum())


class RateCurve:
    """Of events that pass the lepton preselection, and if `pure`, that no other trigger takes."""

    def __init__(
        self, cuts: Mapping[str, Thresholds], signals: Mapping[str, Columns], baselines: Sequence[str], *, pure: bool
    ) -> None:
        self._cuts, self._signals, self._pure = cuts, signals, pure
        self._passing = dict.fromkeys(cuts, 0)
        self._ranks = {name: _Ranks(s.scores[i] for s in signals.values()) for i, name in enumerate(baselines)}

    def _rows(self, events: Columns) -> Bools:
        return events.has_lepton & ~events.taken if self._pure else events.has_lepton

    def _counted(self, events: Columns) -> tuple[list[Losses], Floats]:
        rows = self._rows(events)
        return events.losses_of(rows, len(self._cuts[WORKING_POINT])), events.scores.compress(rows, axis=1)

    def add(self, events: Columns) -> None:
        losses, scores = self._counted(events)
        for name, thresholds in self._cuts.items():
            self._passing[name] += count_above(losses, thresholds)
        for ranks, own in zip(self._ranks.values(), scores, strict=True):
            ranks.add(own)

    def _efficiencies(self, signal: Columns, cut: str) -> dict[str, Value | None]:
        (losses, scores), events, background = self._counted(signal), len(signal.category), self._passing[cut]
        found: dict[str, Value | None] = {FIRMWARE: share(count_above(losses, self._cuts[cut]), events).entry()}
        for (name, ranks), own in zip(self._ranks.items(), scores, strict=True):
            known = background >= MIN_EXPECTED_EVENTS
            found[name] = share(ranks.passing(own, background), events).entry() if known else None
        return found

    def points(self, cuts: Iterable[str], events: int, input_rate_hz: float) -> list[RatePoint]:
        """By falling rate."""
        return [
            {
                "name": cut,
                "events": self._passing[cut],
                "rate_hz": rate_hz(self._passing[cut], events, input_rate_hz),
                "signals": {name: self._efficiencies(signal, cut) for name, signal in self._signals.items()},
            }
            for cut in sorted(cuts, key=lambda cut: -self._passing[cut])
        ]
