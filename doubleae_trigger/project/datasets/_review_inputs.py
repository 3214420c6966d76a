"""Reads a project's events for the trigger review: before any preselection, with pile-up and the peers' scores."""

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
    """Gives the signals and the held-out background of a trigger review, with the scores of other triggers.

    Making one reads and checks the files of those `peers`, and reads no background event.
    """

    def __init__(self, background: Background, signals: Mapping[str, Signal], peers: Paths) -> None:
        self._files: list[tuple[EventFile, Part | None]] = [(part.source.file, part) for part in background.parts]
        if not background.parts:
            files = _sample.sample_files(background.project, "background", TEST)
            self._files = [(file, None) for file in files]
        signal_files = [file for signal in signals.values() for file in signal.files]
        self._scores = load_peers(peers, [*(file for file, _ in self._files), *signal_files])
        self.signals = {name: self._with_peer_scores(signal) for name, signal in signals.items()}

    @property
    def n_held_out(self) -> int:
        """Count the background events in the test split."""
        return sum(file.source.n_events if part is None else int(part.in_test.sum()) for file, part in self._files)

    def _with_peer_scores(self, signal: Signal) -> EventBatch:
        """Return all events of a signal, with each peer's scores attached."""
        by_file = [self._scores[file.source.path] for file in signal.files]
        peers = {name: np.concatenate([scores[name] for scores in by_file], dtype=np.float64) for name in by_file[0]}
        return replace(signal.events, peers=peers)

    def held_out(self) -> Iterator[EventBatch]:
        """Yield the background's test split in batches, with its pile-up, weights and peers' scores."""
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
