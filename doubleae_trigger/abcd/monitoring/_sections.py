"""Holds the counts that our wrappers, or the Global Trigger, latch at the end of each luminosity section."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.model import N_REGIONS, PRESCALE_UNIT

_LISTED_RANGES = 8
SECTION_SECONDS = 23.31  # CMS's 2**18 orbits
_ALL_CROSSINGS_HZ = 40.08e6
_MOST_COLLISIONS_HZ = 32e6  # no filling scheme of the LHC has more than 2,808 of an orbit's 3,564 bunches


def ranges_text(ranges: list[tuple[int, int]]) -> str:
    """Write ranges of sections as "3, 7 to 9". Beyond the first few, say only how many more there are."""
    listed = [str(first) if first == last else f"{first} to {last}" for first, last in ranges[:_LISTED_RANGES]]
    text = ", ".join(listed)
    return f"{text} and {len(ranges) - len(listed)} more" if len(ranges) > len(listed) else text


@dataclass(frozen=True)
class Sections:
    """Holds the latched counts of one run's luminosity sections, in rising order."""

    name: str  # of the files and the run, for messages
    run: str | None
    number: Ints
    seconds: Floats  # NaN where the file does not say
    counts: Ints  # (sections, categories, regions). The Global Trigger counts all categories as one
    # Each of these is None where the file lacks it.
    events: Ints | None = None
    accepted: Ints | None = None
    commits: Ints | None = None
    prescales: Ints | None = None  # (sections, regions), in the unit of our registers

    def __getitem__(self, rows: Ints | slice) -> "Sections":
        """Return only the sections in these rows."""
        arrays: dict[str, Any] = {key: each[rows] for key, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)

    @property
    def missing(self) -> list[tuple[int, int]]:
        """Return the first and the last number of each gap in the sections."""
        gaps = np.flatnonzero(np.diff(self.number) > 1)
        return [(int(self.number[i]) + 1, int(self.number[i + 1]) - 1) for i in gaps]

    @property
    def has_new_registers(self) -> Bools:
        """Mark the sections in which new registers were committed, so that they may mix two sets.

        Nothing tells whether that happened in the first section, which is never marked.
        """
        if self.commits is None:
            return np.zeros(len(self.number), bool)
        return np.asarray(np.diff(self.commits, prepend=self.commits[0]) != 0)

    def by_prescales(self) -> list["Sections"]:
        """Cut the run wherever its stated prescales change. The Global Trigger changes them only between sections."""
        if self.prescales is None:
            return [self]
        changes = np.flatnonzero(np.diff(self.prescales, axis=0).any(axis=1)) + 1
        return [self[rows] for rows in np.split(np.arange(len(self.number)), changes)]

    def accepted_under(self, prescales: Sequence[int] | Ints) -> Floats:
        """Return the events that each section would accept under four prescale registers, or a row of four for each."""
        registers = np.asarray(prescales)
        shares = np.divide(PRESCALE_UNIT, registers, out=np.zeros(registers.shape), where=registers > 0)
        return np.asarray((self.counts.sum(axis=1) * shares).sum(axis=1))

    def could_have_had(self, prescales: Sequence[int]) -> bool:
        """Say whether these prescale registers give the count of accepted events, or else are among those stated."""
        if self.prescales is not None and self.accepted is None:
            return bool((self.prescales == prescales).all(axis=1).any())
        slack = N_REGIONS * (len(self.missing) + 1)  # for where each prescaler stood
        return self.accepted is not None and abs((self.accepted_under(prescales) - self.accepted).sum()) <= slack

    def empty_crossings_warning(self, section_seconds: float = SECTION_SECONDS) -> str:
        """Return a warning if the regions seem to count empty crossings, and otherwise ""."""
        seconds = np.nan_to_num(self.seconds, nan=section_seconds)
        input_hz = _ALL_CROSSINGS_HZ if self.events is None else np.median(self.events / seconds)
        sees_every_crossing = abs(input_hz / _ALL_CROSSINGS_HZ - 1) < 0.02
        selected_hz = np.median(self.counts.sum(axis=(1, 2)) / seconds)
        if not sees_every_crossing or selected_hz < _MOST_COLLISIONS_HZ:
            return ""
        return (
            f"{self.name} has an input of 40 MHz, and its regions count {selected_hz / 1e6:.1f} MHz, more than the LHC "
            "collides. So they count empty crossings, which swell region 0 and make the prediction too low. Hold "
            "`valid` at 0 for empty bunches, or raise menu.least_pt_gev in design.toml and train again."
        )

    def stretches(self) -> list[slice]:
        """Return the stretches of rows between changes of the registers, without the sections of those changes."""
        changes = np.flatnonzero(self.has_new_registers).tolist()
        limits = zip([-1, *changes], [*changes, len(self.number)], strict=True)
        return [slice(before + 1, after) for before, after in limits if after > before + 1]
