"""Holds what an estimate needs to know of the reference simulation, or of other events that a run is compared with.

Calibration stores this for all selected events, without an offline cut.
"""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.events import Variation
from doubleae_trigger.model import N_REGIONS

Row = tuple[float, ...]


@dataclass(frozen=True)
class Miss:
    """Holds one measurement of non-closure, as the log of observed over predicted."""

    where: str
    value: float
    sigma: float


@dataclass(frozen=True)
class ReferenceCounts:
    """Holds the region counts of the reference simulation under one selection.

    A row of `sums`, `squares` or `varied` runs through the four regions of each category in turn.
    """

    sums: Row
    squares: Row
    varied: tuple[Row, ...]  # of a part of the events: as they are, and then under each variation
    near: tuple[Row, ...]  # the two losses above which each category's validation regions begin
    validation: tuple[Miss, ...]  # the non-closure in both validation regions, or empty

    @property
    def regions(self) -> Tally:
        """Return the counts as a tally of shape (categories, regions)."""
        return Tally(np.reshape(self.sums, (-1, N_REGIONS)), np.reshape(self.squares, (-1, N_REGIONS)))


@dataclass(frozen=True)
class ControlHistogram:
    """Holds the histogram of one variable in one control region. A value that equals an edge belongs below it."""

    variable: str
    region: int
    edges: Row
    events: float  # the number of unweighted events that would be as precise
    shares: Row
    shifts: tuple[Row, ...]  # what each variation adds to them


@dataclass(frozen=True)
class Expectation:
    """Holds what a run should look like without an offline cut: its region counts and control-region histograms."""

    cuts: str  # the thresholds and the lepton cut that it holds for
    variations: tuple[Variation, ...]
    counts: ReferenceCounts
    histograms: tuple[ControlHistogram, ...]
    cut_spread: float  # the root mean square of the log of closure under an analyst's usual cuts

    def __post_init__(self) -> None:
        counts = self.counts
        n_categories = len(counts.near)
        n_variations = len(self.variations)
        tables = [  # each with the number of rows that it needs, and their width
            ((counts.sums, counts.squares, *counts.varied), n_variations + 3, n_categories * N_REGIONS),
            (counts.near, n_categories, 2),
        ]
        for histogram in self.histograms:
            tables.append(((histogram.shares, *histogram.shifts), n_variations + 1, len(histogram.edges) + 1))
        shapes_fit = all(list(map(len, rows)) == [width] * n_rows for rows, n_rows, width in tables)
        if len(counts.validation) not in (0, 2) or not shapes_fit:
            raise ValueError("expectation has rows of the wrong length")
