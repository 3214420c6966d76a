"""The simulation that stands in for files: the shipped sample, or drawn zero-bias crossings."""

from pathlib import Path

from doubleae_trigger.datasets._stream import simulated_split
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.generator._crossings import ZERO_BIAS
from doubleae_trigger.project._folder import Project
from doubleae_trigger.readers._options import ReadOptions
from doubleae_trigger.readers._reading import EventFile, open_events

SAMPLE = Path(__file__).parent.parent / "_sample"
SAMPLE_LABEL = "our own Pythia simulation, not ADC2021"
TRAIN, VALIDATION, CALIBRATION, TEST = SPLITS = ("train", "validation", "calibration", "test")
# The shipped sample's first test split. Designs were chosen on it, so it now serves as validation. It stays
# a split of its own, since stored calibrations name theirs, and the test vectors are made from it.
FORMER_TEST = "validation2"


def sample_paths(process: str, split: str) -> list[Path]:
    """A split may have several files, so that events can be added without writing the others again."""
    return [SAMPLE / f"{process}_{split}.h5", *sorted(SAMPLE.glob(f"{process}_{split}_*.h5"))]


def open_sample(process: str, split: str, form: WordFormat) -> list[EventFile]:
    return open_events(sample_paths(process, split), ReadOptions(), form)


def sample_files(project: Project, process: str, split: str) -> list[EventFile]:
    if project.design.training.sample == ZERO_BIAS:
        return [simulated_split(process, split, project.design.words)]
    return open_sample(process, split, project.design.words)
