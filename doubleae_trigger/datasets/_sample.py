"""The simulation that stands in for files: the shipped sample, or drawn zero-bias crossings."""

from pathlib import Path

from doubleae_trigger.base._progress import log
from doubleae_trigger.core._storage import FORMER_SAMPLE, SAMPLE_VERSION, Provenance
from doubleae_trigger.datasets._stream import simulated_split
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words
from doubleae_trigger.generator._crossings import ZERO_BIAS
from doubleae_trigger.project._folder import Project, Trained
from doubleae_trigger.readers._options import ReadOptions
from doubleae_trigger.readers._reading import EventFile, load_words, open_events

SAMPLE = Path(__file__).parent.parent / "_sample"
SAMPLE_LABEL = "our own Pythia simulation, not ADC2021"
FORMER_LABEL = "our own former Pythia simulation, not ADC2021"
TRAIN, VALIDATION, CALIBRATION, TEST = SPLITS = ("train", "validation", "calibration", "test")
CHOICE = "validation2"  # designs are chosen on it, and the test vectors are made from it
SECOND_DETECTOR = "second_detector"  # background that nothing may be trained, tuned or chosen on


def sample_paths(process: str, split: str, version: int = SAMPLE_VERSION) -> list[Path]:
    """A core is judged on the sample of its own release. Of the former one, all but the training split is there."""
    if version == FORMER_SAMPLE:
        return [] if split == TRAIN else [SAMPLE / "former" / f"{process}_{split}.h5"]
    return [SAMPLE / f"{process}_{split}.h5"]


def open_sample(process: str, split: str, form: WordFormat, version: int = SAMPLE_VERSION) -> list[EventFile]:
    paths = sample_paths(process, split, version)
    return open_events(paths, ReadOptions(), form) if paths else []


def sample_files(project: Project, process: str, split: str, version: int) -> list[EventFile]:
    if project.design.training.sample == ZERO_BIAS:
        return [simulated_split(process, split, project.design.words)]
    return open_sample(process, split, project.design.words, version)


def own_version(project: Project, provenance: Provenance) -> int:
    """Of the sample whose events stand beside this core's. Only a core that learned the former one gets that."""
    on_the_sample = not provenance.background and project.design.training.sample != ZERO_BIAS
    return provenance.sample_version if on_the_sample else SAMPLE_VERSION


def sample_label(version: int) -> str:
    return FORMER_LABEL if version == FORMER_SAMPLE else SAMPLE_LABEL


def vector_words(trained: Trained, limit: int) -> Words:
    """The sample's events in the test vectors, which stay the same for as long as the core does."""
    version = trained.provenance.sample_version
    splits = (CHOICE,) if trained.design.training.sample == ZERO_BIAS else (CHOICE, CALIBRATION)
    return load_words([file for split in splits for file in sample_files(trained, "background", split, version)], limit)


def warn_if_former(trained: Trained) -> None:
    if own_version(trained, trained.provenance) == FORMER_SAMPLE:
        log.warning(
            "%s was trained on our former sample, so that stands in for files. Its background is too soft and its "
            "h+ is the wrong process; `doubleae train` moves the project to today's",
            trained.folder,
        )
