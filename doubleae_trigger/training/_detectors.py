"""Defines the other detectors that closure is trained on. Each has a few related variations of the design."""

from dataclasses import replace

from doubleae_trigger.design import Design
from doubleae_trigger.events import LEPTONS, OFFSETS, Source, Variation

_SIZE_FACTOR = 2.0  # on a variation's declared size, so that a batch shows its effect
# How hard the fake leptons are is what simulations know least, and hard leptons are what the teacher looks for. So they
# are varied further, and get two turns among the detectors.
_FAKES, _FAKES_FACTOR = "fake leptons", 5.0


def _family_name(variation: Variation) -> str:
    """Name the family of related variations that this one belongs to, such as "harder jets".

    Those of a family push the losses the same way, so that their misses of closure cannot cancel.
    """
    if variation.kind in OFFSETS:
        return variation.kind
    if variation.size < 0 or variation.kind in ("threshold", "efficiency", "dead"):
        return "losses"
    if variation.kind == "in_jets":
        return "leptons in jets"
    if variation.kind == "fakes":
        return _FAKES
    change = "more" if variation.kind in ("extra", "pile_up") else "harder"
    if variation.objects in LEPTONS:
        return f"{change} leptons"
    if variation.objects == "met":
        return f"{change} MET"
    return f"{change} jets"


def other_detectors(design: Design) -> list[list[Variation]]:
    """Group the design's variations, enlarged, into families that each make one other detector.

    A `mix` is left out: it changes no event, and closure on both sides of the analysis cuts covers it. An offset of MET
    is only a little noise to a twin that sees no absolute phi. For any other, one direction on each axis is trained.
    """
    sees_phi = any(
        isinstance(source, Source) and source.field == 2 and not design.inputs.drops(source.name)
        for source in design.sources.each
    )
    families: dict[str, list[Variation]] = {}
    for variation in design.variations.for_layout(design.words):
        if variation.kind != "mix" and (variation.kind not in OFFSETS or (sees_phi and variation.size > 0)):
            size = variation.size * (_FAKES_FACTOR if variation.kind == "fakes" else _SIZE_FACTOR)
            families.setdefault(_family_name(variation), []).append(replace(variation, size=size))
    second_turn = [families[_FAKES]] if _FAKES in families else []
    return [*families.values(), *second_turn]
