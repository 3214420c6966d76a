"""Lists the resources of the FPGAs on Level-1 boards, from AMD's data sheets DS180 and DS890."""

import re

# LUTs, DSP slices and 36 kb block RAMs. Each has two flip-flops for every LUT.
_PARTS = {
    "xc7vx690t": (433_200, 3_600, 1_470),
    "xcvu7p": (788_160, 4_560, 1_440),
    "xcvu9p": (1_182_240, 6_840, 2_160),
    "xcvu11p": (1_296_000, 9_216, 2_016),
    "xcvu13p": (1_728_000, 12_288, 2_688),
    "xcku15p": (522_720, 1_968, 984),
    "xcu250": (1_728_000, 12_288, 2_688),
}


def capacity(part: str) -> dict[str, int]:
    """Return how many LUTs, flip-flops, DSP slices and block RAMs a part has, or {} if it is not listed."""
    for name, (lut, dsp, bram) in _PARTS.items():
        if part.lower().startswith(name):
            return {"lut": lut, "ff": 2 * lut, "dsp": dsp, "bram": bram}
    return {}


def is_same_part(first: str, second: str) -> bool:
    """Return whether two names of parts agree as far as the shorter goes.

    Dashes and the leading xc are ignored, since Vivado drops dashes as it pleases, and the xc for the 7 series.
    """
    shorter, longer = sorted((re.sub(r"^xc|[-_]", "", name.lower()) for name in (first, second)), key=len)
    return longer.startswith(shorter)
