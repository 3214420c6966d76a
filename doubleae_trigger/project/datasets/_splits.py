"""Decides which events of a user's files train, validate, calibrate and test."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from doubleae_trigger.base import InputError
from doubleae_trigger.events.readers import EventFile
from doubleae_trigger.model import BackgroundFile, Provenance
from doubleae_trigger.project import Project, missing_collections
from doubleae_trigger.project.datasets._background import Background, IdentifiedFile, Part, identify
from doubleae_trigger.project.datasets._sample import CALIBRATION, SPLITS, TEST, TRAIN, VALIDATION, require_own_sample

# Where consecutive events go, over and over. Interleaving keeps the splits alike even in a file that is
# ordered by process or by time.
_TRAINING_CYCLE = (TRAIN, TEST, TRAIN, VALIDATION, TRAIN, TRAIN, TEST, TRAIN, CALIBRATION, TRAIN)
HALVES = (CALIBRATION, TEST)
CALIBRATION_ONLY = (CALIBRATION,)
TEST_ONLY = (TEST,)
# Where the events of a data set with splits of its own go: in training, and where training never saw it.
_OWN_IN_TRAINING = {"train": (TRAIN,), "valid": (VALIDATION, CALIBRATION), "test": TEST_ONLY}
_OWN_OTHERWISE = {"train": CALIBRATION_ONLY, "valid": CALIBRATION_ONLY, "test": TEST_ONLY}


def assign_splits(source: IdentifiedFile, cycle: tuple[str, ...], *, trained: bool = False) -> Part:
    """Deal a file's events out to the splits of `cycle` in turn, over and over."""
    places = np.array([SPLITS.index(split) for split in cycle], np.int8)
    events = source.identity.events
    return Part(source, np.tile(places, events // len(cycle) + 1)[:events], trained)


def _training_part(source: IdentifiedFile) -> Part:
    """Split a file as training does: by the data set's own split if it has one, and else into all four."""
    return assign_splits(source, _OWN_IN_TRAINING.get(source.identity.split, _TRAINING_CYCLE), trained=True)


def _with_own_split(source: IdentifiedFile, split: str) -> IdentifiedFile:
    """Return the file marked as that split of a data set. With "", it has no split of its own."""
    return source if split == source.identity.split else replace(source, identity=replace(source.identity, split=split))


def _restore_from_record(source: IdentifiedFile, record: BackgroundFile | None) -> IdentifiedFile:
    """Give a file the split that its record has, if there is a record. A recorded simulation stays one."""
    if record is None:
        return source
    simulated = record.simulated or source.identity.simulated
    return replace(source, identity=replace(source.identity, split=record.split, simulated=simulated))


def as_recorded(sources: Iterable[IdentifiedFile], files: Iterable[BackgroundFile]) -> list[IdentifiedFile]:
    """Give each source that is among the recorded `files` the split and the mark of simulation that it had then.

    So events stay in the split that they were used in, whatever their file is called now.
    """
    known = {file.words_sha256: file for file in files}
    return [_restore_from_record(each, known.get(each.identity.words_sha256)) for each in sources]


def declared_simulated(files: Iterable[EventFile]) -> list[EventFile]:
    """Return the files marked as simulation, whatever they say of themselves."""
    return [replace(file, source=replace(file.source, simulated=True)) for file in files]


def _with_usable_splits(sources: Sequence[IdentifiedFile]) -> list[IdentifiedFile]:
    """Drop a data set's own splits where they cannot be used, so that those files are split like any other.

    "train" and "valid" need each other, and "test" needs some other events.
    """
    given = {source.identity.split for source in sources}
    usable = set()
    if {"train", "valid"} <= given:
        usable |= {"train", "valid"}
    if len(given) > 1:
        usable.add("test")
    return [source if source.identity.split in usable else _with_own_split(source, "") for source in sources]


def identify_files(project: Project, files: Iterable[EventFile]) -> list[IdentifiedFile]:
    """Read and identify the files, which keep a data set's own splits where those can be used."""
    return _with_usable_splits([identify(project, file) for file in files])


def identify_background(project: Project, files: Sequence[EventFile]) -> list[IdentifiedFile]:
    """Identify files to train or calibrate on. Raise InputError if their events cannot be like the chip's.

    Each must fill every collection that the core reads and that events.absent does not name.
    """
    for file in files:
        if missing := missing_collections(file, project.design):
            named = json.dumps([*project.design.events.absent, *missing])
            raise InputError(
                f"{file.source.location} gives no {' and no '.join(missing)}, which the core reads, so its rates would "
                f"not be the chip's. Give a file that does, or if the chip gets none either, set events.absent = "
                f"{named} in design.toml"
            )
    sources = identify_files(project, files)
    for source in sources:
        if source.doubt:
            raise InputError(f"{source.file.source.location} {source.doubt}")
    return sources


def reopen_recorded_files(project: Project, files: Iterable[BackgroundFile], use: str) -> list[IdentifiedFile]:
    """Open and identify the files of a record again. Raise InputError if one is gone or has changed.

    `use` tells the user what was made of them, such as "this core was trained".
    """
    found = []
    for identity in files:
        path = project.place_of(identity)
        if not path.may_exist():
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
        found.append(_restore_from_record(identify(project, file), identity))
        if found[-1].identity.words_sha256 != identity.words_sha256:
            raise InputError(
                f"{path} has changed, or is read with other [events] settings, since {use} on it; "
                "restore it, or train or calibrate again with `background=`"
            )
    return found


def to_train_on(project: Project, sources: Iterable[IdentifiedFile]) -> Background:
    """Make a background of these files, split as training splits them."""
    return Background(project, tuple(map(_training_part, sources)))


def training_background(project: Project, provenance: Provenance) -> Background:
    """Open the events that the core was trained on again, in the same splits."""
    require_own_sample(provenance)
    return to_train_on(project, reopen_recorded_files(project, provenance.background, "this core was trained"))


def split_files(
    project: Project, provenance: Provenance, sources: Iterable[IdentifiedFile], cycle: tuple[str, ...]
) -> Background:
    """Make a background of these files, dealing their events out to the splits of `cycle`.

    A file that the core was trained on keeps its splits instead. So does a data set with splits of its own, unless only
    test events are wanted and it has none.
    """
    trained = {file.words_sha256 for file in provenance.background}
    sources = as_recorded(sources, provenance.background)
    has_test_file = any(source.identity.split == "test" for source in sources)
    own_cycles = _OWN_OTHERWISE if cycle != TEST_ONLY or has_test_file else {}
    parts = []
    for source in sources:
        if source.identity.words_sha256 in trained:
            parts.append(_training_part(source))
        else:
            parts.append(assign_splits(source, own_cycles.get(source.identity.split, cycle)))
    return Background(project, tuple(parts))


def without_test_half(background: Background) -> Background:
    """Give calibration all events of the files that training never saw and that have no split of their own."""
    parts = (
        each if each.trained or each.source.identity.split else assign_splits(each.source, CALIBRATION_ONLY)
        for each in background.parts
    )
    return replace(background, parts=tuple(parts))
