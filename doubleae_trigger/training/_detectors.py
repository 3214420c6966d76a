"""Other detectors that closure is trained on: the design's variations, a few related ones at a time."""

from dataclasses import replace

from doubleae_trigger.design import Design
from doubleae_trigger.events import LEPTONS, Variation

_SIZES = 2.0  # times the declared ones, so that a batch shows their effect


def _family(variation: Variation) -> str:
    """Those of a family push the losses the same way, so that their misses cannot cancel."""
    if variation.size < 0 or variation.kind in ("threshold", "efficiency", "dead"):
        return "losses"
    if variation.kind == "in_jets":
        return "leptons in jets"
    more_objects = variation.kind in ("extra", "pile_up")
    objects = "leptons" if variation.objects in LEPTONS else "MET" if variation.objects == "met" else "jets"
    return f"{'more' if more_objects else 'harder'} {objects}"


def other_detectors(design: Design) -> list[list[Variation]]:
    """A `mix` changes no event, and closure on both sides of cuts covers it."""
    families: dict[str, list[Variation]] = {}
    for variation in design.variations.of(design.words):
        if variation.kind != "mix":
            families.setdefault(_family(variation), []).append(replace(variation, size=variation.size * _SIZES))
    return list(families.values())
