"""A project's events for the trigger review: before any preselection, with their pile-up and their peers' scores."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from doubleae_trigger.base import Paths, progress_bar
from doubleae_trigger.events.readers import PILEUP, EventFile
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.project.datasets._background import Background, Part
from doubleae_trigger.project.datasets._peers import load_peers
from doubleae_trigger.project.datasets._sample import TEST
from doubleae_trigger.project.datasets._signals import Signal
from doubleae_trigger.project.datasets._stream import read_ahead
from doubleae_trigger.studies import EventBatch


class ReviewInputs:
    """Making one reads and checks the `peers`, and no background event."""

    def __init__(self, background: Background, signals: Mapping[str, Signal], peers: Paths) -> None:
        self._files: list[tuple[EventFile, Part | None]] = [(part.source.file, part) for part in background.parts]
        if not background.parts:
            files = _sample.sample_files(background.project, "background", TEST)
            self._files = [(file, None) for file in files]
        of_signals = [file for signal in signals.values() for file in signal.files]
        self._scores = load_peers(peers, [*(file for file, _ in self._files), *of_signals])
        self.signals = {name: self._whole(signal) for name, signal in signals.items()}

    @property
    def n_held_out(self) -> int:
        return sum(file.source.n_events if part is None else int(part.in_test.sum()) for file, part in self._files)

    def _whole(self, signal: Signal) -> EventBatch:
        each = [self._scores[file.source.path] for file in signal.files]
        peers = {name: np.concatenate([scores[name] for scores in each], dtype=np.float64) for name in each[0]}
        return replace(signal.events, peers=peers)

    def held_out(self) -> Iterator[EventBatch]:
        with progress_bar("reviewing", sum(file.source.n_events for file, _ in self._files)) as bar:
            for file, part in self._files:
                start = 0
                scores = self._scores[file.source.path]
                in_test = part.in_test if part else None
                for batch in read_ahead(file):
                    span = slice(start, start + len(batch.words))
                    peers = {name: values[span] for name, values in scores.items()}
                    weights = part.source.weights_of(batch) if part else None
                    events = EventBatch(batch.words, batch.identifiers.get(PILEUP), peers, weights)
                    yield events if in_test is None else events[in_test[span]]
                    start = span.stop
                    bar.update(len(batch.words))
