"""Leaves out the events of a file that hold NaN or infinity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.base import Bools, Ints
from doubleae_trigger.events.readers._source import RawBatch, Source


def _is_finite_event(raw: RawBatch) -> Bools:
    """Mark each event whose values are all finite."""
    return np.asarray(np.isfinite(raw.particles).all(axis=(1, 2)))


@dataclass(frozen=True, eq=False)
class SkippingSource(Source):
    """Reads the source `whole` without its events that hold NaN or infinity, and numbers the others from 0."""

    whole: Source
    kept_before: Ints  # for each skipped event, how many before it are kept

    @property
    def shard_events(self) -> int:
        return self.whole.shard_events

    @property
    def unit_is_known(self) -> bool:
        return self.whole.unit_is_known

    def in_file(self, event: int) -> int:
        """Return the file's own number for a kept event, by adding the skipped events before it."""
        return event + int(np.searchsorted(self.kept_before, event, side="right"))

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield the kept events in batches. `start` and `stop` count kept events only."""
        for raw in self.whole.read(self.in_file(start), self.in_file(stop)):
            kept = _is_finite_event(raw)
            if kept.any():
                classes = raw.classes
                if classes is not None and classes.ndim == 2:
                    classes = classes[kept]
                identifiers = {name: values[kept] for name, values in raw.identifiers.items()}
                yield replace(raw, particles=raw.particles[kept], classes=classes, identifiers=identifiers)


def without_not_finite(source: Source) -> Source:
    """Return a source that skips the events with NaN or infinity, or `source` itself if it has none.

    This reads the whole file once, since every step needs the number of events beforehand.
    """
    parts = [np.zeros(0, np.intp)]
    start = 0
    for raw in source.read(0, source.n_events):
        parts.append(start + np.flatnonzero(~_is_finite_event(raw)))
        start += len(raw.particles)
    skipped = np.concatenate(parts)
    if not len(skipped):
        return source
    note = f"has NaN or infinity in {len(skipped):,} of {start:,} events, which are skipped; the first is {skipped[0]}"
    return SkippingSource(
        source.path,
        source.description,
        source.n_events - len(skipped),
        whole=source,
        kept_before=skipped - np.arange(len(skipped)),
        kinds=source.kinds,
        notes=(*source.notes, note),
        split=source.split,
        simulated=source.simulated,
        given=source.given,
        is_a_download=source.is_a_download,
    )
