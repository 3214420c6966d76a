"""The result of `inspect`."""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Versioned


class CollectionSummary(TypedDict):
    objects: int
    dropped: int
    saturated: int
    ranges: dict[str, list[float]] | None


class FileSummary(TypedDict):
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
    files: list[FileSummary]
    too_few_to_train: str | None  # why, of all the files together
