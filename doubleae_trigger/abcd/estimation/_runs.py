"""Describes a run as readout gives it: the accepted events, and what its registers and counters say of the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from doubleae_trigger.abcd import Thresholds
from doubleae_trigger.base import Bools, Floats, InputError, Ints
from doubleae_trigger.model import N_REGIONS, PRESCALE_UNIT, SIGNAL_REGION, Registers, regions_by_category

LEAST_LIVE_FRACTION = 0.6  # a run that lacks more events has more likely been cut
_LEAST_CHANCE = 1e-5  # the p-value below which the regions have lost events too unevenly for dead time


@dataclass(frozen=True)
class Group:
    """Holds events whose number before the prescale is known: an online region, or one category's part of it."""

    region: int
    categories: list[int]
    rows: Ints
    total: float
    variance: float = 0.0  # of `total`, where no counter gives it exactly


@dataclass(frozen=True)
class Run:
    """Holds the accepted events of a stretch of data that was taken under one set of registers."""

    name: str
    losses: Ints
    category: Ints
    registers: Registers
    counts: Ints | None = None  # the counters: a row of four for each category, or one row for all
    selection: Bools | None = None  # an offline cut
    variables: Mapping[str, Floats] = field(default_factory=dict)
    stretches: int = 1  # of unbroken counting; the prescalers ran on between them
    working_point: str = ""  # its name, if the run states one
    doubts: tuple[str, ...] = ()  # what looked wrong with its events when they were scored
    n_scored: int = 0  # the events of its file, accepted or not

    @property
    def passes_selection(self) -> Bools:
        """Mark the events that pass the offline selection, which is all of them if there is none."""
        return np.ones(len(self.category), bool) if self.selection is None else self.selection

    @property
    def factors(self) -> Floats:
        """Return each region's prescale, as the number of events that one kept event stands for."""
        return np.divide(self.registers.prescales, PRESCALE_UNIT)

    def regions(self, thresholds: Thresholds) -> Ints:
        """Return each event's region under these thresholds."""
        return regions_by_category(self.losses, self.category, thresholds)

    @cached_property
    def online_regions(self) -> Ints:
        """Return each event's region under the thresholds that the trigger ran with."""
        return self.regions(self.registers.thresholds)

    @cached_property
    def live_fraction(self) -> float:
        """Return the share of accepted events that readout did not lose.

        Without counters it is 1, since the totals are then of the live time. Raise InputError if dead time cannot
        explain the difference between the counters and the events.
        """
        if self.counts is None:
            return 1.0
        counted = self.counts.sum(axis=0)
        kept = np.bincount(self.online_regions, minlength=N_REGIONS)
        due = counted / self.factors
        if (np.abs(due - kept) <= self.stretches).all():
            return 1.0
        live = min(float(kept.sum() / max(due.sum(), 1)), 1.0)
        # Dead time takes the same share of every region. `stretches` allows for where each prescaler stood.
        chi_squares = (kept - live * due) ** 2 / (due * live * (1 - live) + self.stretches)
        if (
            live < LEAST_LIVE_FRACTION
            or (kept > due + self.stretches).any()
            or chdtrc(N_REGIONS - 1, chi_squares.sum()) < _LEAST_CHANCE
        ):
            region = int(np.argmax(np.abs(due - kept) / (due + 1)))
            raise InputError(
                f"{self.name}: region {region} counted {counted[region]:,} events, which a prescale of "
                f"{self.factors[region]:g} does not reduce to the {kept[region]:,} accepted. Dead time may take up to "
                f"{1 - LEAST_LIVE_FRACTION:.0%}, of all regions alike; give the whole run under its own registers, "
                "and mark an offline cut with `selection=`"
            )
        return live

    @cached_property
    def groups(self) -> list[Group]:
        """Split the events into the smallest groups whose totals the counters, or else the prescales, give."""
        return list(self._split_into_groups())

    def _split_into_groups(self) -> Iterator[Group]:
        """Yield a group for each online region, or for each category's part of it if those were counted."""
        all_categories = list(range(len(self.registers.thresholds)))
        for region, factor in enumerate(self.factors):
            rows = np.flatnonzero(self.online_regions == region)
            if self.counts is None:
                # Up to factor - 1 further events were waiting in the counter when the run ended.
                yield Group(region, all_categories, rows, len(rows) * factor + (factor - 1) / 2, (factor**2 - 1) / 12)
            elif len(self.counts) == 1:
                yield Group(region, all_categories, rows, float(self.counts[0, region]))
            else:
                for category in all_categories:
                    own = rows[self.category[rows] == category]
                    yield Group(region, [category], own, float(self.counts[category, region]))

    def check(self, thresholds: Thresholds) -> None:
        """Raise InputError if the run allows no estimate at these thresholds."""
        online = self.registers
        if online.prescales[SIGNAL_REGION] != PRESCALE_UNIT or 0 in online.prescales:
            raise InputError(
                f"{self.name}: the prescales {list(online.prescales)} block a region or thin the signal region, "
                "so the run allows no estimate; leave it out"
            )
        for category, (wanted, least) in enumerate(zip(thresholds, online.thresholds, strict=True)):
            if np.less(wanted, least).any():
                which = f"thresholds of category {category}" if len(thresholds) > 1 else "thresholds"
                raise InputError(
                    f"{self.name}: {which} must be at least "
                    f"the online {least[0]} and {least[1]}, since below them the signal region was prescaled"
                )
        # Reading this property checks the counters against the events.
        self.live_fraction  # noqa: B018
        if self.counts is not None and any(len(group.rows) > group.total for group in self.groups):
            raise InputError(f"{self.name} holds more events of a category than it counted; correct category_counts")
