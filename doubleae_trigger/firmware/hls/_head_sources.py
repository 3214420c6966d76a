"""Writes the C++ of the heads in the HLS core.

Each head gives a function `margin(inputs, outputs, threshold)`, which takes all of the core's input codes and its
network's outputs. It returns the score plus the inverted threshold, whose top bit then says `score > threshold`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from doubleae_trigger.firmware import render
from doubleae_trigger.firmware.rtl import MAX_SQUARE_TABLE_BITS
from doubleae_trigger.model import Core, HeadOperands, MeanSquare, SquaredError, SquaredLatent


@dataclass(frozen=True)
class HeadPlace:
    """Says where a head sits in the core. Every name that the head's C++ defines must end in `suffix`."""

    suffix: str
    n_core_inputs: int
    inputs: tuple[int, ...]  # the positions of its network's inputs among the core's
    operands: HeadOperands


@dataclass(frozen=True)
class HeadSource:
    """Holds a head's C++: its `margin` function, and any tables that this uses."""

    margin: str
    tables: str = ""


def _mean_square_source(head: MeanSquare, place: HeadPlace) -> HeadSource:
    """Return the C++ of a head that sums squares. A table squares narrow terms, and a multiplier wide ones."""
    error = head.error_format(place.operands)
    squares = None
    if error.bits <= MAX_SQUARE_TABLE_BITS:
        by_bit_pattern = [*range(error.max_code + 1), *range(error.min_code, 0)]
        squares = [code**2 for code in by_bit_pattern]
    values = {"place": place, "head": head, "bits": error.bits, "squares": squares}
    return HeadSource(
        render("firmware/hls/templates/squared_error.h", **values),
        render("firmware/hls/templates/square.h", **values),
    )


# By the kind of head.
HEAD_SOURCES: dict[str, Callable[[Any, HeadPlace], HeadSource]] = dict.fromkeys(
    (SquaredError.kind, SquaredLatent.kind), _mean_square_source
)


def head_values(core: Core) -> dict[str, Any]:
    """Return each distinct head's C++, and the name of each network's `margin` function, for the templates."""
    suffixes = ["", ""] if core.shared_squared_error else ["_of_1", "_of_2"]
    sources = {}
    for suffix, network, operands in zip(suffixes, core.networks, core.operands, strict=True):
        place = HeadPlace(suffix, core.n_inputs, network.inputs, operands)
        sources[suffix] = HEAD_SOURCES[network.head.kind](network.head, place)
    return {"heads": list(sources.values()), "margins": [f"margin{suffix}" for suffix in suffixes]}
