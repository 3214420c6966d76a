"""The heads in the HLS core's C++.

Each head gives a function `margin(inputs, outputs, threshold)`, which takes all of the core's input codes and its
network's outputs. It returns the score plus the inverted threshold, whose top bit then says `score > threshold`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from doubleae_trigger.firmware import render
from doubleae_trigger.firmware.rtl import MAX_SQUARE_TABLE_BITS
from doubleae_trigger.model import Core, HeadOperands, SquaredError


@dataclass(frozen=True)
class HeadPlace:
    """Where a head sits in the core. Every name that its C++ defines must end in `suffix`."""

    suffix: str
    n_core_inputs: int
    inputs: tuple[int, ...]  # its network's, among those
    operands: HeadOperands


@dataclass(frozen=True)
class HeadSource:
    """A head's C++: its `margin` function, and any tables that this uses."""

    margin: str
    tables: str = ""


def _squared_error(head: SquaredError, place: HeadPlace) -> HeadSource:
    error = head.error_format(place.operands)
    squares = None
    if error.bits <= MAX_SQUARE_TABLE_BITS:
        by_bit_pattern = [*range(error.max_code + 1), *range(error.min_code, 0)]
        squares = [code**2 for code in by_bit_pattern]
    takes_all = place.inputs == tuple(range(place.n_core_inputs))
    values = {"place": place, "bits": error.bits, "squares": squares, "takes_all": takes_all}
    return HeadSource(
        render("firmware/hls/templates/squared_error.h", **values),
        render("firmware/hls/templates/square.h", **values),
    )


# By the kind of head.
HEAD_SOURCES: dict[str, Callable[[Any, HeadPlace], HeadSource]] = {SquaredError.kind: _squared_error}


def head_values(core: Core) -> dict[str, Any]:
    """Return each distinct head's C++, and the name of each network's `margin` function, for the templates."""
    suffixes = ["", ""] if core.shared_squared_error else ["_of_1", "_of_2"]
    sources = {}
    for suffix, network, operands in zip(suffixes, core.networks, core.operands, strict=True):
        place = HeadPlace(suffix, core.n_inputs, network.inputs, operands)
        sources[suffix] = HEAD_SOURCES[network.head.kind](network.head, place)
    return {"heads": list(sources.values()), "margins": [f"margin{suffix}" for suffix in suffixes]}
