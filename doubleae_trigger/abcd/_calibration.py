"""Thresholds for a wanted efficiency or rate, and prescales for a wanted precision."""

import math
from dataclasses import dataclass, field

import numpy as np

from doubleae_trigger.abcd._losses import signal_region
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.abcd._reference import Expectation
from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base import Floats, InputError, log
from doubleae_trigger.design import Design, Trigger
from doubleae_trigger.events import WordFormat
from doubleae_trigger.model import PRESCALE_UNIT, SIGNAL_REGION, BackgroundFile, Registers

MAX_EFFICIENCY = 0.25
ENOUGH_EVENTS = 3 * MIN_EXPECTED_EVENTS  # above a cut; with fewer, its share is known to no better than 18%
_FLOOD = 3.0  # times the rate that the same efficiency takes if the losses are independent
_MAX_MISS = 0.5  # of the asked efficiency, where ties leave no threshold nearer


@dataclass(frozen=True)
class Origin:
    """What a calibration was made from."""

    registers: Registers  # as calibrated, so that an edit shows
    files: tuple[BackgroundFile, ...]  # none for the shipped sample
    splits: tuple[str, ...]
    halved: bool  # whether files that training never saw kept every second event out
    replaced_others: bool = False  # whether the project has had other registers before
    is_known: bool = True  # if not, the files and splits only name the records of these registers

    @property
    def simulated(self) -> bool:
        return all(file.simulated for file in self.files)


def kept_shares(registers: Registers) -> Floats:
    """Of each region's events, on average over the prescalers' phases."""
    return np.array([PRESCALE_UNIT / prescale if prescale else 0.0 for prescale in registers.prescales])


def accepted_events(regions: Tally, registers: Registers) -> Tally:
    """Of counts whose last axis is the regions."""
    return regions.scaled(kept_shares(registers)).sum()


@dataclass(frozen=True)
class RegionCounts:
    """How many events some registers put in each region, and the rates that follow from that."""

    registers: Registers
    events: int  # of weighted events, all counts are those of plain ones that give the same rate and uncertainty
    region_events: tuple[int, ...]  # selected events only
    input_rate_hz: float
    category_events: tuple[tuple[int, ...], ...] = ()  # region_events of each category, where there are several

    @classmethod
    def counted(cls, registers: Registers, events: float, regions: Tally, input_rate_hz: float) -> "RegionCounts":
        """`events` is the weight of all, and `regions` is (categories, regions) of the selected ones."""
        if_plain = accepted_events(Tally.counted(regions.sums), registers).variance
        weight = accepted_events(regions, registers).variance / if_plain if regions.is_weighted and if_plain > 0 else 1
        counts = regions.as_events(weight)
        rows = tuple(map(tuple, counts.tolist())) if len(counts) > 1 else ()
        totals = tuple(counts.sum(axis=0).tolist())
        return cls(registers, round(events / weight), totals, input_rate_hz, category_events=rows)

    @property
    def efficiency(self) -> float:
        return self.region_events[SIGNAL_REGION] / max(sum(self.region_events), 1)

    @property
    def kept_events(self) -> list[float]:
        return list((self.region_events * kept_shares(self.registers)).tolist())

    @property
    def accepted_share(self) -> float:
        return sum(self.kept_events) / self.events

    @property
    def rate_hz(self) -> float:
        return self.input_rate_hz * self.accepted_share

    @property
    def relative_rate_sigma(self) -> float:
        """From the finite number of calibration events."""
        pairs = zip(self.kept_events, self.region_events, strict=True)
        variance = sum(kept**2 / events for kept, events in pairs if events)
        return math.sqrt(variance) / sum(self.kept_events) if variance else 0.0

    @property
    def precision_ratio(self) -> float:
        *controls, signal = self.kept_events
        return math.sqrt(signal * sum(1 / kept for kept in controls))


@dataclass(frozen=True)
class Calibration(RegionCounts):
    """A working point: registers with their counts, and with what they were made from."""

    origin: Origin = field(kw_only=True)
    trigger: Trigger | None = None  # the design's table when it was made, where that is known
    expectation: Expectation | None = None  # of a run, by the events of `origin`


def lepton_pt_code(trigger: Trigger, form: WordFormat) -> int:
    register, lsb_gev = form.lepton_pt
    if (code := round(trigger.lepton_pt_gev / lsb_gev)) > register.max_code:
        raise InputError("design.toml: trigger.lepton_pt_gev is above the largest pT word; lower it")
    return code


def kept_events(controls: list[float], signal: float, precision_ratio: float) -> list[float]:
    """The fewest events of each control region with sum(1 / kept) = precision_ratio**2 / signal.

    Equal numbers are cheapest. A region with too few is kept whole, and the others make up for it.
    This treats the prescale as a random sample, as it is for any selection made offline.
    """
    variance = precision_ratio**2 / signal
    kept = list(controls)
    order = np.argsort(controls)
    for done, region in enumerate(order):
        if variance > 0:
            kept[region] = min(controls[region], (len(order) - done) / variance)
        variance -= 1 / kept[region]
    return kept


def _planned_share(efficiency: float, precision_ratio: float) -> float:
    """Of the selected events that are accepted, if the losses are independent."""
    share = math.sqrt(efficiency)
    controls = [(1 - share) ** 2, share * (1 - share), share * (1 - share)]
    return efficiency + sum(kept_events(controls, efficiency, precision_ratio))


def planned_rate_hz(calibration: Calibration, precision_ratio: float) -> float:
    """Return the rate that the calibration's own counts call for, whatever its registers say now."""
    *controls, signal = map(float, calibration.region_events)
    events = signal + sum(kept_events(controls, signal, precision_ratio))
    return calibration.input_rate_hz * events / calibration.events


def flood(calibration: Calibration, precision_ratio: float) -> str:
    """Why these registers would accept far more than their efficiency calls for, or "" if they would not.

    Where the losses move together, regions 1 and 2 run empty, and no prescale can give the wanted precision.
    """
    planned_events = sum(calibration.region_events) * _planned_share(calibration.efficiency, precision_ratio)
    planned_hz = calibration.input_rate_hz * planned_events / calibration.events
    if calibration.rate_hz <= _FLOOD * planned_hz:
        return ""
    _, only1, only2, both = calibration.region_events
    return (
        f"the registers would accept {calibration.rate_hz:,.0f} Hz, where an efficiency of "
        f"{calibration.efficiency:.3g} should take {planned_hz:,.0f} Hz: the two losses move together, and leave only "
        f"{only1:,} and {only2:,} events in regions 1 and 2 beside {both:,} in the signal region"
    )


def efficiency_for_rate(rate_hz: float, selected_rate_hz: float, precision_ratio: float) -> float:
    if not 0 < rate_hz < selected_rate_hz:
        raise InputError(
            f"the rate must be above 0 and below the {selected_rate_hz:g} Hz of selected events, not {rate_hz:g}; "
            "change it, or trigger.input_rate_hz in design.toml"
        )
    low = 1e-15
    high = MAX_EFFICIENCY
    while high > low * 1.0001:
        middle = math.sqrt(low * high)
        if selected_rate_hz * _planned_share(middle, precision_ratio) < rate_hz:
            low = middle
        else:
            high = middle
    return high


def check_enough_events(selected: int, efficiency: float) -> None:
    if not 0 < efficiency <= MAX_EFFICIENCY:
        raise InputError(f"the efficiency must be above 0 and at most {MAX_EFFICIENCY}, not {efficiency:g}")
    if selected * efficiency < MIN_EXPECTED_EVENTS:
        raise InputError(
            f"too few events for an efficiency of {efficiency:.3g}: {selected:,} pass the lepton preselection, and "
            f"{MIN_EXPECTED_EVENTS / efficiency:,.0f} are needed; give more, raise the efficiency, "
            "or lower trigger.lepton_pt_gev in design.toml"
        )


def share_factors(selected: list[int], trigger: Trigger) -> list[float]:
    """Each category's share of passing events, over what it would be at equal efficiency."""
    if not trigger.rate_shares:
        return [1.0] * len(selected)
    pairs = zip(trigger.rate_shares, selected, strict=True)
    return [math.sqrt(share / sum(trigger.rate_shares) * sum(selected) / max(events, 1)) for share, events in pairs]


def _own_passing(selected: list[int], efficiency: float, trigger: Trigger) -> Floats:
    return np.asarray(math.sqrt(efficiency) * np.multiply(selected, share_factors(selected, trigger)))


def _lenders(selected: list[int], efficiency: float, design: Design) -> list[int]:
    """A run has its own pile-up, so it may leave the categories of other pile-up next to empty."""
    if design.trigger.rate_shares:
        return list(range(len(selected)))
    return design.categories.nearest_in_towers(_own_passing(selected, efficiency, design.trigger) >= ENOUGH_EVENTS)


def passing_events(selected: list[int], efficiency: float, design: Design) -> Floats:
    """How many events lie above a threshold of each category, among those that it is set on."""
    return _own_passing(selected, efficiency, design.trigger)[_lenders(selected, efficiency, design)]


def check_categories(selected: list[int], efficiency: float, design: Design) -> None:
    """Each category's thresholds must rest on enough events, and leave it control regions."""
    passing = passing_events(selected, efficiency, design)
    categories = design.categories
    if len(selected) > 1 and passing[rarest := int(passing.argmin())] < MIN_EXPECTED_EVENTS:
        raise InputError(
            f"category {rarest} ({categories.names[rarest]}) has too few events: {passing[rarest]:.1f} of its "
            f"{selected[rarest]:,} would pass a threshold at an efficiency of {efficiency:.3g}, and "
            f"{MIN_EXPECTED_EVENTS} are needed; give more events, or {categories.merging(rarest, selected)}"
        )
    efficiencies = (passing / np.take(selected, _lenders(selected, efficiency, design))) ** 2
    if efficiencies[loosest := int(efficiencies.argmax())] > MAX_EFFICIENCY * 1.0001:
        raise InputError(
            f"design.toml: trigger.rate_shares asks for {efficiencies[loosest]:.0%} of category {loosest} "
            f"({categories.names[loosest]}), and the limit is {MAX_EFFICIENCY:.0%}; lower its share or the efficiency"
        )


def calibrate_registers(
    tails: Tails, events: float, efficiency: float, design: Design, lepton_code: int
) -> RegionCounts:
    """`tails` holds the losses of the selected events, and `events` is the weight of all."""
    trigger = design.trigger
    selected = tails.sizes
    check_enough_events(tails.n_events, efficiency)
    check_categories(selected, efficiency, design)
    lenders = _lenders(selected, efficiency, design)
    names = design.categories.names
    if borrowers := [name for category, name in enumerate(names) if lenders[category] != category]:
        log.warning("too few events have %s, so a neighbour's thresholds stand in there", " or ".join(borrowers))
    thresholds = tails.borrowing(lenders).diagonal(efficiency, share_factors(selected, trigger))
    by_category = tails.regions(thresholds)
    *controls, signal = counts = by_category.sum(axis=0).sums.tolist()
    if by_category.is_weighted and (worth := signal_region(by_category).effective_events) < MIN_EXPECTED_EVENTS:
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
    if (largest := max(prescales)) >= 2**design.firmware.prescale_bits:
        raise InputError(
            f"a prescale of {largest / PRESCALE_UNIT:g} needs {largest.bit_length()} bits; "
            "raise firmware.prescale_bits in design.toml, or the efficiency"
        )
    registers = Registers(0, 0, (*prescales, PRESCALE_UNIT), lepton_code).with_thresholds(thresholds)
    return RegionCounts.counted(registers, events, by_category, trigger.input_rate_hz)
