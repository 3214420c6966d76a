"""Lists the FPGA families that Yosys can map to and whose delays we know.

Cell delays are as routed Vivado reports list them, and a net takes a typical routed time. Nothing is placed.
"""

import re
from dataclasses import astuple, dataclass, replace


@dataclass(frozen=True)
class Delays:
    """Holds the delays of a family's nets and cells, in ns."""

    net: float
    lut: float
    wide_mux: float
    into_carry: float
    carry_bit: float
    out_of_carry: float
    flip_flop: float  # clock to output, setup and clock uncertainty
    hard_block: float  # a DSP slice or a memory, taken as unregistered
    per_alkaid_ns: float  # a factor on alkaid's delays, since its model is fitted to UltraScale+ alone


@dataclass(frozen=True)
class Family:
    """Describes a family of FPGAs: how its parts are named, what Yosys calls it, and its delays."""

    name: str
    parts: str  # a pattern for the start of their names
    yosys: str
    delays: Delays


# The cells' delays follow routed reports. The nets' delays, and both factors, are our estimates.
ULTRASCALE_PLUS = Family(
    "UltraScale+",
    r"xc([vka]u\d+p|zu\d|u(200|250|280|50|55))",
    "xcup",
    Delays(0.50, 0.12, 0.08, 0.20, 0.005, 0.10, 0.20, 2.5, 1.0),
)
VIRTEX_7 = Family(
    "Virtex-7 and Kintex-7", r"xc7[vk]", "xc7", Delays(0.75, 0.12, 0.15, 0.31, 0.015, 0.21, 0.35, 4.0, 1.5)
)
FAMILIES = (ULTRASCALE_PLUS, VIRTEX_7)
_SLOWEST_GRADE = 1.2  # the delays above are for speed grade -2, and serve -3 too


def family_of(part: str) -> Family | None:
    """Return the family of a part, with longer delays for speed grade -1, or None if the family is not known."""
    family = next((family for family in FAMILIES if re.match(family.parts, part.lower())), None)
    if family and re.search(r"-1[a-z]{0,2}(-|$)", part.lower()):
        return replace(family, delays=Delays(*(_SLOWEST_GRADE * ns for ns in astuple(family.delays))))
    return family
