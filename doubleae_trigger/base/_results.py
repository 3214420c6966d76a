"""Holds the checks and figures that go into report.json."""

from dataclasses import asdict, dataclass, field
from typing import Final, cast

from doubleae_trigger.base.schemas import CheckEntry, FigureEntry, Status, Verdict

FORMAT = 1
PASS: Final = "pass"
FAIL: Final = "fail"
NOT_RUN: Final = "not-run"
OUR_RTL = "our RTL"
HLS_CORE = "the HLS core"
# These are the sources of Vivado's figures of our RTL, alone and inside a wrapper.
VIVADO_RTL = "vivado-rtl"
VIVADO_WRAPPER = "vivado-wrapper"


@dataclass(frozen=True)
class Check:
    """Holds the outcome of one check. One that compares outputs also counts its events and mismatches."""

    name: str
    status: Status
    detail: str = ""
    events: int | None = None
    mismatches: int | None = None

    def entry(self) -> CheckEntry:
        """Return the check as the dictionary that a JSON result holds."""
        return cast(CheckEntry, asdict(self))


@dataclass(frozen=True)
class Figure:
    """Holds one number about the firmware, such as its latency or LUTs, and the tool that gave it."""

    name: str
    value: int | float
    source: str  # rtl-sim, yosys, model, hls-estimate, vivado, VIVADO_RTL or VIVADO_WRAPPER
    tool: str
    unit: str = ""
    available: int | float | None = None  # how much of this resource the FPGA has
    caveat: str = ""  # why it may not describe this firmware

    @property
    def core(self) -> str:
        """Say which form of the core the figure describes: HLS_CORE or OUR_RTL."""
        if self.source in ("hls-estimate", "vivado") or HLS_CORE in self.tool:
            return HLS_CORE
        return HLS_CORE if self.source == "rtl-sim" and OUR_RTL not in self.tool else OUR_RTL


@dataclass(frozen=True)
class Findings:
    """Holds the checks and figures that a step produced."""

    checks: tuple[Check, ...] = ()
    figures: tuple[Figure, ...] = ()
    tools: dict[str, str] = field(default_factory=dict)  # the version of each tool outside Python

    @property
    def has_failure(self) -> bool:
        """Say whether any check has failed."""
        return any(check.status == FAIL for check in self.checks)

    def document(self) -> Verdict:
        """Return the findings as a JSON result, whose verdict fails if any check does, and else passes if any does."""
        verdict: Status = NOT_RUN
        if self.has_failure:
            verdict = FAIL
        elif any(check.status == PASS for check in self.checks):
            verdict = PASS
        return {
            "format": FORMAT,
            "verdict": verdict,
            "checks": [check.entry() for check in self.checks],
            "figures": [cast(FigureEntry, asdict(figure)) for figure in self.figures],
        }


def status(passed: bool) -> Status:
    """Return PASS or FAIL."""
    return PASS if passed else FAIL


def merge_checks(name: str, checks: list[Check], otherwise: str) -> Check:
    """Merge all the checks called `name` into one, which fails if any of them does, and else passes if any does.

    If there is none, return a check that has not run, with `otherwise` as its reason.
    """
    found = [check for check in checks if check.name == name]
    if not found:
        return Check(name, NOT_RUN, otherwise)
    if len(found) == 1:
        return found[0]
    worst = min((check.status for check in found), key=(FAIL, PASS, NOT_RUN).index)
    return Check(name, worst, "; ".join(check.detail for check in found))


def count_text(count: float) -> str:
    """Format a number of events, or a sum of weights of any size, for a reader."""
    if isinstance(count, int):
        return f"{count:,}"
    return f"{count:,.1f}" if 1 <= abs(count) < 1e9 else f"{count:.4g}"
