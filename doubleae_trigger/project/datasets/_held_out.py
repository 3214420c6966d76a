"""Finds the events that a check may count: those that neither training nor calibration saw, in whichever file."""

from dataclasses import dataclass, replace
from functools import cache

import h5py
import numpy as np

from doubleae_trigger.abcd import Origin
from doubleae_trigger.base import InputError, digest, file_digest, log
from doubleae_trigger.events import Fingerprints, WordFormat, fingerprints, repeats
from doubleae_trigger.events.readers import GENERATED_ORIGIN
from doubleae_trigger.events.simulation import POOLS, SIMULATION_VERSION, ZERO_BIAS
from doubleae_trigger.model import BackgroundFile, Provenance
from doubleae_trigger.project import Data, Trained
from doubleae_trigger.project.datasets._background import LEFT_OUT, Background, IdentifiedFile, label_of
from doubleae_trigger.project.datasets._calibrating import calibration_background
from doubleae_trigger.project.datasets._sample import (
    CALIBRATION,
    CHOICE,
    TEST,
    TRAIN,
    VALIDATION,
    open_sample,
    sample_path,
)
from doubleae_trigger.project.datasets._splits import (
    TEST_ONLY,
    assign_splits,
    reopen_recorded_files,
    split_files,
    to_train_on,
)

MIN_STUDY_EVENTS = 100
# Stored records know version 1 of the zero-bias simulation by this hash.
_VERSION_NAMES = {1: "16106adcee6d27e5cc9df85a45f2135ea10fa99455dbaea05091b5c331b7fe92"}
SEEN = "training or calibration saw these events"
UNCHECKED = "training or calibration may have seen these events, and their own files are not there to tell"


@dataclass(frozen=True)
class CheckEvents:
    """Holds the events that a check counts, which are the test split of `background`, and their name in a record."""

    background: Background
    data: Data
    caveat: str = ""  # why these events can fail a gate and cannot pass it

    @property
    def held_out(self) -> bool:
        """Say whether training and calibration are known not to have seen these events."""
        return is_held_out(self.caveat)


def is_held_out(caveat: str) -> bool:
    """Say whether events with this caveat are known to be new to training and calibration."""
    return caveat not in (SEEN, UNCHECKED)


@cache
def _sample_fingerprints(form: WordFormat) -> Fingerprints:
    """Fingerprint every background event of the shipped sample that models were trained or chosen on."""
    splits = TRAIN, VALIDATION, CALIBRATION, CHOICE  # models are chosen on the last two
    files = [file for split in splits for file in open_sample("background", split, form)]
    return np.concatenate([fingerprints(batch.words) for file in files for batch in file.batches()])


@cache
def _sample_sha256(sample: str) -> str:
    """Return the hash by which records know the test split of the simulation that `sample` names."""
    if sample == ZERO_BIAS:
        return digest([file_digest(POOLS / "test.h5"), _VERSION_NAMES.get(SIMULATION_VERSION, SIMULATION_VERSION)])
    return digest([file_digest(sample_path("background", TEST))])


def _name_data(trained: Trained, files: tuple[BackgroundFile, ...], use: object) -> Data:
    """Return the hash and label by which a record knows these files, or the core's sample if there are none.

    `use` enters the files' hash, so that another way of splitting them counts as other data.
    """
    if files:
        sha256 = digest([sorted(file.content for file in files), use])
    else:
        sha256 = trained.provenance.retired_sample_sha256 or _sample_sha256(trained.design.training.sample)
    return Data(sha256, label_of(files, trained.provenance))


def calibration_data(trained: Trained) -> Data:
    """Name the events that decide the physics gates, without reading them."""
    origin = trained.calibration.origin
    return _name_data(trained, origin.files, origin.halved)


def _used_fingerprints(background: Background) -> list[Fingerprints]:
    """Return each file's fingerprints of the events outside the test split."""
    return [each.source.fingerprints[~each.in_test] for each in background.parts]


def _files_not_in(files: tuple[BackgroundFile, ...], background: Background) -> list[BackgroundFile]:
    """Return those of the recorded `files` that are not among the background's."""
    at_hand = {file.words_sha256 for file in background.files}
    return [file for file in files if file.words_sha256 not in at_hand]


def _fingerprints_used_elsewhere(
    background: Background, provenance: Provenance, origin: Origin | None
) -> list[Fingerprints]:
    """Fingerprint the events that training, and the calibration of `origin`, saw outside the background's files."""
    project = background.project
    used = []
    learned_todays_sample = not provenance.background and not provenance.retired_sample_sha256
    if learned_todays_sample and project.design.training.sample != ZERO_BIAS:
        used.append(_sample_fingerprints(project.design.words))
    training = reopen_recorded_files(project, _files_not_in(provenance.background, background), "this core was trained")
    used += _used_fingerprints(to_train_on(project, training))
    others = _files_not_in(origin.files, background) if origin else []
    if origin and others:
        used += _used_fingerprints(calibration_background(project, provenance, replace(origin, files=tuple(others))))
    return used


def _mixes_a_training_pool(source: IdentifiedFile) -> bool:
    """Say whether `generate` mixed a file from collisions that training used, which single crossings do not show."""
    path = source.file.source.path
    if not path.is_file() or not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        made = {name: str(file.attrs.get(name)) for name in ("origin", "process", "pool")}
    return made["origin"] == GENERATED_ORIGIN and made["process"] == ZERO_BIAS and made["pool"] != "test"


def held_out(background: Background, provenance: Provenance, origin: Origin | None = None) -> tuple[Background, str]:
    """Take events that were used before, or that come twice, out of the test split. Return that and a caveat.

    The caveat is "" if the test split is then new to the core. It is SEEN if next to no new event would be left, and
    UNCHECKED if the earlier files cannot be read. In both cases, used events stay in.
    """
    if not background.parts:
        return background, ""
    tests = [each.source.fingerprints[each.in_test] for each in background.parts]
    if not any(map(len, tests)):
        return replace(
            background, parts=tuple(assign_splits(each.source, TEST_ONLY) for each in background.parts)
        ), SEEN
    learned_the_pools = not provenance.background and background.project.design.training.sample == ZERO_BIAS
    if learned_the_pools and any(_mixes_a_training_pool(each.source) for each in background.parts):
        return background, SEEN
    try:
        elsewhere = _fingerprints_used_elsewhere(background, provenance, origin)
    except InputError as error:
        log.warning("closure cannot pass on %s, since %s", background.label, error)
        return background, UNCHECKED
    repeated = repeats(tests, [*elsewhere, *_used_fingerprints(background)])
    n_repeated = sum(map(np.count_nonzero, repeated))
    if not n_repeated:
        return background, ""
    if sum(map(len, tests)) - n_repeated < MIN_STUDY_EVENTS:
        return background, SEEN
    log.warning(
        "%s events of %s were used before or come twice; checks use the rest, which may not be typical",
        f"{n_repeated:,}",
        background.label,
    )
    parts = []
    for each, left_out in zip(background.parts, repeated, strict=True):
        splits = each.splits.copy()
        splits[np.flatnonzero(each.in_test)[left_out]] = LEFT_OUT
        parts.append(replace(each, splits=splits))
    return replace(background, parts=tuple(parts)), ""


def calibration_events(trained: Trained, background: Background | None = None) -> CheckEvents:
    """Return the held-out events of the data that the registers were calibrated for.

    Giving that data as `background` saves reading it again.
    """
    if background is None:
        background = calibration_background(trained, trained.provenance, trained.calibration.origin)
    counted, caveat = held_out(background, trained.provenance)
    return CheckEvents(counted, calibration_data(trained), caveat)


def given_events(trained: Trained, sources: list[IdentifiedFile]) -> CheckEvents:
    """Return the held-out events of the given files, or of the calibration's data if none are given."""
    if not sources:
        return calibration_events(trained)
    origin = trained.calibration.origin
    background = split_files(trained, trained.provenance, sources, TEST_ONLY)
    calibration_hashes = {file.words_sha256 for file in origin.files}
    if {file.content for file in origin.files} == {file.content for file in background.files}:
        return calibration_events(trained, calibration_background(trained, trained.provenance, origin, sources))
    calibrated = [source for source in sources if source.identity.words_sha256 in calibration_hashes]
    others = tuple(each for each in background.parts if each.source.identity.words_sha256 not in calibration_hashes)
    # Files that the registers were calibrated on keep the splits that they had then.
    kept = calibration_background(trained, trained.provenance, origin, calibrated).parts
    background = replace(background, parts=kept + others)
    counted, caveat = held_out(background, trained.provenance, origin)
    return CheckEvents(counted, _name_data(trained, background.files, "given"), caveat)
