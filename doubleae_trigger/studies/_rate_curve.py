"""Signal efficiency against background rate, for the firmware and for the baselines at the same rates."""

from collections.abc import Iterable, Mapping, Sequence

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    RegionCounter,
    Tally,
    Thresholds,
    accepted_events,
    excess_factors,
    kept_shares,
    mean_factor,
    region_tally,
    share,
    signal_region,
    weights_of,
)
from doubleae_trigger.base import Bools
from doubleae_trigger.base.schemas import FIRMWARE, WORKING_POINT, AcceptedPoint, RatePoint, Value
from doubleae_trigger.model import SIGNAL_REGION, Registers
from doubleae_trigger.studies._baselines import Baseline
from doubleae_trigger.studies._columns import Columns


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
        return events.is_candidate & ~events.taken if self._pure else events.is_candidate

    def add(self, events: Columns) -> None:
        rows = self._counted(events)
        self._regions.add(*events.losses_of(rows, self._n_categories))
        for baseline, scores in zip(self._baselines.values(), events.scores, strict=True):
            baseline.add(scores[rows], weights_of(events.weights, rows))

    def _regions_of(self, signal: Columns, cut: str) -> Tally:
        losses, weights = signal.losses_of(self._counted(signal), self._n_categories)
        return region_tally(losses, self._regions.cuts[cut], weights)

    def _of_baselines(self, signal: Columns, background: Tally) -> dict[str, Value | None]:
        """Each is cut to pass that much `background`."""
        rows = self._counted(signal)
        found: dict[str, Value | None] = {}
        for (name, baseline), scores in zip(self._baselines.items(), signal.scores, strict=True):
            kept = baseline.kept(scores[rows], weights_of(signal.weights, rows), background.value)
            found[name] = share(kept, signal.total) if background.effective_events >= MIN_EXPECTED_EVENTS else None
        return found

    def _point(self, cut: str, events: Tally, input_rate_hz: float) -> RatePoint:
        background = self._regions.counts[cut]
        passing = signal_region(background)
        has_prediction = background.sum(axis=0)[1:SIGNAL_REGION].sum().effective_events >= MIN_EXPECTED_EVENTS
        point: RatePoint = {
            "name": cut,
            "events": passing.value,
            "rate_hz": rate_hz(passing, events, input_rate_hz),
            "signals": {},
            "excess": {},
        }
        for name, signal in self._signals.items():
            regions = self._regions_of(signal, cut)
            kept = share(signal_region(regions), signal.total)
            point["signals"][name] = {FIRMWARE: kept, **self._of_baselines(signal, passing)}
            excess = mean_factor(regions, excess_factors(background.sums), signal.total)
            point["excess"][name] = excess if has_prediction else None
        return point

    def points(self, cuts: Iterable[str], events: Tally, input_rate_hz: float) -> list[RatePoint]:
        """By falling rate."""
        return sorted((self._point(cut, events, input_rate_hz) for cut in cuts), key=lambda point: -point["events"])

    def accepted(self, registers: Registers, events: Tally, input_rate_hz: float) -> AcceptedPoint:
        """A plain trigger needs no control regions, and could spend their rate on a looser cut."""
        regions = self._regions.counts[WORKING_POINT]
        background = accepted_events(regions, registers)
        rate = mean_factor(regions, kept_shares(registers), events)
        in_hz: Value = {"value": rate["value"] * input_rate_hz, "sigma": rate["sigma"] * input_rate_hz}
        signals = {
            name: {
                FIRMWARE: mean_factor(self._regions_of(signal, WORKING_POINT), kept_shares(registers), signal.total),
                **self._of_baselines(signal, background),
            }
            for name, signal in self._signals.items()
        }
        return {"rate_hz": in_hz if background.effective_events >= MIN_EXPECTED_EVENTS else None, "signals": signals}
