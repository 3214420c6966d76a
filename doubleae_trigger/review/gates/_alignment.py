"""Defines the alignment gate: the core is quick enough for the wrappers to pad it to the board's latency."""

from collections.abc import Sequence

from doubleae_trigger.base import FAIL, HLS_CORE, NOT_RUN, OUR_RTL, PASS, Check, Figure
from doubleae_trigger.design import CROSSING_MHZ
from doubleae_trigger.project import RTL, Trained
from doubleae_trigger.review.gates._gate import Gate

ALIGNMENT = "alignment"


def _slowest_clocks(trained: Trained, figures: Sequence[Figure]) -> dict[str, int]:
    """Return the longest latency, in clocks, that is known for our RTL and for the HLS core.

    The number of stages that our RTL was built with counts too, so it has a latency before it is simulated.
    """
    clocks: dict[str, int] = {}
    if built := RTL.current(trained):
        clocks[OUR_RTL] = built.result["latency_cycles"]
    for figure in figures:
        if figure.name == "latency_cycles":
            clocks[figure.core] = max(clocks.get(figure.core, 0), int(figure.value))
    return clocks


def _check_alignment(trained: Trained, figures: Sequence[Figure]) -> Check:
    """Fail if either form of the core takes more crossings than the board expects.

    A pass needs a measured latency. A clock that is slower than the crossings fails at once.
    """
    firmware = trained.design.firmware
    expected = trained.design.board.latency_crossings
    if not firmware.clocks_per_crossing:
        return Check(
            ALIGNMENT, FAIL, f"the core is slower than the crossings; set firmware.clock_mhz to {CROSSING_MHZ}"
        )
    taken = {core: firmware.crossings(clocks) for core, clocks in _slowest_clocks(trained, figures).items()}
    each = [
        f"{core} takes {taken[core]}" if core in taken else f"{core} is not measured" for core in (OUR_RTL, HLS_CORE)
    ]
    detail = f"the board expects a latency of {expected} in crossings; {', and '.join(each)}"
    if max(taken.values(), default=0) > expected:
        return Check(ALIGNMENT, FAIL, detail)
    if any(figure.name == "latency_cycles" and not figure.caveat for figure in figures):
        return Check(ALIGNMENT, PASS, detail)
    return Check(ALIGNMENT, NOT_RUN, "no latency is measured; run `doubleae cosim`")


GATE = Gate(
    ALIGNMENT,
    inspect=_check_alignment,
    must_pass=lambda _: True,
    applies=lambda design: design.board.latency_crossings > 0,
)
