"""The events that a project compares a run with, when it is given no others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from doubleae_trigger.abcd import Expectation
from doubleae_trigger.abcd.estimation import ReferenceEvents, expectation_of
from doubleae_trigger.events.readers import BATCH_EVENTS
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.project.datasets._background import Background
from doubleae_trigger.project.datasets._calibrating import calibration_background
from doubleae_trigger.project.datasets._sample import CALIBRATION, CHOICE, SPLITS, TEST
from doubleae_trigger.studies import reference_events

MOST_DRAWN_LATER = 4_000_000  # crossings, for an estimate that the stored expectation does not cover


def _splits(background: Background) -> tuple[str, ...]:
    """A simulation keeps its test split for the gates. Training events would close too well."""
    if not background.parts:
        return (CALIBRATION,) if background.is_drawn else (CALIBRATION, CHOICE)
    if not background.simulated and any(part.in_test.any() for part in background.parts):
        return (TEST,)
    return (CALIBRATION,)


def _n_events(background: Background, split: str) -> int:
    if background.parts:
        return sum(int(np.count_nonzero(part.splits == SPLITS.index(split))) for part in background.parts)
    files = _sample.sample_files(background.project, "background", split)
    return sum(file.source.n_events for file in files)


def _scored(
    trained: Trained, points: Sequence[Registers], background: Background, most: int | None = None
) -> Iterator[ReferenceEvents]:
    splits = _splits(background)
    n_events = sum(_n_events(background, split) for split in splits)
    batches = background.batches(*splits)
    if most:
        n_events, batches = min(n_events, most), islice(batches, most // BATCH_EVENTS)
    return reference_events(trained.core, points, trained.design.variations.of(trained.core.form), batches, n_events)


def with_expectations(points: Sequence[Trained], background: Background) -> list[Trained]:
    """Working points that were just calibrated on the `background`, each with what it expects of a run."""
    found = _scored(points[0], [point.registers for point in points], background)
    return [
        replace(point, calibration=replace(point.calibration, expectation=expectation_of(events)))
        for point, events in zip(points, found, strict=True)
    ]


def stored_expectation(trained: Trained, cut: Registers) -> Expectation | None:
    """The calibration's, if it holds for these thresholds and today's variations."""
    stored = trained.calibration.expectation
    variations = tuple(trained.design.variations.of(trained.core.form))
    return stored if stored and (stored.cuts, stored.variations) == (cut.cuts, variations) else None


def calibrated_on_a_simulation(trained: Trained) -> bool:
    return trained.calibration.origin.simulated


def own_reference_events(trained: Trained, cut: Registers) -> ReferenceEvents:
    """Reads the calibration's events again. Raises InputError if they are gone."""
    background = calibration_background(trained, trained.provenance, trained.calibration.origin)
    return next(_scored(trained, [cut], background, MOST_DRAWN_LATER if background.is_drawn else None))
