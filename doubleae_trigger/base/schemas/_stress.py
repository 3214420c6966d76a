"""What `evaluate` finds of the firmware when it tries to break it. None is what too few events cannot tell."""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Value
from doubleae_trigger.base.schemas._trigger_review import ClosureRow, TriggerReview

HARD_OBJECT_GEV = 500


class VariationRow(TypedDict):
    name: str
    kind: str  # as in [variations]; empty for the events as they are
    objects: str
    size: float
    closure: dict[str, ClosureRow]  # at the working point, and at other thresholds
    signal_region_rate: dict[str, Value | None]  # likewise, over that of the unchanged events
    accepted_rate: float | None


class RegionContent(TypedDict):
    events: float
    enough: bool  # to give a mean
    means: dict[str, float]


class Stress(TypedDict):
    categories: dict[str, list[ClosureRow]]  # at the working point, and at other thresholds
    selections: dict[str, list[ClosureRow]]
    variations: list[VariationRow]
    regions: list[RegionContent]


class Yardsticks(TypedDict):
    sic: dict[str, Value | None]  # of each method, at the working point's background efficiency
    hard_events: int  # with an object above HARD_OBJECT_GEV,
    hard_kept: Value | None  # and the share of them in the signal region


class InUse(Stress):
    sample: str
    signals: dict[str, Yardsticks]
    review: TriggerReview
