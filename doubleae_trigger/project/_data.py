"""The events behind a project: the shipped sample, or the user's files, each in four fixed splits."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._progress import log, progress_bar
from doubleae_trigger.core._storage import BackgroundFile, Provenance
from doubleae_trigger.events._layout import N_SLOTS
from doubleae_trigger.events._options import ReadOptions
from doubleae_trigger.events._reading import EventFile, Paths, check_held, load_words, open_events
from doubleae_trigger.events._words import Words, leading_lepton_pt
from doubleae_trigger.generator._processes import SIGNALS
from doubleae_trigger.project._folder import Project

SAMPLE = Path(__file__).parent.parent / "_sample"
SAMPLE_LABEL = "our own Pythia simulation, not ADC2021"
TRAIN, VALIDATION, CALIBRATION, TEST = SPLITS = ("train", "validation", "calibration", "test")
# Where each of ten consecutive events of a user's file goes. Interleaving keeps the splits alike
# even in a file that is ordered by process or by time.
_CYCLE = np.array([0, 3, 0, 1, 0, 0, 3, 0, 2, 0])


def sample_files(project: Project, process: str, split: str) -> list[EventFile]:
    """A split may have several files, so that events can be added without writing the others again."""
    further = sorted(SAMPLE.glob(f"{process}_{split}_*.h5"))
    return open_events([SAMPLE / f"{process}_{split}.h5", *further], ReadOptions(), project.design.words)


def preselected(words: Words, lepton_pt_code: int) -> Words:
    passing = leading_lepton_pt(words) >= lepton_pt_code
    return words if passing.all() else words[passing]


def words_digest(batches: Iterable[Words]) -> str:
    sha256 = hashlib.sha256()
    for words in batches:
        sha256.update(np.ascontiguousarray(words, "<i2").ravel().data)
    return sha256.hexdigest()


def describe(file: EventFile, project: Project) -> BackgroundFile:
    """Identify a file by its words, so that a copy in another format is still known."""
    path = os.path.relpath(file.source.path.resolve(), project.folder.resolve())
    return BackgroundFile(path, file.source.n_events, words_digest(Background(project, whole=(file,)).batches(TEST)))


@dataclass(frozen=True)
class Background:
    """Files of the user's, or the shipped sample when there are none."""

    project: Project
    files: tuple[EventFile, ...] = ()
    whole: tuple[EventFile, ...] = ()  # files that training never saw, which need no splitting

    @property
    def label(self) -> str:
        names = [file.source.path.name for file in (*self.files, *self.whole)]
        return ", ".join(names[:3]) + (", ..." if len(names) > 3 else "") if names else SAMPLE_LABEL

    def _by_split(self, splits: tuple[str, ...]) -> Iterator[tuple[str, Words]]:
        """One pass over the files. A file that needs no splitting counts as the first of `splits`."""
        sources: list[tuple[EventFile, str | None]] = [(file, None) for file in self.files]
        sources += [(file, splits[0]) for file in self.whole]
        sources = sources or [(file, s) for s in splits for file in sample_files(self.project, "background", s)]
        with progress_bar("reading", sum(file.source.n_events for file, _ in sources)) as bar:
            for file, whole_split in sources:
                start = 0
                for batch in file.batches():
                    n = len(batch.words)
                    if whole_split:
                        yield whole_split, batch.words
                    else:
                        places = _CYCLE[np.arange(start, start + n) % len(_CYCLE)]
                        yield from ((split, batch.words[places == SPLITS.index(split)]) for split in splits)
                    start += n
                    bar.update(n)

    def batches(self, *splits: str) -> Iterator[Words]:
        return (words for _, words in self._by_split(splits))

    def selected_words(self, *splits: str) -> list[Words]:
        """Each split's preselected events, in memory."""
        check_held(sum(file.source.n_events for file in (*self.files, *self.whole)))
        parts: dict[str, list[Words]] = {split: [np.zeros((0, N_SLOTS, 3), np.int16)] for split in splits}
        for split, words in self._by_split(splits):
            parts[split].append(preselected(words, self.project.lepton_pt_code))
        return [np.concatenate(parts.pop(split)) for split in splits]


def training_background(project: Project, provenance: Provenance) -> Background:
    """The files that the core was trained on, as long as they are where they were and unchanged."""
    files = []
    for recorded in provenance.background:
        path = Path(os.path.normpath(project.folder.resolve() / recorded.path))
        if not path.exists():
            raise InputError(f"{path}, which this core was trained on, is gone; put it back, or give --background")
        (file,) = project.open_events(path)
        if describe(file, project).words_sha256 != recorded.words_sha256:
            raise InputError(f"{path} has changed since this core was trained on it; train again, or give --background")
        files.append(file)
    return Background(project, tuple(files))


def held_out_background(project: Project, provenance: Provenance, paths: Paths) -> Background:
    """The given files, of which any that the core was trained on keeps its splits."""
    if not paths:
        return training_background(project, provenance)
    seen, unseen = [], []
    for file in project.open_events(paths):
        alike = [known.words_sha256 for known in provenance.background if known.events == file.source.n_events]
        if alike and describe(file, project).words_sha256 in alike:
            log.info("the core was trained on %s, so only its held-out events are used", file.source.path)
            seen.append(file)
        else:
            unseen.append(file)
    return Background(project, tuple(seen), tuple(unseen))


def signal_words(project: Project, lepton_pt_code: int, split: str, paths: Paths = ()) -> dict[str, Words]:
    """The preselected events of each signal file, or of the four shipped signals."""
    if not paths:
        shipped = {name: load_words(sample_files(project, name, split)) for name in SIGNALS}
        return {name: kept for name, words in shipped.items() if len(kept := preselected(words, lepton_pt_code))}
    signals: dict[str, Words] = {}
    for file in project.open_events(paths):
        name = file.source.path.stem
        if name in signals or name == "mean":
            name = f"{name}-{len(signals) + 1}"
        signals[name] = preselected(load_words([file]), lepton_pt_code)
        if not len(signals[name]):
            raise InputError(f"no event of {file.source.path} passes the lepton preselection; leave it out")
    return signals
