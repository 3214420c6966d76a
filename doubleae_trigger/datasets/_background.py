"""The background of a project: the shipped sample, or the user's files, each in four fixed splits."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doubleae_trigger.base._arrays import Bools, Ints
from doubleae_trigger.base._progress import progress_bar
from doubleae_trigger.core._storage import BackgroundFile
from doubleae_trigger.datasets import _sample
from doubleae_trigger.datasets._sample import SAMPLE_LABEL, SPLITS, TEST
from doubleae_trigger.datasets._stream import read_ahead
from doubleae_trigger.events._fingerprints import Fingerprints, fingerprints
from doubleae_trigger.events._words import Words
from doubleae_trigger.generator._crossings import ZERO_BIAS
from doubleae_trigger.project._folder import Project
from doubleae_trigger.readers._reading import EventFile, check_held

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


def identify(project: Project, file: EventFile) -> Identified:
    parts = [np.zeros(0, np.uint64)]

    def batches() -> Iterator[Words]:
        with progress_bar("identifying", file.source.n_events) as bar:
            for batch in file.batches():
                parts.append(fingerprints(batch.words))
                bar.update(len(batch.words))
                yield batch.words

    path = os.path.relpath(file.source.path.resolve(), project.folder.resolve())
    identity = BackgroundFile(path, file.source.n_events, words_digest(batches()), file.source.split)
    return Identified(file, identity, np.concatenate(parts))


def label_of(files: Iterable[BackgroundFile]) -> str:
    names = [Path(file.path).name for file in files]
    return ", ".join(names[:3]) + (", ..." if len(names) > 3 else "") if names else SAMPLE_LABEL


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
    def is_drawn(self) -> bool:
        """Whether it is the zero-bias simulation, whose calibration split is too large to hold."""
        return not self.parts and self.project.design.training.sample == ZERO_BIAS

    @property
    def halved(self) -> bool:
        """Whether files that training never saw keep events out of calibration."""
        return any(part.in_test.any() for part in self.parts if not (part.trained or part.source.identity.split))

    def _by_split(self, splits: tuple[str, ...]) -> Iterator[tuple[str, Words]]:
        """One pass over the files."""
        if not self.parts:
            for split in splits:
                for file in _sample.sample_files(self.project, "background", split):
                    yield from ((split, batch.words) for batch in read_ahead(file))
            return
        with progress_bar("reading", sum(file.events for file in self.files)) as bar:
            for part in self.parts:
                start = 0
                for batch in part.source.file.batches():
                    places = part.splits[start : start + len(batch.words)]
                    yield from ((split, batch.words[places == SPLITS.index(split)]) for split in splits)
                    start += len(places)
                    bar.update(len(places))

    def batches(self, *splits: str) -> Iterator[Words]:
        return (words for _, words in self._by_split(splits))

    def selected_words(self, *splits: str) -> list[Words]:
        """Each split's preselected events, in memory."""
        check_held(sum(file.events for file in self.files))
        parts: dict[str, list[Words]] = {split: [self.project.design.words.empty()] for split in splits}
        for split, words in self._by_split(splits):
            parts[split].append(self.project.preselection(words))
        return [np.concatenate(parts.pop(split)) for split in splits]
