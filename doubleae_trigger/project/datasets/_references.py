"""Finds the events that a project compares a run with, when it is given no reference simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from doubleae_trigger.abcd import Expectation
from doubleae_trigger.abcd.estimation import ReferenceEvents, expectation_of
from doubleae_trigger.events import repeats
from doubleae_trigger.events.readers import BATCH_EVENTS
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.project.datasets._background import LEFT_OUT, Background
from doubleae_trigger.project.datasets._calibrating import calibration_background
from doubleae_trigger.project.datasets._sample import CALIBRATION, CHOICE, SPLITS, TEST
from doubleae_trigger.studies import OwnColumns, reference_events

MOST_DRAWN_LATER = 4_000_000  # crossings, for an estimate that the stored expectation does not cover


def _reference_splits(background: Background) -> tuple[str, ...]:
    """Choose the splits of a background that a run is compared with.

    A simulation keeps its test split for the gates, and collision data gives its test split if it has one. Training
    events would close too well.
    """
    if not background.parts:
        return (CALIBRATION,) if background.is_drawn else (CALIBRATION, CHOICE)
    if not background.is_simulated and any(part.in_test.any() for part in background.parts):
        return (TEST,)
    return (CALIBRATION,)


def _without_repeats(background: Background) -> Background:
    """Leave out each event that a simulation has had before, since it would seem more precise with them."""
    if not (background.parts and background.is_simulated):
        return background
    (used,) = (SPLITS.index(split) for split in _reference_splits(background))
    marks = repeats([part.source.fingerprints[part.splits == used] for part in background.parts], [])
    parts = [replace(part, splits=part.splits.copy()) for part in background.parts]
    for part, is_repeat in zip(parts, marks, strict=True):
        part.splits[np.flatnonzero(part.splits == used)[is_repeat]] = LEFT_OUT
    return replace(background, parts=tuple(parts))


def _count_split(background: Background, split: str) -> int:
    """Count the events in one split of a background, without reading them."""
    if background.parts:
        return sum(int(np.count_nonzero(part.splits == SPLITS.index(split))) for part in background.parts)
    files = _sample.sample_files(background.project, "background", split)
    return sum(file.source.n_events for file in files)


def _score_reference(
    trained: Trained,
    points: Sequence[Registers],
    background: Background,
    most: int | None = None,
    own: OwnColumns | None = None,
) -> Iterator[ReferenceEvents]:
    """Score the events that a run is compared with, and yield them with their variations for each working point.

    `most` limits the number of events that are read.
    """
    background = _without_repeats(background)
    splits = _reference_splits(background)
    n_events = sum(_count_split(background, split) for split in splits)
    batches = background.batches(*splits)
    if most:
        n_events = min(n_events, most)
        batches = islice(batches, most // BATCH_EVENTS)
    return reference_events(
        trained.core, points, trained.design.variations.for_layout(trained.core.form), batches, n_events, own
    )


def with_expectations(points: Sequence[Trained], background: Background) -> list[Trained]:
    """Return working points that were just calibrated on `background`, each with what it expects of a run."""
    found = _score_reference(points[0], [point.registers for point in points], background)
    return [
        replace(point, calibration=replace(point.calibration, expectation=expectation_of(events)))
        for point, events in zip(points, found, strict=True)
    ]


def stored_expectation(trained: Trained, cut: Registers) -> Expectation | None:
    """Return the calibration's expectation if it holds for the cuts of `cut` and today's variations, or else None."""
    stored = trained.calibration.expectation
    variations = tuple(trained.design.variations.for_layout(trained.core.form))
    return stored if stored and (stored.cuts, stored.variations) == (cut.cuts, variations) else None


def calibrated_on_a_simulation(trained: Trained) -> bool:
    """Say whether the registers were calibrated on simulated events, which can then correct an estimate."""
    return trained.calibration.origin.is_simulated


def own_reference_events(trained: Trained, cut: Registers, own: OwnColumns | None) -> ReferenceEvents:
    """Read and score the calibration's data again, to compare a run with. Raise InputError if its files are gone."""
    background = calibration_background(trained, trained.provenance, trained.calibration.origin)
    return next(_score_reference(trained, [cut], background, MOST_DRAWN_LATER if background.is_drawn else None, own))
