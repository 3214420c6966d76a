"""Which events of a user's files train, validate, calibrate and test."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from doubleae_trigger.base import InputError, log
from doubleae_trigger.events.readers import EventFile
from doubleae_trigger.model import BackgroundFile, Provenance
from doubleae_trigger.project import Project
from doubleae_trigger.project.datasets._background import Background, Identified, Part, identify
from doubleae_trigger.project.datasets._sample import CALIBRATION, SPLITS, TEST, TRAIN, VALIDATION, require_own_sample

# Where consecutive events go, over and over. Interleaving keeps the splits alike even in a file that is
# ordered by process or by time.
_TRAINING_CYCLE = (TRAIN, TEST, TRAIN, VALIDATION, TRAIN, TRAIN, TEST, TRAIN, CALIBRATION, TRAIN)
HALVES = (CALIBRATION, TEST)
CALIBRATION_ONLY = (CALIBRATION,)
TEST_ONLY = (TEST,)
# For a data set that has splits of its own, in training and where training never saw it.
_OWN_IN_TRAINING = {"train": (TRAIN,), "valid": (VALIDATION, CALIBRATION), "test": TEST_ONLY}
_OWN_OTHERWISE = {"train": CALIBRATION_ONLY, "valid": CALIBRATION_ONLY, "test": TEST_ONLY}


def part(source: Identified, cycle: tuple[str, ...], *, trained: bool = False) -> Part:
    places = np.array([SPLITS.index(split) for split in cycle], np.int8)
    events = source.identity.events
    return Part(source, np.tile(places, events // len(cycle) + 1)[:events], trained)


def _training_part(source: Identified) -> Part:
    return part(source, _OWN_IN_TRAINING.get(source.identity.split, _TRAINING_CYCLE), trained=True)


def _in_split(source: Identified, split: str) -> Identified:
    return source if split == source.identity.split else replace(source, identity=replace(source.identity, split=split))


def _as_then(source: Identified, then: BackgroundFile | None) -> Identified:
    if then is None:
        return source
    simulated = then.simulated or source.identity.simulated
    return replace(source, identity=replace(source.identity, split=then.split, simulated=simulated))


def as_recorded(sources: Iterable[Identified], files: Iterable[BackgroundFile]) -> list[Identified]:
    """Events stay in the split that they were used in, and a simulation stays one, whatever the file is called now."""
    known = {file.words_sha256: file for file in files}
    return [_as_then(each, known.get(each.identity.words_sha256)) for each in sources]


def declared_simulated(files: Iterable[EventFile]) -> list[EventFile]:
    return [replace(file, source=replace(file.source, simulated=True)) for file in files]


def _with_usable_splits(sources: Sequence[Identified]) -> list[Identified]:
    """Train and valid need each other, and test needs any other events. Otherwise they are files like any other."""
    given = {source.identity.split for source in sources}
    usable = ({"train", "valid"} if {"train", "valid"} <= given else set()) | ({"test"} if len(given) > 1 else set())
    return [source if source.identity.split in usable else _in_split(source, "") for source in sources]


def distinct(project: Project, files: Iterable[EventFile]) -> list[Identified]:
    """The files without their copies, whose events would otherwise count twice."""
    found: dict[str, Identified] = {}
    for file in files:
        source = identify(project, file)
        if (first := found.setdefault(source.identity.words_sha256, source)) is not source:
            log.warning("%s holds the same events as %s, so it is left out", file.source.path, first.file.source.path)
    return _with_usable_splits(list(found.values()))


def recorded(project: Project, files: Iterable[BackgroundFile], use: str) -> list[Identified]:
    """The files of a record, as long as they are where they were and unchanged. `use` says what was made of them."""
    found = []
    for identity in files:
        if not (path := project.place_of(identity)).may_exist():
            raise InputError(
                f"{path}, which {use} on, is gone; put it back, "
                f"or name its new place with `doubleae evaluate {project.folder} --background FILE`"
            )
        try:
            file = project.open_events(path, like_training=False)[0]
        except InputError as error:
            if not path.url:
                raise
            raise InputError(
                f"{error}. No token or password is stored, so if it needs one, give its whole address "
                f"with `doubleae evaluate {project.folder} --background URL`"
            ) from None
        found.append(_as_then(identify(project, file), identity))
        if found[-1].identity.words_sha256 != identity.words_sha256:
            raise InputError(
                f"{path} has changed, or is read with other [events] settings, since {use} on it; "
                "restore it, or train or calibrate again with `background=`"
            )
    return found


def to_train_on(project: Project, sources: Iterable[Identified]) -> Background:
    return Background(project, tuple(map(_training_part, sources)))


def training_background(project: Project, provenance: Provenance) -> Background:
    require_own_sample(provenance)
    return to_train_on(project, recorded(project, provenance.background, "this core was trained"))


def split_files(
    project: Project, provenance: Provenance, sources: Iterable[Identified], cycle: tuple[str, ...]
) -> Background:
    """A file that the core was trained on keeps its splits, as does a data set with its own. Any other gets `cycle`."""
    trained = {file.words_sha256 for file in provenance.background}
    sources = as_recorded(sources, provenance.background)
    own = _OWN_OTHERWISE if cycle != TEST_ONLY or any(each.identity.split == "test" for each in sources) else {}
    parts = (
        _training_part(each)
        if each.identity.words_sha256 in trained
        else part(each, own.get(each.identity.split, cycle))
        for each in sources
    )
    return Background(project, tuple(parts))


def without_test_half(background: Background) -> Background:
    parts = (
        each if each.trained or each.source.identity.split else part(each.source, CALIBRATION_ONLY)
        for each in background.parts
    )
    return replace(background, parts=tuple(parts))
