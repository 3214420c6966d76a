"""Figures against the budget of design.toml."""

from dataclasses import asdict, dataclass

from doubleae_trigger._design import Budget
from doubleae_trigger._results import FAIL, NOT_RUN, PASS, Check, Figure
from doubleae_trigger.toolchain._report_text import BRAM_18K


@dataclass(frozen=True)
class BudgetRow:
    figure: Figure
    limit: float | None
    exceeded: bool


def budget_rows(figures: list[Figure], budget: Budget) -> list[BudgetRow]:
    limits = asdict(budget)
    # HLS counts resources before any logic optimisation, so Vivado's count replaces its estimate.
    measured = {figure.name for figure in figures if figure.source == "vivado"}
    rows = []
    for figure in figures:
        limit = None if figure.source == "hls-estimate" and figure.name in measured else limits.get(figure.name)
        if limit is not None and figure.unit == BRAM_18K:
            limit *= 2
        rows.append(BudgetRow(figure, limit, limit is not None and figure.value > limit))
    return rows


def budget_check(figures: list[Figure], budget: Budget) -> Check:
    if over := [row for row in budget_rows(figures, budget) if row.exceeded]:
        problems = (f"{r.figure.name} is {r.figure.value:g} by {r.figure.source}, above {r.limit:g}" for r in over)
        return Check("budget", FAIL, "; ".join(problems))
    if unknown := [name for name in asdict(budget) if name not in {figure.name for figure in figures}]:
        return Check("budget", NOT_RUN, f"{', '.join(unknown)} not measured; run `doubleae cosim` and `doubleae synth`")
    sources = sorted({row.figure.source for row in budget_rows(figures, budget) if row.limit is not None})
    return Check("budget", PASS, f"every figure by {', '.join(sources)} is within design.toml's budget")
