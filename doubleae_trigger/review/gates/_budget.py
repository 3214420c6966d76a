"""Defines the budget gate, which holds the figures of latency and size to the limits in design.toml."""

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
    """Holds a figure of latency or size, its limit, and whether it exceeds that."""

    figure: Figure
    limit: float | None  # None for a figure that is only shown
    exceeded: bool


def _limits(budget: Budget) -> dict[str, float]:
    """Return the limit of each figure. The rate has a gate of its own."""
    return {name: limit for name, limit in asdict(budget).items() if name != "rate_hz"}


def budget_rows(figures: Sequence[Figure], budget: Budget) -> list[BudgetRow]:
    """Pair each figure with its limit in the budget.

    A figure has no limit if it includes a wrapper, or if it is an HLS estimate of LUTs, of flip-flops, or of something
    that Vivado has counted.
    """
    limits = _limits(budget)
    counted_by_vivado = {figure.name for figure in figures if figure.source == "vivado" and not figure.caveat}
    ignored_estimates = {*_NEVER_ESTIMATED, *counted_by_vivado}
    rows = []
    for figure in figures:
        is_superseded = figure.source == "hls-estimate" and figure.name in ignored_estimates
        limit = None if is_superseded or figure.source == VIVADO_WRAPPER else limits.get(figure.name)
        if limit is not None and figure.unit == BRAM_18K:
            limit *= 2  # the budget is in blocks of 36 kb
        rows.append(BudgetRow(figure, limit, limit is not None and figure.value > limit))
    return rows


def _describe_excess(row: BudgetRow) -> str:
    """Say which figure is above its limit, by which source, and in which form of the core."""
    figure = row.figure
    return f"{figure.name} is {figure.value:g} by {figure.source}, above {row.limit:g}, in {figure.core}"


def _describe_within_budget(within: Sequence[Figure], core: str) -> str:
    """Say which sources found this form of the core within the budget, or that none has measured it."""
    sources = sorted({figure.source for figure in within if figure.core == core})
    if not sources:
        return f"{core} is not measured"
    return f"every figure of {core} by {', '.join(sources)} is within design.toml's budget"


def budget_check(figures: Sequence[Figure], budget: Budget) -> Check:
    """Fail if any figure exceeds its limit, and pass only if every limit has a measured figure within it."""
    rows = budget_rows(figures, budget)
    if over := [row for row in rows if row.exceeded]:
        return Check(BUDGET, FAIL, "; ".join(map(_describe_excess, over)))
    within = [row.figure for row in rows if row.limit is not None and not row.figure.caveat]
    measured = {figure.name for figure in within}
    unknown = [name for name in _limits(budget) if name not in measured]
    if unknown:
        return Check(BUDGET, NOT_RUN, f"{', '.join(unknown)} not measured; run `doubleae cosim` and `doubleae synth`")
    return Check(
        BUDGET, PASS, f"{_describe_within_budget(within, OUR_RTL)}; {_describe_within_budget(within, HLS_CORE)}"
    )


GATE = Gate(
    BUDGET, inspect=lambda trained, figures: budget_check(figures, trained.design.budget), must_pass=yosys_can_map
)
