"""Signal efficiency against background rate, for the firmware and for the baselines at the same rates."""

from collections.abc import Iterable, Mapping, Sequence

from doubleae_trigger.abcd._ladder import RegionCounter
from doubleae_trigger.abcd._losses import Thresholds, region_tally, signal_region
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.abcd._tally import Tally, share, weights_of
from doubleae_trigger.base._arrays import Bools
from doubleae_trigger.performance._baselines import Baseline
from doubleae_trigger.performance._columns import Columns
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._trigger_review import FIRMWARE, WORKING_POINT, RatePoint


def rate_hz(passing: Tally, events: Tally, input_rate_hz: float) -> Value | None:
    if passing.effective_events < MIN_EXPECTED_EVENTS:
        return None
    found = share(passing, events)
    return {"value": found["value"] * input_rate_hz, "sigma": found["sigma"] * input_rate_hz}


class RateCurves:
    """Of the events that pass the lepton preselection, or if `pure`, of those that no other trigger takes."""

    def __init__(
        self, cuts: Mapping[str, Thresholds], signals: Mapping[str, Columns], baselines: Sequence[str], *, pure: bool
    ) -> None:
        self._signals = signals
        self._pure = pure
        self._n_categories = len(cuts[WORKING_POINT])
        self._regions = RegionCounter(cuts)
        self._baselines = {
            name: Baseline(signal.scores[row] for signal in signals.values()) for row, name in enumerate(baselines)
        }

    def _counted(self, events: Columns) -> Bools:
        return events.has_lepton & ~events.taken if self._pure else events.has_lepton

    def add(self, events: Columns) -> None:
        rows = self._counted(events)
        self._regions.add(*events.losses_of(rows, self._n_categories))
        for baseline, scores in zip(self._baselines.values(), events.scores, strict=True):
            baseline.add(scores[rows], weights_of(events.weights, rows))

    def _efficiencies(self, signal: Columns, cut: str) -> dict[str, Value | None]:
        rows = self._counted(signal)
        total = Tally.of_events(len(signal), signal.weights)
        background = signal_region(self._regions.counts[cut])
        losses, weights = signal.losses_of(rows, self._n_categories)
        kept = signal_region(region_tally(losses, self._regions.cuts[cut], weights))
        found: dict[str, Value | None] = {FIRMWARE: share(kept, total)}
        for (name, baseline), scores in zip(self._baselines.items(), signal.scores, strict=True):
            kept = baseline.kept(scores[rows], weights_of(signal.weights, rows), background.value)
            found[name] = share(kept, total) if background.effective_events >= MIN_EXPECTED_EVENTS else None
        return found

    def points(self, cuts: Iterable[str], events: Tally, input_rate_hz: float) -> list[RatePoint]:
        """By falling rate."""
        passing = {cut: signal_region(self._regions.counts[cut]) for cut in cuts}
        return [
            {
                "name": cut,
                "events": passing[cut].value,
                "rate_hz": rate_hz(passing[cut], events, input_rate_hz),
                "signals": {name: self._efficiencies(signal, cut) for name, signal in self._signals.items()},
            }
            for cut in sorted(passing, key=lambda cut: -passing[cut].value)
        ]
