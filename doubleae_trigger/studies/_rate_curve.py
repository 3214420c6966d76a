"""Measures signal efficiency against background rate, for the firmware and for the baselines at the same rates."""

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
    """Return the rate of the `passing` share of all `events`, or None if too few pass to tell."""
    if passing.effective_events < MIN_EXPECTED_EVENTS:
        return None
    found = share(passing, events)
    return {"value": found["value"] * input_rate_hz, "sigma": found["sigma"] * input_rate_hz}


class RateCurves:
    """Accumulates the background's rate under each cut, and gives each signal's efficiency at that rate.

    It counts the events that pass the lepton cut, or if `pure`, only those of them that no other trigger takes.
    """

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

    def _eligible_rows(self, events: Columns) -> Bools:
        """Mark the events that pass the lepton cut and, for pure rates, that no other trigger takes."""
        return events.is_candidate & ~events.taken if self._pure else events.is_candidate

    def add(self, events: Columns) -> None:
        """Count background events in the regions of each cut, and by each baseline's score."""
        rows = self._eligible_rows(events)
        self._regions.add(*events.losses_of(rows, self._n_categories))
        for baseline, scores in zip(self._baselines.values(), events.scores, strict=True):
            baseline.add(scores[rows], weights_of(events.weights, rows))

    def _count_by_region(self, signal: Columns, cut: str) -> Tally:
        """Count a signal's eligible events in each category and region, under the named cut."""
        losses, weights = signal.losses_of(self._eligible_rows(signal), self._n_categories)
        return region_tally(losses, self._regions.cuts[cut], weights)

    def _baseline_efficiencies(self, signal: Columns, background: Tally) -> dict[str, Value | None]:
        """Return the share of a signal that each baseline keeps, when it is cut to pass that much `background`.

        The shares are None if that background has too few events.
        """
        rows = self._eligible_rows(signal)
        found: dict[str, Value | None] = {}
        for (name, baseline), scores in zip(self._baselines.items(), signal.scores, strict=True):
            kept = baseline.kept_signal(scores[rows], weights_of(signal.weights, rows), background.value)
            found[name] = share(kept, signal.total) if background.effective_events >= MIN_EXPECTED_EVENTS else None
        return found

    def _rate_point(self, cut: str, events: Tally, input_rate_hz: float) -> RatePoint:
        """Return one cut's background rate, and the share of each signal that the firmware and the baselines keep.

        A signal's excess is the share that is kept, less what the signal adds to the prediction.
        """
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
            regions = self._count_by_region(signal, cut)
            kept = share(signal_region(regions), signal.total)
            point["signals"][name] = {FIRMWARE: kept, **self._baseline_efficiencies(signal, passing)}
            excess = mean_factor(regions, excess_factors(background.sums), signal.total)
            point["excess"][name] = excess if has_prediction else None
        return point

    def points(self, cuts: Iterable[str], events: Tally, input_rate_hz: float) -> list[RatePoint]:
        """Return the rate and the signal efficiencies of each cut, in order of falling rate."""
        return sorted(
            (self._rate_point(cut, events, input_rate_hz) for cut in cuts), key=lambda point: -point["events"]
        )

    def accepted_point(self, registers: Registers, events: Tally, input_rate_hz: float) -> AcceptedPoint:
        """Return the rate and the signal efficiencies of all that the core accepts, control regions included.

        The baselines are cut at that whole rate, since a plain trigger needs no control regions and could spend their
        rate on a looser cut.
        """
        regions = self._regions.counts[WORKING_POINT]
        background = accepted_events(regions, registers)
        rate = mean_factor(regions, kept_shares(registers), events)
        in_hz: Value = {"value": rate["value"] * input_rate_hz, "sigma": rate["sigma"] * input_rate_hz}
        signals = {
            name: {
                FIRMWARE: mean_factor(
                    self._count_by_region(signal, WORKING_POINT), kept_shares(registers), signal.total
                ),
                **self._baseline_efficiencies(signal, background),
            }
            for name, signal in self._signals.items()
        }
        return {"rate_hz": in_hz if background.effective_events >= MIN_EXPECTED_EVENTS else None, "signals": signals}
