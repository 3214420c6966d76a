"""Tries to break closure as an analyst would, by category and under cuts, and says what each region holds."""

from collections.abc import Callable

import numpy as np

from doubleae_trigger.abcd import (
    MIN_EXPECTED_EVENTS,
    Tails,
    Tally,
    Thresholds,
    Tolerance,
    closure_row,
    join_by_category,
    weights_per_category,
)
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.base.schemas import ClosureRow, RegionContent
from doubleae_trigger.design import Tolerances
from doubleae_trigger.events import SELECTIONS, Features
from doubleae_trigger.model import N_REGIONS, Core, regions
from doubleae_trigger.studies._scored import ScoredBatch

_CONTENTS: dict[str, Callable[[Features], Floats | Ints | Bools]] = {
    "MET [GeV]": lambda f: f.met,
    "HT [GeV]": lambda f: f.ht,
    "lepton pT [GeV]": lambda f: f.lepton_pt,
    "jets": lambda f: f.n_jets,
    "share with a muon": lambda f: f.n_muons > 0,
    "share with two leptons": lambda f: f.n_leptons >= 2,
    "share with an object above 200 GeV": lambda f: np.maximum.reduce([f.met, f.jet_pt, f.lepton_pt]) > 200,
}


class SelectionStress:
    """Tests closure in each category, and under each of the kinematic selections that an analyst might make.

    It keeps a bit for each selection and event, since some thresholds are known only after the pass. The `losses` that
    its methods take are those of the pass's selected events, in the same order.
    """

    def __init__(self, core: Core, tolerances: Tolerances) -> None:
        self._names = core.categories.names
        self._tolerance = Tolerance.of_rows(tolerances)
        self._bits = [[np.zeros(0, np.uint16)] * len(self._names)]

    def add(self, batch: ScoredBatch) -> None:
        """Note which of the kinematic selections each selected event passes."""
        events = batch.selected_events
        bits = np.zeros(len(events), np.uint16)
        for place, select in enumerate(SELECTIONS.values()):
            bits |= select(events.features).astype(np.uint16) << place
        self._bits.append(events.by_category(bits))

    def _count_by_pattern(self, losses: Tails, thresholds: Thresholds) -> Tally:
        """Count events by which selections they pass, in a tally shaped (categories, patterns of bits, regions)."""
        shape = (2 ** len(SELECTIONS), N_REGIONS)
        weights = weights_per_category(losses.weights, len(thresholds))
        counts = []
        for own, pair, bits, own_weights in zip(
            losses.events, thresholds, join_by_category(self._bits), weights, strict=True
        ):
            cells = bits.astype(np.intp) * N_REGIONS + regions(own[0], own[1], *pair)
            counts.append(Tally.of_cells(cells, shape, own_weights))
        return Tally.of_parts(counts)

    def categories(self, losses: Tails, thresholds: Thresholds) -> list[ClosureRow]:
        """Return the closure of each category under these thresholds."""
        counts = losses.regions(thresholds)
        return [closure_row(name, counts[category], self._tolerance) for category, name in enumerate(self._names)]

    def selections(self, losses: Tails, thresholds: Thresholds) -> list[ClosureRow]:
        """Return the closure under each kinematic selection, leaving out those that no event passes."""
        by_bits = self._count_by_pattern(losses, thresholds)
        patterns = np.arange(2 ** len(SELECTIONS))
        rows = []
        for place, name in enumerate(SELECTIONS):
            has_bit = (patterns >> place) & 1 == 1
            counts = by_bits[:, has_bit].sum(axis=1)
            if counts.squares.any():
                rows.append(closure_row(name, counts, self._tolerance))
        return rows


class RegionContents:
    """Accumulates the mean kinematics of each region's events, under the registers."""

    def __init__(self) -> None:
        self._events = Tally.zeros(N_REGIONS)
        self._sums = np.zeros((len(_CONTENTS), N_REGIONS))

    def add(self, batch: ScoredBatch) -> None:
        """Add the batch's selected events to the sums of their regions."""
        events = batch.selected_events
        self._events += Tally.of_cells(events.region, (N_REGIONS,), events.weights)
        for sums, content in zip(self._sums, _CONTENTS.values(), strict=True):
            values = content(events.features)
            sums += np.bincount(events.region, values if events.weights is None else values * events.weights, N_REGIONS)

    def result(self) -> list[RegionContent]:
        """Return each region's number of events, whether those are enough, and the mean of each quantity."""
        contents: list[RegionContent] = []
        for region in range(N_REGIONS):
            events = self._events[region]
            means = self._sums[:, region] / (events.value or 1)
            contents.append(
                {
                    "events": events.value,
                    "enough": events.effective_events >= MIN_EXPECTED_EVENTS,
                    "means": dict(zip(_CONTENTS, means.tolist(), strict=True)),
                }
            )
        return contents
