"""Offline selections and bins: comparisons of a scores file's datasets with numbers. Text is parsed, never run."""

import operator
import re
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.base import Bools, InputError

MAX_BINS = 100
_DEFAULT_BINS = 6
_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_TERM = re.compile(r"(?:abs\((\w+)\)|(\w+))(?:\s*([<>]=?|[=!]=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))?")


@dataclass(frozen=True)
class Cut:
    dataset: str
    relation: str = "!="
    value: float = 0.0
    absolute: bool = False

    def of(self, columns: Mapping[str, Any]) -> Bools:
        """NaN, which marks a missing value, passes no cut."""
        values = np.asarray(columns[self.dataset], np.float64)
        passing = _OPERATORS[self.relation](np.abs(values) if self.absolute else values, self.value)
        return np.asarray(passing & ~np.isnan(values))


def _parsed(text: str) -> list[Cut]:
    cuts = []
    for term in re.split(r"\s+and\s+", text.strip()):
        if not (match := _TERM.fullmatch(term)):
            raise InputError(
                f"`selection=`: '{term}' is no dataset of the scores and no comparison; "
                "write cuts such as 'n_jets >= 2 and abs(lepton_eta) < 1.5'"
            )
        cuts.append(Cut(match[1] or match[2], match[3] or "!=", float(match[4] or 0), bool(match[1])))
    return cuts


@dataclass(frozen=True)
class Selection:
    """All of `cuts`, and the user's `text` once `among` has read it."""

    text: str | None = None
    cuts: tuple[Cut, ...] = ()

    def among(self, datasets: Container[str]) -> "Selection":
        """A dataset's name, however odd, selects the events where it is not 0."""
        if not self.text:
            return self
        return replace(
            self, text=None, cuts=(*self.cuts, *([Cut(self.text)] if self.text in datasets else _parsed(self.text)))
        )

    def within(self, datasets: Container[str]) -> "Selection | None":
        """As `among`, but None if it needs any other dataset."""
        with suppress(InputError):
            found = self.among(datasets)
            if all(name in datasets for name in found.datasets):
                return found
        return None

    @property
    def datasets(self) -> list[str]:
        return [cut.dataset for cut in self.cuts]

    def of(self, columns: Mapping[str, Any]) -> Bools | None:
        """None where nothing is cut."""
        return np.logical_and.reduce([cut.of(columns) for cut in self.cuts]) if self.cuts else None


def bin_edges(runs: list[Run], variable: str, given: Sequence[float]) -> list[float]:
    """The user's, or edges that share the kept events of regions 1 and 2 evenly and leave no kept event out."""
    if len(given):
        if not 2 <= len(given) <= MAX_BINS + 1 or not (np.isfinite(given).all() and (np.diff(given) > 0).all()):
            raise InputError(f"`edges=` needs from 2 to {MAX_BINS + 1} finite, rising values")
        return [float(edge) for edge in given]
    values = np.concatenate([run.variables[variable][run.selected] for run in runs])
    region = np.concatenate([run.online_regions[run.selected] for run in runs])
    values, region = values[~np.isnan(values)], region[~np.isnan(values)]
    if not values.size or np.abs(values).max() >= 2**53:
        raise InputError(f"'{variable}' has no values, or too large ones to find bins for; give `edges=`")
    typical = values[side] if (side := np.isin(region, (1, 2))).any() else values
    inner = np.quantile(typical, np.arange(1, _DEFAULT_BINS) / _DEFAULT_BINS, method="higher")
    return [float(edge) for edge in np.unique([values.min(), *inner, np.floor(values.max()) + 1])]
