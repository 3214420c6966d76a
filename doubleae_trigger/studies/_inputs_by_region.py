"""Shows what the twin looks at: each input's distribution in each region, and its part in each loss there."""

import numpy as np

from doubleae_trigger.abcd import MIN_EXPECTED_EVENTS, Spectrum, Tally
from doubleae_trigger.base import Ints
from doubleae_trigger.base.schemas import InputInRegion, InputPortrait
from doubleae_trigger.model import N_REGIONS, Core
from doubleae_trigger.studies._kept import KeptEvents
from doubleae_trigger.studies._scored import ScoredBatch

_MOST_EVENTS = 20_000  # of each region
_SHARES_ABOVE = np.array([1, 0.99, 0.95, *np.arange(0.9, 0.1, -0.1), *np.geomspace(0.1, 0.001, 11)])


def _region_or_unselected(batch: ScoredBatch) -> Ints:
    """Return each event's region, or a number past the last region if it is not selected."""
    return np.where(batch.is_selected, batch.region, N_REGIONS)


class InputsByRegion:
    """Keeps a sample of each region's events, and describes the networks' inputs in it."""

    def __init__(self, n_events: int) -> None:
        self._kept = KeptEvents(n_events, (_MOST_EVENTS,) * (N_REGIONS + 1), _region_or_unselected)

    def add(self, batch: ScoredBatch) -> None:
        """Keep some of the batch's events."""
        self._kept.add(batch)

    def _describe(self, core: Core, region: int) -> list[InputInRegion | None]:
        """Describe every input in the events of one region, or give None for each if those are too few."""
        events = self._kept.of_kind(region)
        if Tally.of_events(len(events), events.weights).effective_events < MIN_EXPECTED_EVENTS:
            return [None] * core.n_inputs
        sources = core.preprocessing.sources
        parts = np.average(core.loss_parts(events.words), axis=1, weights=events.weights)
        shares_of_loss = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-9)
        shown = _SHARES_ABOVE[_SHARES_ABOVE * len(events) >= 1]
        return [
            {
                "shares_above": shown.tolist(),
                "values": Spectrum(source.physical_values(codes), events.weights).quantiles(shown).tolist(),
                "shares_of_losses": shares.tolist(),
            }
            for source, codes, shares in zip(
                sources.each, sources.codes_in(events.words).T, shares_of_loss.T, strict=True
            )
        ]

    def result(self, core: Core) -> list[InputPortrait]:
        """Return a portrait of each input that is not held constant."""
        regions = [self._describe(core, region) for region in range(N_REGIONS)]
        lowest, highest = core.preprocessing.bounds
        return [
            {"name": source.name, "unit": source.unit, "regions": [region[position] for region in regions]}
            for position, source in enumerate(core.preprocessing.sources.each)
            if lowest[position] < highest[position]
        ]
