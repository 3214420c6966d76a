"""A project's events for the trigger review: before any preselection, with their pile-up and their peers' scores."""

from collections.abc import Iterator, Mapping

import numpy as np

from doubleae_trigger.base._arrays import Bools
from doubleae_trigger.base._files import Paths
from doubleae_trigger.base._progress import progress_bar
from doubleae_trigger.datasets import _sample
from doubleae_trigger.datasets._background import Background
from doubleae_trigger.datasets._peers import load_peers
from doubleae_trigger.datasets._sample import TEST
from doubleae_trigger.datasets._signals import Signal
from doubleae_trigger.datasets._stream import read_ahead
from doubleae_trigger.performance._scored import EventBatch
from doubleae_trigger.readers._reading import EventFile
from doubleae_trigger.readers._source import PILEUP


class ReviewInputs:
    """Making one reads and checks the `peers`, and no background event."""

    def __init__(self, background: Background, signals: Mapping[str, Signal], peers: Paths) -> None:
        self._files: list[tuple[EventFile, Bools | None]] = [(p.source.file, p.in_test) for p in background.parts]
        self._files = self._files or [(f, None) for f in _sample.sample_files(background.project, "background", TEST)]
        of_signals = [file for signal in signals.values() for file in signal.files]
        self._scores = load_peers(peers, [*(file for file, _ in self._files), *of_signals])
        self.signals = {name: self._whole(signal) for name, signal in signals.items()}

    @property
    def n_held_out(self) -> int:
        return sum(file.source.n_events if rows is None else int(rows.sum()) for file, rows in self._files)

    def _whole(self, signal: Signal) -> EventBatch:
        each = [self._scores[file.source.path] for file in signal.files]
        peers = {name: np.concatenate([scores[name] for scores in each], dtype=np.float64) for name in each[0]}
        return EventBatch(signal.words, peers=peers)

    def held_out(self) -> Iterator[EventBatch]:
        with progress_bar("reviewing", sum(file.source.n_events for file, _ in self._files)) as bar:
            for file, in_test in self._files:
                start = 0
                scores = self._scores[file.source.path]
                for batch in read_ahead(file):
                    span = slice(start, start + len(batch.words))
                    pile_up = batch.identifiers.get(PILEUP)
                    rows = slice(None) if in_test is None else in_test[span]
                    peers = {name: values[span][rows] for name, values in scores.items()}
                    yield EventBatch(batch.words[rows], None if pile_up is None else pile_up[rows], peers)
                    start = span.stop
                    bar.update(len(batch.words))
