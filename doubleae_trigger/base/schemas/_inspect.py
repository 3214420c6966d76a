"""Gives the type of the result of `inspect`."""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Versioned


class CollectionSummary(TypedDict):
    """Counts a file's objects of one collection, and holds the range of each of their fields."""

    objects: int
    dropped: int
    saturated: int
    ranges: dict[str, list[float]] | None


class FileSummary(TypedDict):
    """Holds what `inspect` found in one file."""

    path: str
    kind: str
    events: int
    selected: int
    outside_training_range: int | None
    objects_dropped: int
    not_in_layout: list[str]
    warnings: list[str]
    identifiers: list[str]
    collections: dict[str, CollectionSummary]


class Inspected(Versioned):
    """Holds the result of `inspect`."""

    files: list[FileSummary]
    too_few_to_train: str | None  # why all the files together are too few to train on, if they are
