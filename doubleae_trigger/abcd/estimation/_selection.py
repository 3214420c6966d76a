"""Handles offline selections and bins, which compare a scores file's datasets with numbers. Text is never run."""

import operator
import re
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Thresholds
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.base import Bools, Floats, InputError

MAX_BINS = 100
_DEFAULT_BINS = 6
_TAIL_EVENTS = 15  # of the reference simulation lie in the last of those bins, if that is a tail
_NEARBY_EVENTS = 200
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
    """Compares one dataset, or its absolute value, with a number."""

    dataset: str
    relation: str = "!="
    value: float = 0.0
    absolute: bool = False

    def passing_mask(self, columns: Mapping[str, Any]) -> Bools:
        """Mark the events that pass the cut. NaN, which stands for a missing value, passes none."""
        values = np.asarray(columns[self.dataset], np.float64)
        passing = _OPERATORS[self.relation](np.abs(values) if self.absolute else values, self.value)
        return np.asarray(passing & ~np.isnan(values))


def _parse_cuts(text: str) -> list[Cut]:
    """Parse cuts that are joined by "and". A dataset's name alone selects the events where it is not 0."""
    cuts = []
    for term in re.split(r"\s+and\s+", text.strip()):
        match = _TERM.fullmatch(term)
        if not match:
            raise InputError(
                f"`selection=`: '{term}' is no dataset of the scores and no comparison; "
                "write cuts such as 'n_jets >= 2 and abs(lepton_eta) < 1.5'"
            )
        name_in_abs, name, relation, number = match.groups()
        cuts.append(Cut(name_in_abs or name, relation or "!=", float(number or 0), absolute=bool(name_in_abs)))
    return cuts


@dataclass(frozen=True)
class Selection:
    """Requires all of `cuts`, and those of the user's `text` once that has been parsed."""

    text: str | None = None
    cuts: tuple[Cut, ...] = ()

    def parsed_for(self, datasets: Container[str]) -> "Selection":
        """Return the selection with its text parsed into cuts, for a file that has these datasets.

        A text that is a dataset's name, however odd, selects the events where that dataset is not 0.
        """
        if not self.text:
            return self
        new_cuts = [Cut(self.text)] if self.text in datasets else _parse_cuts(self.text)
        return replace(self, text=None, cuts=(*self.cuts, *new_cuts))

    def parsed_if_possible(self, datasets: Container[str]) -> "Selection | None":
        """Return the selection with its text parsed, or None if it is malformed or needs any other dataset."""
        with suppress(InputError):
            found = self.parsed_for(datasets)
            if all(name in datasets for name in found.datasets):
                return found
        return None

    @property
    def datasets(self) -> list[str]:
        """Name the datasets that the cuts read."""
        return [cut.dataset for cut in self.cuts]

    def passing_mask(self, columns: Mapping[str, Any]) -> Bools | None:
        """Mark the events that pass every cut, or return None if there are no cuts."""
        return np.logical_and.reduce([cut.passing_mask(columns) for cut in self.cuts]) if self.cuts else None


def bin_edges(runs: list[Run], variable: str, given: Sequence[float], simulated: Floats) -> list[float]:
    """Check and return the `given` edges of a variable's bins, or choose some if none are given.

    Chosen edges share the kept events of regions 1 and 2 evenly, and leave no kept event out. If the variable has a
    long tail in the `simulated` signal region, the last bin is that tail, where a heavy particle would show.
    """
    if len(given):
        if not 2 <= len(given) <= MAX_BINS + 1 or not (np.isfinite(given).all() and (np.diff(given) > 0).all()):
            raise InputError(f"`edges=` needs from 2 to {MAX_BINS + 1} finite, rising values")
        return [float(edge) for edge in given]
    values = np.concatenate([run.variables[variable][run.passes_selection] for run in runs])
    region = np.concatenate([run.online_regions[run.passes_selection] for run in runs])
    has_value = ~np.isnan(values)
    values = values[has_value]
    region = region[has_value]
    if not values.size or np.abs(values).max() >= 2**53:
        raise InputError(f"'{variable}' has no values, or too large ones to find bins for; give `edges=`")
    in_1_or_2 = np.isin(region, (1, 2))
    typical = values[in_1_or_2] if in_1_or_2.any() else values
    inner = np.quantile(typical, np.arange(1, _DEFAULT_BINS) / _DEFAULT_BINS, method="higher")
    hardest = np.sort(simulated[np.abs(simulated) < 2**53])[-_TAIL_EVENTS:]
    if len(hardest) == _TAIL_EVENTS and hardest[0] - inner[-1] > inner[-1] - values.min():
        bulk = np.quantile(typical, np.arange(1, _DEFAULT_BINS - 1) / (_DEFAULT_BINS - 1), method="higher")
        inner = np.append(bulk, hardest[0])
    highest = hardest.max(initial=values.max())
    return [float(edge) for edge in np.unique([values.min(), *inner, np.floor(highest) + 1])]


def nearby_cuts(runs: list[Run], limits: tuple[Cut, ...], thresholds: Thresholds) -> tuple[Cut, Cut]:
    """Widen a bin's two `limits` until they hold the runs' nearest kept events of regions 1 and 2."""
    low, high = limits
    values = np.concatenate(
        [run.variables[low.dataset][run.passes_selection & np.isin(run.regions(thresholds), (1, 2))] for run in runs]
    )
    distances = np.sort(np.maximum(low.value - values, values - high.value))
    reach = np.nanmax(distances[:_NEARBY_EVENTS], initial=0)
    return Cut(low.dataset, ">=", low.value - reach), Cut(low.dataset, "<=", high.value + reach)
