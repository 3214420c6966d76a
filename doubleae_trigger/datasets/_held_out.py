"""The events that a check may count: those that neither training nor calibration saw, in whichever file."""

from dataclasses import dataclass, replace
from functools import cache

import h5py
import numpy as np

from doubleae_trigger.abcd._calibration import Origin
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import digest, file_digest
from doubleae_trigger.base._progress import log
from doubleae_trigger.core._storage import FORMER_SAMPLE, BackgroundFile, Provenance
from doubleae_trigger.datasets._background import LEFT_OUT, Background, Identified, label_of
from doubleae_trigger.datasets._calibrating import UNTRACED, calibration_background, traced_origin
from doubleae_trigger.datasets._sample import (
    CALIBRATION,
    CHOICE,
    TEST,
    TRAIN,
    VALIDATION,
    open_sample,
    own_version,
    sample_paths,
)
from doubleae_trigger.datasets._splits import TEST_ONLY, part, recorded, split_files, to_train_on, training_background
from doubleae_trigger.events._fingerprints import Fingerprints, fingerprints, repeats
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.generator._crossings import SIMULATION_VERSION, ZERO_BIAS
from doubleae_trigger.generator._pools import POOLS
from doubleae_trigger.project._evidence import Data
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.readers._source import GENERATED_ORIGIN

MIN_STUDY_EVENTS = 100
# Stored records know version 1 of the zero-bias simulation by this hash.
_VERSION_NAMES = {1: "16106adcee6d27e5cc9df85a45f2135ea10fa99455dbaea05091b5c331b7fe92"}
_FORMER_SEEDS = ("1", "2", "3", "5")  # of the former sample's training, validation and calibration splits
SEEN = "training or calibration saw these events"
UNCHECKED = "training or calibration may have seen these events, and their own files are not there to tell"


@dataclass(frozen=True)
class Counted:
    """The test split of `background` is what a check counts."""

    background: Background
    data: Data
    caveat: str = ""  # why these events can fail a gate and cannot pass it

    @property
    def held_out(self) -> bool:
        return is_held_out(self.caveat)


def is_held_out(caveat: str) -> bool:
    return caveat not in (SEEN, UNCHECKED)


@cache
def _sample_fingerprints(form: WordFormat, version: int) -> Fingerprints:
    splits = TRAIN, VALIDATION, CALIBRATION, CHOICE  # models are chosen on the last two
    files = [file for split in splits for file in open_sample("background", split, form, version)]
    return np.concatenate([fingerprints(batch.words) for file in files for batch in file.batches()])


@cache
def _sample_sha256(sample: str, version: int) -> str:
    if sample == ZERO_BIAS:
        return digest([file_digest(POOLS / "test.h5"), _VERSION_NAMES.get(SIMULATION_VERSION, SIMULATION_VERSION)])
    return digest([file_digest(path) for path in sample_paths("background", TEST, version)])


def _data(trained: Trained, files: tuple[BackgroundFile, ...], use: object) -> Data:
    words = sorted(file.content for file in files)
    version = own_version(trained, trained.provenance)
    sha256 = digest([words, use]) if files else _sample_sha256(trained.design.training.sample, version)
    return Data(sha256, label_of(files, version))


def calibration_data(trained: Trained) -> Data:
    """Names the events that decide the physics gates, without reading them."""
    origin = trained.calibration.origin
    return (
        _data(trained, origin.files, origin.halved) if origin else _data(trained, trained.provenance.background, False)
    )


def _used(background: Background) -> list[Fingerprints]:
    return [each.source.fingerprints[~each.in_test] for each in background.parts]


def _missing(files: tuple[BackgroundFile, ...], background: Background) -> list[BackgroundFile]:
    at_hand = {file.words_sha256 for file in background.files}
    return [file for file in files if file.words_sha256 not in at_hand]


def _used_elsewhere(background: Background, provenance: Provenance, origin: Origin | None) -> list[Fingerprints]:
    """What training, and the calibration of `origin`, saw outside the files of `background`."""
    project = background.project
    used = []
    if not provenance.background and project.design.training.sample != ZERO_BIAS:
        used.append(_sample_fingerprints(project.design.words, provenance.sample_version))
    training = recorded(project, _missing(provenance.background, background), "this core was trained")
    used += _used(to_train_on(project, training))
    if origin and (others := _missing(origin.files, background)):
        used += _used(calibration_background(project, provenance, replace(origin, files=tuple(others))))
    return used


def _repeats_the_sample(source: Identified, sample: str, version: int) -> bool:
    """Whether `generate` made it from a seed or a pool that training used, which single events need not show."""
    if not (path := source.file.source.path).is_file() or not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        made = {name: str(file.attrs.get(name)) for name in ("origin", "process", "seed", "pool", "detector")}
    if sample == ZERO_BIAS:
        return made["origin"] == GENERATED_ORIGIN and made["process"] == ZERO_BIAS and made["pool"] != "test"
    # No seed gives today's sample. Files of the former simulation name no detector.
    former = made["origin"] == GENERATED_ORIGIN and made["process"] == "background" and made["detector"] == "None"
    return former and version == FORMER_SAMPLE and made["seed"] in _FORMER_SEEDS


def held_out(background: Background, provenance: Provenance, origin: Origin | None = None) -> tuple[Background, str]:
    """The test split without events that were used before. Where next to none is left, those and a caveat."""
    if not background.parts:
        return background, ""
    tests = [each.source.fingerprints[each.in_test] for each in background.parts]
    if not any(map(len, tests)):
        return replace(background, parts=tuple(part(each.source, TEST_ONLY) for each in background.parts)), SEEN
    sample = background.project.design.training.sample
    if not provenance.background and any(
        _repeats_the_sample(each.source, sample, provenance.sample_version) for each in background.parts
    ):
        return background, SEEN
    try:
        elsewhere = _used_elsewhere(background, provenance, origin)
    except InputError as error:
        log.warning("closure cannot pass on %s, since %s", background.label, error)
        return background, UNCHECKED
    repeated = repeats(tests, [*elsewhere, *_used(background)])
    if not (n_repeated := sum(map(np.count_nonzero, repeated))):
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


def calibration_events(trained: Trained, background: Background | None = None) -> Counted:
    """The held-out events of the data that the registers were calibrated for. `background` saves reading it again."""
    caveat = ""
    if background is None and (origin := trained.calibration.origin):
        background = calibration_background(trained, trained.provenance, origin)
    elif background is None:
        background = training_background(trained, trained.provenance)
        caveat = "" if traced_origin(trained, background) else UNTRACED
    counted, seen = held_out(background, trained.provenance)
    return Counted(counted, calibration_data(trained), seen or caveat)


def given_events(trained: Trained, sources: list[Identified]) -> Counted:
    """The held-out events of the given files, or without any, of the calibration's."""
    if not sources:
        return calibration_events(trained)
    origin = trained.calibration.origin
    background = split_files(trained, trained.provenance, sources, TEST_ONLY)
    if origin:
        own = {file.words_sha256 for file in origin.files}
        if {file.content for file in origin.files} == {file.content for file in background.files}:
            return calibration_events(trained, calibration_background(trained, trained.provenance, origin, sources))
        calibrated = [source for source in sources if source.identity.words_sha256 in own]
        others = tuple(each for each in background.parts if each.source.identity.words_sha256 not in own)
        kept = calibration_background(trained, trained.provenance, origin, calibrated).parts
        background = replace(background, parts=kept + others)
    counted, seen = held_out(background, trained.provenance, origin)
    return Counted(counted, _data(trained, background.files, "given"), seen)
