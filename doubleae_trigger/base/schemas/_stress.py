"""Gives the types of the stress tests that `evaluate` runs on the firmware. None is what too few events cannot tell."""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Value
from doubleae_trigger.base.schemas._trigger_review import ClosureRow, TriggerReview

HARD_OBJECT_GEV = 500


class VariationRow(TypedDict):
    """Holds the closure and the rates under one variation of the detector."""

    name: str
    kind: str  # as in [variations]; empty for the events as they are
    objects: str
    size: float
    closure: dict[str, ClosureRow]  # at the working point, and at other thresholds
    signal_region_rate: dict[str, Value | None]  # likewise, over that of the unchanged events
    accepted_rate: float | None


class RegionContent(TypedDict):
    """Describes the mean event of one ABCD region."""

    events: float
    enough: bool  # whether the events are enough to give a mean
    means: dict[str, float]


class InputInRegion(TypedDict):
    """Describes one input of the networks in the events of one region."""

    shares_above: list[float]
    values: list[float]  # that those shares of the events lie above
    shares_of_losses: list[float]  # the input's part in each of the two losses, on average


class InputPortrait(TypedDict):
    """Describes one input of the networks in each of the four regions."""

    name: str
    unit: str  # of its values; empty for an eta or a count
    regions: list[InputInRegion | None]


class Stress(TypedDict):
    """Holds the closure in each category, under selections and under variations, and what each region holds."""

    categories: dict[str, list[ClosureRow]]  # at the working point, and at other thresholds
    selections: dict[str, list[ClosureRow]]
    variations: list[VariationRow]
    regions: list[RegionContent]
    inputs: list[InputPortrait]


class Yardsticks(TypedDict):
    """Compares the firmware's sensitivity to one signal with that of other methods."""

    sic: dict[str, Value | None]  # of each method, at the working point's background efficiency
    hard_events: int  # the events with an object above HARD_OBJECT_GEV
    hard_kept: Value | None  # the share of those in the signal region


class InUse(Stress):
    """Holds all that `evaluate` finds under the project's registers: stress tests, yardsticks and trigger review."""

    sample: str
    signals: dict[str, Yardsticks]
    review: TriggerReview
