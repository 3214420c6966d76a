"""The chip's outputs for events in memory, and how an analyst's arrays and cuts become scores."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doubleae_trigger.base import InputError, Ints, PathLike
from doubleae_trigger.base.schemas import RegisterValues
from doubleae_trigger.commands.readout import Columns, Deriving, HeldScores, run_attributes
from doubleae_trigger.model import Registers

RunArrays = Mapping[str, ArrayLike]
Runs = RunArrays | Sequence[RunArrays]
RunRegisters = PathLike | RegisterValues | None
Derived = str | ArrayLike | Callable[[Any], ArrayLike] | None  # text, a value for each event, or a function of a run


class Decisions(Columns):
    """A dictionary of arrays with a value for each event, named as the datasets of a scores file are.

    It is one run from a reset, and remembers that run's `registers` and region `counts`. Add your own
    arrays to it, to cut on them or bin in them.
    """

    def __init__(self, columns: Columns, core_sha256: str, registers: Registers, counts: Ints) -> None:
        super().__init__(columns)
        self._core_sha256 = core_sha256
        self._registers = registers
        self._counts = counts

    @property
    def registers(self) -> RegisterValues:
        return self._registers.entry()

    @property
    def counts(self) -> Ints:
        """(categories, 4): the selected events of each region, before the prescale."""
        return self._counts.copy()

    def copy(self) -> "Decisions":
        """With the registers and counts, which a dictionary's copy would lose."""
        return Decisions(self, self._core_sha256, self._registers, self._counts)

    def __repr__(self) -> str:
        regions = self._counts.sum(axis=0).tolist()
        return (
            f"<Decisions of {len(self.get('loss1', ())):,} events, with {regions} in regions 0 to 3: {', '.join(self)}>"
        )


def thresholds_of(decisions: Decisions) -> tuple[tuple[int, ...], ...]:
    return decisions._registers.thresholds


def _held(name: str, run: object) -> HeldScores:
    if not isinstance(run, Mapping):
        raise InputError(f"{name} is of type {type(run).__name__}; give Decisions, or a dictionary of arrays")
    attrs = run_attributes(run._core_sha256, run._registers, run._counts) if isinstance(run, Decisions) else {}
    try:
        return HeldScores(name, {key: np.asarray(values) for key, values in run.items()}, attrs)
    except ValueError as error:
        raise InputError(f"{name} must hold flat arrays ({str(error).splitlines()[0][:200]})") from None


def held_scores(role: str, runs: Runs) -> list[HeldScores]:
    """Shallow copies, so that `derived` leaves the caller's dictionaries alone."""
    if not isinstance(runs, list | tuple):
        return [_held(f"the {role}", runs)]
    return [_held(f"{role} {index}", run) for index, run in enumerate(runs)]


def runs_and_samples(runs: Runs, background: Runs) -> tuple[list[HeldScores], list[HeldScores]]:
    scores = held_scores("run", runs)
    samples = held_scores("background", background)
    for sample, run in product(samples, scores):
        if np.array_equal(sample.get("loss1", ()), run.get("loss1", [0])):
            raise InputError(
                f"{sample} is also a run, so a signal in it would be called non-closure; give other events"
            )
    return scores, samples


def registers_file(given: RunRegisters, runs: Sequence[HeldScores]) -> PathLike | None:
    """A path as it is. Values become the own registers of those runs that have none."""
    if given is None or isinstance(given, str | os.PathLike):
        return given
    if not isinstance(given, Mapping) or not {"threshold1", "threshold2", "prescales"} <= given.keys():
        raise InputError("registers must name a registers.json, or be a dictionary such as Trigger.registers")
    for run in runs:
        run.attrs = run.attrs or given
    return None


def derived(keyword: str, given: Derived, tables: Sequence[HeldScores]) -> str | None:
    """Text as it is. For an array or a function, the name under which each table now holds its values."""
    if given is None or isinstance(given, str):
        return given
    if not callable(given) and len(tables) > 1:
        raise InputError(f"an array as {keyword} fits only one set of events; give text, or a function of each")
    for table in tables:
        values = np.asarray(given(table) if callable(given) else given)
        wanted = np.shape(table.get("loss1", values))
        kinds = "b" if keyword == "selection" else "biuf"
        if values.shape != wanted or values.dtype.kind not in kinds:
            kind = "True or False" if keyword == "selection" else "a number"
            raise InputError(f"{keyword} is {values.shape} {values.dtype}; {table} needs {kind} for each of {wanted}")
        table[f"your {keyword}"] = values
    return f"your {keyword}"


def deriving(**given: Derived) -> Deriving:
    """Gives a reference's events the same values, where they come from a function of datasets that those have."""

    def with_values(columns: Mapping[str, Any]) -> Mapping[str, Any]:
        table = dict(columns)
        for keyword, function in given.items():
            if callable(function):
                with suppress(KeyError, ValueError, IndexError):  # it uses the run's own arrays
                    if (values := np.asarray(function(table))).shape == table["loss1"].shape:
                        table[f"your {keyword}"] = values
        return table

    return with_values
