"""What the parts of Level-1 boards hold, from AMD's data sheets DS180 and DS890."""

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
    """Empty for a part that is not listed."""
    if not (found := next((held for name, held in _PARTS.items() if part.lower().startswith(name)), None)):
        return {}
    lut, dsp, bram = found
    return {"lut": lut, "ff": 2 * lut, "dsp": dsp, "bram": bram}


def is_same_part(first: str, second: str) -> bool:
    """As far as both names go. Vivado drops dashes as it pleases, and for the 7 series the leading xc."""
    shorter, longer = sorted((re.sub(r"^xc|[-_]", "", name.lower()) for name in (first, second)), key=len)
    return longer.startswith(shorter)
