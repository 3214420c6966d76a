"""What an estimate needs to know of the events that it compares a run with. Calibration stores it for the total."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.events import Variation
from doubleae_trigger.model import N_REGIONS

Row = tuple[float, ...]


@dataclass(frozen=True)
class Miss:
    """The log of observed over predicted."""

    where: str
    value: float
    sigma: float


@dataclass(frozen=True)
class ReferenceCounts:
    """Under one selection. Each row runs through the four regions of each category."""

    sums: Row
    squares: Row
    varied: tuple[Row, ...]  # of a part of the events: as they are, and then under each variation
    near: tuple[Row, ...]  # each category's losses from which on its validation regions begin
    validation: tuple[Miss, ...]  # in both of those, or empty

    @property
    def regions(self) -> Tally:
        return Tally(np.reshape(self.sums, (-1, N_REGIONS)), np.reshape(self.squares, (-1, N_REGIONS)))


@dataclass(frozen=True)
class ControlHistogram:
    """Of one variable in one control region. A value that equals an edge belongs below it."""

    variable: str
    region: int
    edges: Row
    events: float  # as many plain ones would be as precise
    shares: Row
    shifts: tuple[Row, ...]  # what each variation adds to them


@dataclass(frozen=True)
class Expectation:
    """Of all selected events."""

    cuts: str  # the thresholds and the lepton cut that it holds for
    variations: tuple[Variation, ...]
    counts: ReferenceCounts
    histograms: tuple[ControlHistogram, ...]
    cut_spread: float  # the root mean square of the log of closure under an analyst's usual cuts

    def __post_init__(self) -> None:
        counts, n_variations = self.counts, len(self.variations)
        tables = [
            ((counts.sums, counts.squares, *counts.varied), n_variations + 3, len(counts.near) * N_REGIONS),
            (counts.near, len(counts.near), 2),
            *(((each.shares, *each.shifts), n_variations + 1, len(each.edges) + 1) for each in self.histograms),
        ]
        if len(counts.validation) not in (0, 2) or any(
            list(map(len, rows)) != [width] * n for rows, n, width in tables
        ):
            raise ValueError("expectation has rows of the wrong length")
