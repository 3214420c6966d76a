"""Defines the other detectors that closure is trained on. Each has a few related variations of the design."""

from dataclasses import replace

from doubleae_trigger.design import Design
from doubleae_trigger.events import LEPTONS, Variation

_SIZE_FACTOR = 2.0  # on a variation's declared size, so that a batch shows its effect


def _family_name(variation: Variation) -> str:
    """Name the family of related variations that this one belongs to, such as "harder jets".

    Those of a family push the losses the same way, so that their misses of closure cannot cancel.
    """
    if variation.size < 0 or variation.kind in ("threshold", "efficiency", "dead"):
        return "losses"
    if variation.kind == "in_jets":
        return "leptons in jets"
    change = "more" if variation.kind in ("extra", "pile_up") else "harder"
    if variation.objects in LEPTONS:
        return f"{change} leptons"
    if variation.objects == "met":
        return f"{change} MET"
    return f"{change} jets"


def other_detectors(design: Design) -> list[list[Variation]]:
    """Group the design's variations, at twice their size, into families that each make one other detector.

    A `mix` is left out: it changes no event, and closure on both sides of the analysis cuts covers it.
    """
    families: dict[str, list[Variation]] = {}
    for variation in design.variations.for_layout(design.words):
        if variation.kind != "mix":
            enlarged = replace(variation, size=variation.size * _SIZE_FACTOR)
            families.setdefault(_family_name(variation), []).append(enlarged)
    return list(families.values())
