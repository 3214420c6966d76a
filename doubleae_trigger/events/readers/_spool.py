"""Keeps the words of files that a command goes over more than once, so that each file is read and decoded once.

Which events of a file are held out is known only when all files have been read, so a pass cannot do both.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from doubleae_trigger.base import MEBIBYTE
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events.readers._locations import Location
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._reading import Batch, EventFile, Examiner, open_events
from doubleae_trigger.events.readers._source import RawBatch

_MOST_BYTES_IN_MEMORY = 64 * MEBIBYTE  # beyond this, the whole spool moves to a temporary file


class _Recording:
    """Stores the batches of one whole pass over a file in a stream, and plays them back."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._batches: list[tuple[int, list[str]]] = []  # where each begins, and the names of its identifiers
        self.is_whole = False

    def record(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """Yield the batches, and append the words and identifiers of each to the stream on the way."""
        self._batches = []
        for batch in batches:
            self._batches.append((self._stream.seek(0, os.SEEK_END), list(batch.identifiers)))
            for array in (batch.words, *batch.identifiers.values()):
                np.save(self._stream, array, allow_pickle=False)
            yield batch
        self.is_whole = True

    def replay(self, form: WordFormat) -> Iterator[Batch]:
        """Yield the recorded batches again from the stream. Their raw values are the words, not the file's own."""
        for offset, names in self._batches:
            self._stream.seek(offset)
            words = np.load(self._stream)
            identifiers = {name: np.load(self._stream) for name in names}
            yield Batch(words, identifiers, RawBatch(words, identifiers=identifiers, form=form))


@dataclass(frozen=True)
class _SpooledFile(EventFile):
    """Reads an events file once, and serves later whole passes from its recording."""

    recording: _Recording = field(kw_only=True)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Batch]:
        """Yield the events in batches. A whole pass is recorded or replayed, and a part is read from the file."""
        if start or stop not in (None, self.source.n_events):
            return super().batches(start, stop)
        if self.recording.is_whole:
            return self.recording.replay(self.form)
        return self.recording.record(super().batches())


class Spool:
    """Opens files as `open_events` does, and keeps their words in one stream."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._files: dict[Location, EventFile] = {}

    def _with_recording(self, file: EventFile) -> EventFile:
        """Return the file wrapped so that its words are recorded. It has one recording under all its names."""
        spooled = _SpooledFile(**vars(file), recording=_Recording(self._stream))
        return self._files.setdefault(file.source.location.resolve(), spooled)

    def open_events(
        self, locations: list[Location], options: ReadOptions, form: WordFormat, examine: Examiner
    ) -> list[EventFile]:
        """Return the files at `locations`, which record their words. They are opened unless all are open already."""
        keys = [location.resolve() for location in locations]
        if keys and all(key in self._files for key in keys):
            return [self._files[key] for key in keys]
        return list(map(self._with_recording, open_events(locations, options, form, examine)))


@contextmanager
def spooling(folder: Path) -> Iterator[Spool]:
    """Yield a `Spool` that lasts as long as the block. Beyond 64 MiB, it uses a temporary file in `folder`."""
    folder.mkdir(exist_ok=True)
    with SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, dir=str(folder)) as stream:
        yield Spool(stream)
