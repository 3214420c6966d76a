"""Reads the background of a project, which is the shipped sample or the user's files, in four fixed splits."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Weights
from doubleae_trigger.base import Bools, Floats, Ints, file_names, progress_bar
from doubleae_trigger.base.schemas import SAMPLE_LABEL
from doubleae_trigger.events import Fingerprints, Words, fingerprints
from doubleae_trigger.events.readers import Batch, EventFile, check_fits_memory, weighted_batches
from doubleae_trigger.events.simulation import ZERO_BIAS
from doubleae_trigger.model import BackgroundFile, Provenance
from doubleae_trigger.project import Project, Trained, batch_doubt
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.project.datasets._sample import RETIRED_SAMPLE_LABEL, SPLITS, TEST
from doubleae_trigger.project.datasets._stream import read_ahead
from doubleae_trigger.studies import EventBatch

LEFT_OUT = -1  # in place of a split's index


def words_digest(batches: Iterable[Words]) -> str:
    """Return the SHA-256 of the events' words, which does not depend on how they are cut into batches."""
    sha256 = hashlib.sha256()
    for words in batches:
        sha256.update(np.ascontiguousarray(words, "<i2").ravel().data)
    return sha256.hexdigest()


@dataclass(frozen=True, eq=False)
class IdentifiedFile:
    """Holds a file with the hashes of its words, so that a moved file, or a copy in another format, is recognised."""

    file: EventFile
    identity: BackgroundFile
    fingerprints: Fingerprints
    doubt: str = ""  # the first about any of its batches

    def weights_of(self, batch: Batch) -> Weights:
        """Return the weights of a batch of this file, or None if its identity records no weights."""
        return batch.weights if self.identity.weights_sha256 else None


def identify(project: Project, file: EventFile) -> IdentifiedFile:
    """Read a whole file, to hash its words and weights and to fingerprint each of its events."""
    event_hashes = [np.zeros(0, np.uint64)]
    weights: list[Floats] = []
    doubts = []

    def batches() -> Iterator[Words]:
        """Yield the file's words, and collect their fingerprints and weights on the way."""
        with progress_bar("identifying", file.source.n_events) as bar:
            for batch in weighted_batches(file):
                event_hashes.append(fingerprints(batch.words))
                doubts.append(batch_doubt(batch, project.design))
                if batch.weights is not None:
                    weights.append(batch.weights)
                bar.update(len(batch.words))
                yield batch.words

    path = file.source.location.seen_from(project.folder)
    identity = BackgroundFile(path, file.source.n_events, words_digest(batches()), file.source.split)
    identity = replace(identity, simulated=file.source.simulated)
    if weights:
        # They are hashed in single precision, so that a copy in another format is the same.
        identity = replace(
            identity, weights_sha256=hashlib.sha256(np.concatenate(weights, dtype="<f4").data).hexdigest()
        )
    return IdentifiedFile(file, identity, np.concatenate(event_hashes), next(filter(None, doubts), ""))


def label_of(files: Iterable[BackgroundFile], provenance: Provenance | None = None) -> str:
    """Name some files for a reader. No files stand for our sample: the one of that `provenance`, or else today's."""
    is_retired = provenance is not None and bool(provenance.retired_sample_sha256)
    return file_names([Path(file.name) for file in files]) or (RETIRED_SAMPLE_LABEL if is_retired else SAMPLE_LABEL)


def training_label(trained: Trained) -> str:
    """Name the events that the core was trained on, for a reader."""
    return label_of(trained.provenance.background, trained.provenance)


@dataclass(frozen=True, eq=False)
class Part:
    """Holds one file of a background, and the split that each of its events belongs to."""

    source: IdentifiedFile
    splits: Ints  # each event's index in SPLITS, or LEFT_OUT
    trained: bool  # whether the file is one that the core was trained on

    @property
    def in_test(self) -> Bools:
        """Mark the file's events that are in the test split."""
        return np.equal(self.splits, SPLITS.index(TEST))


@dataclass(frozen=True)
class Background:
    """Holds the user's background files with their splits. Without any `parts`, it stands for the shipped sample."""

    project: Project
    parts: tuple[Part, ...] = ()

    @property
    def files(self) -> tuple[BackgroundFile, ...]:
        """Return the identity of each file, as the project records it."""
        return tuple(part.source.identity for part in self.parts)

    @property
    def label(self) -> str:
        return label_of(self.files)

    @property
    def is_simulated(self) -> bool:
        """Say whether every file is a simulation, as the shipped sample is."""
        return all(file.simulated for file in self.files)

    @property
    def is_drawn(self) -> bool:
        """Say whether this is the zero-bias simulation, whose calibration split is too large to hold in memory."""
        return not self.parts and self.project.design.training.sample == ZERO_BIAS

    @property
    def has_test_half(self) -> bool:
        """Say whether a file that training never saw, and that has no split of its own, holds events out for tests."""
        return any(part.in_test.any() for part in self.parts if not (part.trained or part.source.identity.split))

    def _batches_by_split(self, splits: tuple[str, ...]) -> Iterator[tuple[str, EventBatch]]:
        """Yield batches of the wanted splits, each with its split's name, in one pass over the files."""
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
        """Yield the events of these splits in batches, before any preselection."""
        return (events for _, events in self._batches_by_split(splits))

    def selected_words(self, *splits: str) -> list[Words]:
        """Load each split's preselected events into memory. Weighted events are resampled into unweighted ones."""
        check_fits_memory(sum(file.events for file in self.files))
        parts = {split: [EventBatch(self.project.design.words.empty())] for split in splits}
        for split, events in self._batches_by_split(splits):
            parts[split].append(events[self.project.preselection.selects(events.words)])
        return [EventBatch.from_parts(parts.pop(split)).plain_words() for split in splits]
