"""Opens the simulation that stands in for a user's files: the shipped sample, or drawn zero-bias crossings."""

from pathlib import Path

import numpy as np

from doubleae_trigger.base import PACKAGE, InputError
from doubleae_trigger.events import ADC2021, JETS, WordFormat, Words, arrange, recode_words, regroup
from doubleae_trigger.events.readers import EventFile, ReadOptions, load_words, open_events
from doubleae_trigger.events.simulation import ZERO_BIAS
from doubleae_trigger.model import Provenance
from doubleae_trigger.project import Project, Trained
from doubleae_trigger.project.datasets._stream import simulated_split

SAMPLE = PACKAGE / "_sample"
RETIRED_SAMPLE_LABEL = "our own former Pythia simulation, not ADC2021"
TRAIN, VALIDATION, CALIBRATION, TEST = SPLITS = ("train", "validation", "calibration", "test")
CHOICE = "validation2"  # designs are chosen on it, and the test vectors are made from it
SECOND_DETECTOR = "second_detector"  # background that nothing may be trained, tuned or chosen on


def sample_path(process: str, split: str) -> Path:
    """Return the shipped file of the background or of a signal, in one split."""
    return SAMPLE / f"{process}_{split}.h5"


def open_sample(process: str, split: str, form: WordFormat) -> list[EventFile]:
    """Open a split of the shipped lepton-filtered sample, in the words of `form`."""
    return open_events(sample_path(process, split), ReadOptions(), form)


def sample_files(project: Project, process: str, split: str) -> list[EventFile]:
    """Open a split of the simulation that the project's training.sample names."""
    if project.design.training.sample == ZERO_BIAS:
        return [simulated_split(process, split, project.design.words)]
    return open_sample(process, split, project.design.words)


def require_own_sample(provenance: Provenance) -> None:
    """Raise InputError if the core was trained on a sample that no longer ships.

    Today's sample must not stand in for that one, since to the core it would look like a signal.
    """
    if provenance.retired_sample_sha256:
        raise InputError(
            "this core was trained on a sample that no longer ships; calibrate on events of your own with "
            "`background=`, or run `doubleae train`"
        )


def _with_own_words_filled(sample: Words, form: WordFormat) -> Words:
    """Bring events of the lepton sample into a layout that has collections or words which the sample lacks.

    Each of the user's own collections gets the jets of another event, and each further word a random value.
    """
    rng = np.random.default_rng(0)
    words = recode_words(sample, ADC2021, form)
    for collection in form.layout:
        if collection.name in form.own_kinds:
            jets = JETS.kinematics(rng.permutation(sample[:, JETS.slots]))
            words += regroup(jets, np.full(JETS.size, collection.class_code), form, sort=True)
    low, high = form.limits
    words[..., 3:] = rng.integers(low, high + 1, words.shape, np.int16)[..., 3:]
    return arrange(words, form, sort=True)


def vector_words(trained: Trained, limit: int) -> Words:
    """Return up to `limit` events of the sample, for the test vectors."""
    if trained.core.form.is_extended:
        words = load_words(
            open_sample("background", CHOICE, ADC2021) + open_sample("background", CALIBRATION, ADC2021), limit
        )
        return _with_own_words_filled(words, trained.core.form)
    splits = (CHOICE,) if trained.design.training.sample == ZERO_BIAS else (CHOICE, CALIBRATION)
    return load_words([file for split in splits for file in sample_files(trained, "background", split)], limit)
