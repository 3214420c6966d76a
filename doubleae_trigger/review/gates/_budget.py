"""The budget gate: figures against the limits of design.toml."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from doubleae_trigger.base import FAIL, HLS_CORE, NOT_RUN, OUR_RTL, PASS, VIVADO_WRAPPER, Check, Figure
from doubleae_trigger.design import Budget
from doubleae_trigger.firmware.tools import BRAM_18K
from doubleae_trigger.review.gates._gate import Gate, yosys_can_map

BUDGET = "budget"
# HLS counts these before any logic optimisation. For another trigger's autoencoder it gave 8 times the routed LUTs.
_NEVER_ESTIMATED = ("lut", "ff")


@dataclass(frozen=True)
class BudgetRow:
    figure: Figure
    limit: float | None  # None for a figure that is only shown
    exceeded: bool


def _limits(budget: Budget) -> dict[str, float]:
    """Return the limit of each figure. The rate has a gate of its own."""
    return {name: limit for name, limit in asdict(budget).items() if name != "rate_hz"}


def budget_rows(figures: Sequence[Figure], budget: Budget) -> list[BudgetRow]:
    limits = _limits(budget)
    counted = {*_NEVER_ESTIMATED, *(f.name for f in figures if f.source == "vivado" and not f.caveat)}
    rows = []
    for figure in figures:
        is_superseded = figure.source == "hls-estimate" and figure.name in counted
        limit = None if is_superseded or figure.source == VIVADO_WRAPPER else limits.get(figure.name)
        if limit is not None and figure.unit == BRAM_18K:
            limit *= 2
        rows.append(BudgetRow(figure, limit, limit is not None and figure.value > limit))
    return rows


def _excess(row: BudgetRow) -> str:
    figure = row.figure
    return f"{figure.name} is {figure.value:g} by {figure.source}, above {row.limit:g}, in {figure.core}"


def _judged(within: Sequence[Figure], core: str) -> str:
    if not (sources := sorted({figure.source for figure in within if figure.core == core})):
        return f"{core} is not measured"
    return f"every figure of {core} by {', '.join(sources)} is within design.toml's budget"


def budget_check(figures: Sequence[Figure], budget: Budget) -> Check:
    rows = budget_rows(figures, budget)
    if over := [row for row in rows if row.exceeded]:
        return Check(BUDGET, FAIL, "; ".join(map(_excess, over)))
    within = [row.figure for row in rows if row.limit is not None and not row.figure.caveat]
    if unknown := [name for name in _limits(budget) if name not in {figure.name for figure in within}]:
        return Check(BUDGET, NOT_RUN, f"{', '.join(unknown)} not measured; run `doubleae cosim` and `doubleae synth`")
    return Check(BUDGET, PASS, f"{_judged(within, OUR_RTL)}; {_judged(within, HLS_CORE)}")


GATE = Gate(
    BUDGET, inspect=lambda trained, figures: budget_check(figures, trained.design.budget), must_pass=yosys_can_map
)
