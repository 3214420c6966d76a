"""Checks and figures, as report.json holds them."""

from dataclasses import asdict, dataclass, field
from typing import Final, cast

from doubleae_trigger.base.schemas import CheckEntry, FigureEntry, Status, Verdict

FORMAT = 1
PASS: Final = "pass"
FAIL: Final = "fail"
NOT_RUN: Final = "not-run"
OUR_RTL, HLS_CORE = "our RTL", "the HLS core"
VIVADO_RTL, VIVADO_WRAPPER = "vivado-rtl", "vivado-wrapper"  # the sources of Vivado's figures of our RTL


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    detail: str = ""
    events: int | None = None
    mismatches: int | None = None

    def entry(self) -> CheckEntry:
        return cast(CheckEntry, asdict(self))


@dataclass(frozen=True)
class Figure:
    name: str
    value: int | float
    source: str  # rtl-sim, yosys, model, hls-estimate, vivado, or one of those two
    tool: str
    unit: str = ""
    available: int | float | None = None  # on the part
    caveat: str = ""  # why it may not be of this firmware

    @property
    def core(self) -> str:
        """The form of the core that it describes."""
        if self.source in ("hls-estimate", "vivado") or HLS_CORE in self.tool:
            return HLS_CORE
        return HLS_CORE if self.source == "rtl-sim" and OUR_RTL not in self.tool else OUR_RTL


@dataclass(frozen=True)
class Findings:
    checks: tuple[Check, ...] = ()
    figures: tuple[Figure, ...] = ()
    tools: dict[str, str] = field(default_factory=dict)  # versions of those outside Python

    @property
    def failed(self) -> bool:
        return any(check.status == FAIL for check in self.checks)

    def document(self) -> Verdict:
        return {
            "format": FORMAT,
            "verdict": FAIL if self.failed else PASS if any(c.status == PASS for c in self.checks) else NOT_RUN,
            "checks": [check.entry() for check in self.checks],
            "figures": [cast(FigureEntry, asdict(figure)) for figure in self.figures],
        }


def status(passed: bool) -> Status:
    return PASS if passed else FAIL


def merged(name: str, checks: list[Check], otherwise: str) -> Check:
    """One check for all of that name: it fails if any does. `otherwise` says why there may be none."""
    found = [check for check in checks if check.name == name]
    if len(found) < 2:
        return found[0] if found else Check(name, NOT_RUN, otherwise)
    worst = min((check.status for check in found), key=(FAIL, PASS, NOT_RUN).index)
    return Check(name, worst, "; ".join(check.detail for check in found))


def count_text(count: float) -> str:
    """A number of events, or a sum of weights of any size."""
    if isinstance(count, int):
        return f"{count:,}"
    return f"{count:,.1f}" if 1 <= abs(count) < 1e9 else f"{count:.4g}"
