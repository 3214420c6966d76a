"""The background of a project: the shipped sample, or the user's files, each in four fixed splits."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Weights
from doubleae_trigger.base import Bools, Ints, file_names, progress_bar
from doubleae_trigger.events import Fingerprints, Words, fingerprints
from doubleae_trigger.events.readers import Batch, EventFile, check_held, checked_weights
from doubleae_trigger.events.simulation import ZERO_BIAS
from doubleae_trigger.model import BackgroundFile, Provenance
from doubleae_trigger.project import Project, Trained
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.project.datasets._sample import RETIRED_SAMPLE_LABEL, SAMPLE_LABEL, SPLITS, TEST
from doubleae_trigger.project.datasets._stream import read_ahead
from doubleae_trigger.studies import EventBatch

LEFT_OUT = -1  # in place of a split's index


def words_digest(batches: Iterable[Words]) -> str:
    sha256 = hashlib.sha256()
    for words in batches:
        sha256.update(np.ascontiguousarray(words, "<i2").ravel().data)
    return sha256.hexdigest()


@dataclass(frozen=True, eq=False)
class Identified:
    """A file that is known by its words, so that a moved one, or a copy in another format, is still the same."""

    file: EventFile
    identity: BackgroundFile
    fingerprints: Fingerprints

    def weights_of(self, batch: Batch) -> Weights:
        return batch.weights if self.identity.weights_sha256 else None


def identify(project: Project, file: EventFile) -> Identified:
    parts = [np.zeros(0, np.uint64)]
    weights: list[Weights] = []

    def batches() -> Iterator[Words]:
        with progress_bar("identifying", file.source.n_events) as bar:
            for batch in file.batches():
                parts.append(fingerprints(batch.words))
                weights.append(batch.weights)
                bar.update(len(batch.words))
                yield batch.words

    path = file.source.location.seen_from(project.folder)
    identity = BackgroundFile(path, file.source.n_events, words_digest(batches()), file.source.split)
    identity = replace(identity, simulated=file.source.simulated)
    if (whole := checked_weights(file, weights)) is not None:
        # In single precision, so that a copy in another format is the same.
        identity = replace(identity, weights_sha256=hashlib.sha256(whole.astype("<f4").data).hexdigest())
    return Identified(file, identity, np.concatenate(parts))


def label_of(files: Iterable[BackgroundFile], provenance: Provenance | None = None) -> str:
    """Name some files for a reader. No files stand for our sample: the one of that `provenance`, or else today's."""
    is_retired = provenance is not None and bool(provenance.retired_sample_sha256)
    return file_names([Path(file.name) for file in files]) or (RETIRED_SAMPLE_LABEL if is_retired else SAMPLE_LABEL)


def training_label(trained: Trained) -> str:
    return label_of(trained.provenance.background, trained.provenance)


@dataclass(frozen=True, eq=False)
class Part:
    source: Identified
    splits: Ints  # each event's index in SPLITS, or LEFT_OUT
    trained: bool  # whether the file is one that the core was trained on

    @property
    def in_test(self) -> Bools:
        return np.equal(self.splits, SPLITS.index(TEST))


@dataclass(frozen=True)
class Background:
    """Files of the user's, or the shipped sample when there are none."""

    project: Project
    parts: tuple[Part, ...] = ()

    @property
    def files(self) -> tuple[BackgroundFile, ...]:
        return tuple(part.source.identity for part in self.parts)

    @property
    def label(self) -> str:
        return label_of(self.files)

    @property
    def simulated(self) -> bool:
        return all(file.simulated for file in self.files)

    @property
    def is_drawn(self) -> bool:
        """Whether it is the zero-bias simulation, whose calibration split is too large to hold."""
        return not self.parts and self.project.design.training.sample == ZERO_BIAS

    @property
    def halved(self) -> bool:
        """Whether files that training never saw keep events out of calibration."""
        return any(part.in_test.any() for part in self.parts if not (part.trained or part.source.identity.split))

    def _by_split(self, splits: tuple[str, ...]) -> Iterator[tuple[str, EventBatch]]:
        """One pass over the files."""
        if not self.parts:
            for split in splits:
                for file in _sample.sample_files(self.project, "background", split):
                    yield from ((split, EventBatch(batch.words)) for batch in read_ahead(file))
            return
        with progress_bar("reading", sum(file.events for file in self.files)) as bar:
            for part in self.parts:
                start = 0
                for batch in part.source.file.batches():
                    places = part.splits[start : start + len(batch.words)]
                    events = EventBatch(batch.words, weights=part.source.weights_of(batch))
                    yield from ((split, events[places == SPLITS.index(split)]) for split in splits)
                    start += len(places)
                    bar.update(len(places))

    def batches(self, *splits: str) -> Iterator[EventBatch]:
        return (events for _, events in self._by_split(splits))

    def selected_words(self, *splits: str) -> list[Words]:
        """Each split's preselected events, in memory. Weighted ones are resampled."""
        check_held(sum(file.events for file in self.files))
        parts = {split: [EventBatch(self.project.design.words.empty())] for split in splits}
        for split, events in self._by_split(splits):
            parts[split].append(events[self.project.preselection.of(events.words)])
        return [EventBatch.joined(parts.pop(split)).plain_words() for split in splits]
