"""Trains variants of a design, each as a project of its own, for scans and for the longer studies."""

from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base._files import write_text
from doubleae_trigger.design._design import Design
from doubleae_trigger.design._file import design_text
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._folder import DESIGN, Trained, load_trained, locked
from doubleae_trigger.steps._train import open_training, train_project


@dataclass(frozen=True)
class Variant:
    folder: Path
    design: Design
    background: tuple[Path, ...]
    contamination: Words | None = None
    budgeted: bool = True  # a scan shows what each design takes, so it prunes none to fit


def train_variant(variant: Variant) -> Trained:
    """A finished training on the same events is kept, and an interrupted one resumes."""
    write_text(variant.folder / DESIGN, design_text(variant.design))
    with locked(variant.folder) as project:
        background = open_training(project, variant.background)
        train_project(background, variant.contamination, keep_finished=True, budgeted=variant.budgeted)
        return load_trained(project)
