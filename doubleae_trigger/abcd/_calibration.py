"""Finds the thresholds for a wanted efficiency or rate, and the prescales for a wanted precision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from doubleae_trigger.abcd._losses import signal_region
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.abcd._reference import Expectation
from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base import Floats, InputError, log
from doubleae_trigger.design import Design, Trigger
from doubleae_trigger.events import WordFormat
from doubleae_trigger.model import N_REGIONS, PRESCALE_UNIT, SIGNAL_REGION, BackgroundFile, Registers

MAX_EFFICIENCY = 0.25
ENOUGH_EVENTS = 3 * MIN_EXPECTED_EVENTS  # above a cut; with fewer, its share is known to no better than 18%
_FLOOD_FACTOR = 3.0  # times the rate that the same efficiency takes if the losses are independent
_MAX_MISS = 0.5  # of the asked efficiency, where ties leave no threshold nearer


@dataclass(frozen=True)
class Origin:
    """Records which events a calibration was made from, and the registers that it gave."""

    registers: Registers  # as calibrated, so that an edit shows
    files: tuple[BackgroundFile, ...]  # none for the shipped sample
    splits: tuple[str, ...]
    halved: bool  # whether files that training never saw kept every second event out
    replaced_others: bool = False  # whether the project had other registers before, of which it has no record
    is_known: bool = True  # if not, the files and splits only name the records of these registers

    @property
    def is_simulated(self) -> bool:
        """Say whether all of the calibration's events are simulated, as those of the shipped sample are."""
        return all(file.simulated for file in self.files)


@dataclass(frozen=True)
class Target:
    """Holds what a calibration was asked for.

    The efficiency sets the thresholds, or without one the rate does. The prescales are those given, or else those that
    meet a rate given beside the efficiency, or else those that trigger.precision_ratio calls for.
    """

    efficiency: float | None = None
    rate_hz: float | None = None
    prescales: tuple[float, ...] = ()  # the factors of regions 0 to 2

    @property
    def sets_the_prescales(self) -> bool:
        return bool(self.prescales) or (self.efficiency is not None and self.rate_hz is not None)

    def __str__(self) -> str:
        parts = [f"an efficiency of {self.efficiency:.3g}"] if self.efficiency is not None else []
        if self.rate_hz is not None:
            parts.append(f"a rate of {self.rate_hz:g} Hz")
        if self.prescales:
            parts.append("prescales of {:g}, {:g} and {:g}".format(*self.prescales))
        return " with ".join(parts)


def kept_shares(registers: Registers) -> Floats:
    """Return the share of each region's events that its prescaler keeps, on average over the prescaler's phases."""
    return np.array([PRESCALE_UNIT / prescale if prescale else 0.0 for prescale in registers.prescales])


def accepted_events(regions: Tally, registers: Registers) -> Tally:
    """Sum the events that the prescales are expected to keep, from counts whose last axis is the regions."""
    return regions.scaled_by(kept_shares(registers)).sum()


@dataclass(frozen=True)
class RegionCounts:
    """Holds how many events some registers put in each region, and gives the rates that follow from that."""

    registers: Registers
    events: int  # weighted events are counted, here and below, as plain ones of the same rate and uncertainty
    region_events: tuple[int, ...]  # selected events only
    input_rate_hz: float
    category_events: tuple[tuple[int, ...], ...] = ()  # region_events of each category, where there are several

    @classmethod
    def of_tally(cls, registers: Registers, events: float, regions: Tally, input_rate_hz: float) -> "RegionCounts":
        """Express counts that may be weighted as whole events that give the same rate and uncertainty.

        `events` is the weight of all events. `regions` counts the selected ones, shaped (categories, regions).
        """
        plain_variance = accepted_events(Tally.of_plain_counts(regions.sums), registers).variance
        weight: float = 1
        if regions.is_weighted and plain_variance > 0:
            weight = accepted_events(regions, registers).variance / plain_variance
        counts = regions.as_events(weight)
        rows = tuple(map(tuple, counts.tolist())) if len(counts) > 1 else ()
        totals = tuple(counts.sum(axis=0).tolist())
        return cls(registers, round(events / weight), totals, input_rate_hz, category_events=rows)

    @property
    def efficiency(self) -> float:
        """Return the signal region's share of the selected events."""
        return self.region_events[SIGNAL_REGION] / max(sum(self.region_events), 1)

    @property
    def kept_events(self) -> list[float]:
        """Return the number of events in each region that its prescale is expected to keep."""
        return list((self.region_events * kept_shares(self.registers)).tolist())

    @property
    def accepted_share(self) -> float:
        """Return the share of all input events that the trigger accepts, after the prescales."""
        return sum(self.kept_events) / self.events

    @property
    def rate_hz(self) -> float:
        """Return the rate of accepted events, in all four regions together."""
        return self.input_rate_hz * self.accepted_share

    @property
    def signal_rate_hz(self) -> float:
        """Return the rate of the signal region, before any prescale."""
        return self.input_rate_hz * self.region_events[SIGNAL_REGION] / self.events

    @property
    def relative_rate_sigma(self) -> float:
        """Return the relative uncertainty of the total accepted rate, from the finite number of calibration events."""
        pairs = zip(self.kept_events, self.region_events, strict=True)
        variance = sum(kept**2 / events for kept, events in pairs if events)
        return math.sqrt(variance) / sum(self.kept_events) if variance else 0.0

    @property
    def precision_ratio(self) -> float:
        """Return the uncertainty of a prediction from kept events, over that of the signal region's count."""
        *controls, signal = self.kept_events
        return math.sqrt(signal * sum(1 / kept for kept in controls))


@dataclass(frozen=True)
class Calibration(RegionCounts):
    """Holds a working point: its registers, their region counts, and the events that they were set on."""

    origin: Origin = field(kw_only=True)
    trigger: Trigger | None = None  # the design's table when it was made, where that is known
    expectation: Expectation | None = None  # what the events of `origin` say that a run should look like
    target: Target | None = None  # None where that is not known
    # These three are given when it is stored. Earlier releases stored neither a date nor a number.
    name: str = ""
    date: str = ""
    number: int = 0  # counts the project's working points

    @property
    def is_edited(self) -> bool:
        """Say whether the registers have been changed since they were calibrated."""
        return self.registers != self.origin.registers

    @property
    def label(self) -> str:
        """Return the working point's name, and say if its registers have been edited since."""
        return f"{self.name}, edited" if self.is_edited else self.name

    def with_prescales(self, prescales: Sequence[int]) -> "Calibration":
        """Return the working point as if it had been calibrated to these four prescale registers."""
        registers = replace(self.registers, prescales=tuple(prescales))
        return replace(self, registers=registers, origin=replace(self.origin, registers=registers))


def lepton_pt_code(trigger: Trigger, form: WordFormat) -> int:
    """Convert trigger.lepton_pt_gev to the value of its register. Raise InputError if it does not fit."""
    register, lsb_gev = form.lepton_pt
    code = round(trigger.lepton_pt_gev / lsb_gev)
    if code > register.max_code:
        raise InputError("design.toml: trigger.lepton_pt_gev is above the largest pT word; lower it")
    return code


def kept_events(controls: list[float], signal: float, precision_ratio: float) -> list[float]:
    """Return the fewest events to keep of each control region, for sum(1 / kept) = precision_ratio**2 / signal.

    Equal numbers are cheapest. A region with too few is kept whole, and the others make up for it. This treats the
    prescale as a random sample, as it is for any selection made offline.
    """
    variance = precision_ratio**2 / signal
    kept = list(controls)
    order = np.argsort(controls)
    for done, region in enumerate(order):
        if variance > 0:
            kept[region] = min(controls[region], (len(order) - done) / variance)
        variance -= 1 / kept[region]
    return kept


def prescales_for_rate(counts: RegionCounts, rate_hz: float) -> tuple[int, ...]:
    """Return the prescale registers that accept `rate_hz` in all, with the signal region kept whole.

    Raise InputError if there are none. Each control region keeps as many events as the others, or else all its own.
    """
    controls = counts.region_events[:SIGNAL_REGION]
    least_hz, most_hz = counts.signal_rate_hz, counts.input_rate_hz * sum(counts.region_events) / counts.events
    if not least_hz < rate_hz <= most_hz:
        raise InputError(
            f"at this efficiency the signal region takes {least_hz:.4g} Hz and all four regions {most_hz:.4g} Hz, "
            f"so no prescales give {rate_hz:g} Hz; ask for another rate or efficiency"
        )
    left = (rate_hz - least_hz) * counts.events / counts.input_rate_hz
    prescales = [PRESCALE_UNIT] * N_REGIONS
    for done, region in enumerate(np.argsort(controls)):
        kept = min(controls[region], left / (len(controls) - done))
        prescales[region] = math.ceil(round(PRESCALE_UNIT * controls[region] / kept, 6)) if kept else PRESCALE_UNIT
        left -= kept
    return tuple(prescales)


def check_prescales_fit(prescales: Sequence[int], design: Design) -> None:
    """Raise InputError if a prescale does not fit its register."""
    largest = max(prescales)
    if largest >= 2**design.firmware.prescale_bits:
        raise InputError(
            f"a prescale of {largest / PRESCALE_UNIT:g} needs {largest.bit_length()} bits; "
            "raise firmware.prescale_bits in design.toml, or ask for more events"
        )


def _planned_accepted_share(efficiency: float, precision_ratio: float) -> float:
    """Return the share of the selected events that all four regions would accept, if the losses were independent."""
    share = math.sqrt(efficiency)
    controls = [(1 - share) ** 2, share * (1 - share), share * (1 - share)]
    return efficiency + sum(kept_events(controls, efficiency, precision_ratio))


def planned_rate_hz(calibration: Calibration, precision_ratio: float) -> float:
    """Return the rate that the calibration's own counts and target call for, whatever its registers say now."""
    if calibration.target and calibration.target.sets_the_prescales:
        return replace(calibration, registers=calibration.origin.registers).rate_hz
    *controls, signal = map(float, calibration.region_events)
    events = signal + sum(kept_events(controls, signal, precision_ratio))
    return calibration.input_rate_hz * events / calibration.events


def flood_problem(calibration: Calibration, precision_ratio: float) -> str:
    """Explain why these registers would accept far more than their efficiency calls for, or return "" if they do not.

    Where the losses move together, regions 1 and 2 run empty, and no prescale can give the wanted precision.
    """
    planned_events = sum(calibration.region_events) * _planned_accepted_share(calibration.efficiency, precision_ratio)
    planned_hz = calibration.input_rate_hz * planned_events / calibration.events
    if calibration.rate_hz <= _FLOOD_FACTOR * planned_hz:
        return ""
    _, only1, only2, both = calibration.region_events
    return (
        f"the registers would accept {calibration.rate_hz:,.0f} Hz, where an efficiency of "
        f"{calibration.efficiency:.3g} should take {planned_hz:,.0f} Hz: the two losses move together, and leave only "
        f"{only1:,} and {only2:,} events in regions 1 and 2 beside {both:,} in the signal region"
    )


def efficiency_for_rate(rate_hz: float, selected_rate_hz: float, precision_ratio: float) -> float:
    """Find the efficiency at which the trigger would accept `rate_hz` in all, if the losses were independent."""
    if not 0 < rate_hz < selected_rate_hz:
        raise InputError(
            f"the rate must be above 0 and below the {selected_rate_hz:g} Hz of selected events, not {rate_hz:g}; "
            "change it, or trigger.input_rate_hz in design.toml"
        )
    low = 1e-15
    high = MAX_EFFICIENCY
    while high > low * 1.0001:
        middle = math.sqrt(low * high)
        if selected_rate_hz * _planned_accepted_share(middle, precision_ratio) < rate_hz:
            low = middle
        else:
            high = middle
    return high


def check_enough_events(selected: int, efficiency: float) -> None:
    """Raise InputError if the efficiency is out of range, or leaves too few `selected` events in the signal region."""
    if not 0 < efficiency <= MAX_EFFICIENCY:
        raise InputError(f"the efficiency must be above 0 and at most {MAX_EFFICIENCY}, not {efficiency:g}")
    if selected * efficiency < MIN_EXPECTED_EVENTS:
        raise InputError(
            f"too few events for an efficiency of {efficiency:.3g}: {selected:,} pass the lepton preselection, and "
            f"{MIN_EXPECTED_EVENTS / efficiency:,.0f} are needed; give more, raise the efficiency, "
            "or lower trigger.lepton_pt_gev in design.toml"
        )


def share_factors(selected: list[int], trigger: Trigger) -> list[float]:
    """Return the factor by which trigger.rate_shares scales each category's share of events above a threshold.

    `selected` counts each category's events. Without rate shares all have the same efficiency, and every factor is 1.
    """
    if not trigger.rate_shares:
        return [1.0] * len(selected)
    pairs = zip(trigger.rate_shares, selected, strict=True)
    return [math.sqrt(share / sum(trigger.rate_shares) * sum(selected) / max(events, 1)) for share, events in pairs]


def _own_passing_events(selected: list[int], efficiency: float, trigger: Trigger) -> Floats:
    """Return how many of each category's own events would lie above one threshold at this efficiency."""
    return np.asarray(math.sqrt(efficiency) * np.multiply(selected, share_factors(selected, trigger)))


def _threshold_lenders(selected: list[int], efficiency: float, design: Design) -> list[int]:
    """Return, for each category, the category on whose events its thresholds are set.

    That is itself, unless it has too few events and a neighbour in the tower count has enough. A run has its own
    pile-up, so it may leave the categories of other pile-up next to empty. With trigger.rate_shares, none borrows.
    """
    if design.trigger.rate_shares:
        return list(range(len(selected)))
    return design.categories.nearest_in_towers(
        _own_passing_events(selected, efficiency, design.trigger) >= ENOUGH_EVENTS
    )


def passing_events(selected: list[int], efficiency: float, design: Design) -> Floats:
    """Return how many events lie above one threshold of each category, among the events that it is set on."""
    return _own_passing_events(selected, efficiency, design.trigger)[_threshold_lenders(selected, efficiency, design)]


def check_categories(selected: list[int], efficiency: float, design: Design) -> None:
    """Raise InputError unless each category's thresholds rest on enough events, and leave it control regions."""
    passing = passing_events(selected, efficiency, design)
    categories = design.categories
    rarest = int(passing.argmin())
    if len(selected) > 1 and passing[rarest] < MIN_EXPECTED_EVENTS:
        raise InputError(
            f"category {rarest} ({categories.names[rarest]}) has too few events: {passing[rarest]:.1f} of its "
            f"{selected[rarest]:,} would pass a threshold at an efficiency of {efficiency:.3g}, and "
            f"{MIN_EXPECTED_EVENTS} are needed; give more events, or {categories.merge_advice(rarest, selected)}"
        )
    efficiencies = (passing / np.take(selected, _threshold_lenders(selected, efficiency, design))) ** 2
    loosest = int(efficiencies.argmax())
    if efficiencies[loosest] > MAX_EFFICIENCY * 1.0001:
        raise InputError(
            f"design.toml: trigger.rate_shares asks for {efficiencies[loosest]:.0%} of category {loosest} "
            f"({categories.names[loosest]}), and the limit is {MAX_EFFICIENCY:.0%}; lower its share or the efficiency"
        )


def calibrate_registers(
    tails: Tails, events: float, efficiency: float, design: Design, lepton_code: int
) -> RegionCounts:
    """Choose the thresholds and prescales for an efficiency, and return the registers with their region counts.

    `tails` holds the losses of the selected events, and `events` is the weight of all events, selected or not.
    """
    trigger = design.trigger
    selected = tails.sizes
    check_enough_events(tails.n_events, efficiency)
    check_categories(selected, efficiency, design)
    lenders = _threshold_lenders(selected, efficiency, design)
    names = design.categories.names
    if borrowers := [name for category, name in enumerate(names) if lenders[category] != category]:
        log.warning("too few events have %s, so a neighbour's thresholds stand in there", " or ".join(borrowers))
    thresholds = tails.with_lenders(lenders).diagonal(efficiency, share_factors(selected, trigger))
    by_category = tails.regions(thresholds)
    counts = by_category.sum(axis=0).sums.tolist()
    *controls, signal = counts
    worth = signal_region(by_category).effective_events
    if by_category.is_weighted and worth < MIN_EXPECTED_EVENTS:
        raise InputError(
            f"too few events for an efficiency of {efficiency:.3g}: with their weights, the signal region is worth "
            f"{worth:.1f}, and {MIN_EXPECTED_EVENTS} are needed; give more, or raise the efficiency"
        )
    if min(counts) <= 0 or abs(signal / (efficiency * tails.total.value) - 1) > _MAX_MISS:
        raise InputError(
            f"no thresholds give an efficiency near {efficiency:.3g} with events in every region (the nearest give "
            f"{counts}): the losses tie or move together; ask for another efficiency, or train on events like these"
        )
    kept = kept_events([float(n) for n in controls], signal, trigger.precision_ratio)
    # Rounded down, so that no region keeps fewer events than the precision needs.
    prescales = [
        max(int(PRESCALE_UNIT * total / wanted), PRESCALE_UNIT) for total, wanted in zip(controls, kept, strict=True)
    ]
    check_prescales_fit(prescales, design)
    registers = Registers(0, 0, (*prescales, PRESCALE_UNIT), lepton_code).with_thresholds(thresholds)
    return RegionCounts.of_tally(registers, events, by_category, trigger.input_rate_hz)
