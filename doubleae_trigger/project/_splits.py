"""Which events of a user's files train, validate, calibrate and test."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._progress import log
from doubleae_trigger.core._storage import BackgroundFile, Provenance
from doubleae_trigger.events._reading import EventFile
from doubleae_trigger.project._data import (
    CALIBRATION,
    SPLITS,
    TEST,
    TRAIN,
    VALIDATION,
    Background,
    Identified,
    Part,
    identify,
)
from doubleae_trigger.project._folder import Project

# Where consecutive events go, over and over. Interleaving keeps the splits alike even in a file that is
# ordered by process or by time.
_TRAINING_CYCLE = (TRAIN, TEST, TRAIN, VALIDATION, TRAIN, TRAIN, TEST, TRAIN, CALIBRATION, TRAIN)
HALVES, CALIBRATION_ONLY, TEST_ONLY = (CALIBRATION, TEST), (CALIBRATION,), (TEST,)


def part(source: Identified, cycle: tuple[str, ...]) -> Part:
    places, events = np.array([SPLITS.index(split) for split in cycle], np.int8), source.identity.events
    return Part(source, np.tile(places, events // len(cycle) + 1)[:events], cycle == _TRAINING_CYCLE)


def distinct(project: Project, files: Iterable[EventFile]) -> list[Identified]:
    """The files without their copies, whose events would otherwise count twice."""
    found: dict[str, Identified] = {}
    for file in files:
        source = identify(project, file)
        if (first := found.setdefault(source.identity.words_sha256, source)) is not source:
            log.warning("%s holds the same events as %s, so it is left out", file.source.path, first.file.source.path)
    return list(found.values())


def recorded(project: Project, files: Iterable[BackgroundFile], use: str) -> list[Identified]:
    """The files of a record, as long as they are where they were and unchanged. `use` says what was made of them."""
    found = []
    for identity in files:
        if not (path := project.place_of(identity)).exists():
            raise InputError(
                f"{path}, which {use} on, is gone; put it back, "
                f"or name its new place with `doubleae evaluate {project.folder} --background FILE`"
            )
        found.append(identify(project, project.open_events(path)[0]))
        if found[-1].identity.words_sha256 != identity.words_sha256:
            raise InputError(
                f"{path} has changed, or is read with other [events] settings, since {use} on it; "
                "restore it, or train or calibrate again with --background"
            )
    return found


def to_train_on(project: Project, sources: Iterable[Identified]) -> Background:
    return Background(project, tuple(part(source, _TRAINING_CYCLE) for source in sources))


def training_background(project: Project, provenance: Provenance) -> Background:
    return to_train_on(project, recorded(project, provenance.background, "this core was trained"))


def beside_training(
    project: Project, provenance: Provenance, sources: Iterable[Identified], cycle: tuple[str, ...]
) -> Background:
    """A file that the core was trained on keeps its splits, and any other gets `cycle`."""
    trained = {file.words_sha256 for file in provenance.background}
    cycles = ((source, _TRAINING_CYCLE if source.identity.words_sha256 in trained else cycle) for source in sources)
    return Background(project, tuple(part(*pair) for pair in cycles))


def unhalved(background: Background) -> Background:
    parts = (each if each.trained else part(each.source, CALIBRATION_ONLY) for each in background.parts)
    return replace(background, parts=tuple(parts))
