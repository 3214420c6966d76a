"""Holds the chip's outputs for events in memory, and turns an analyst's arrays and cuts into scores."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doubleae_trigger.base import InputError, Ints, PathLike
from doubleae_trigger.base.schemas import RegisterValues
from doubleae_trigger.commands.readout import Columns, DeriveColumns, HeldScores
from doubleae_trigger.events import WordFormat, Words
from doubleae_trigger.events.readers import as_array
from doubleae_trigger.model import Registers

Variables = Mapping[str, Callable[[Any], ArrayLike]]  # each takes an array of events, and gives a value for each
RunArrays = Mapping[str, ArrayLike]
Runs = RunArrays | Sequence[RunArrays]
RunRegisters = PathLike | RegisterValues | None
Derived = str | ArrayLike | Callable[[Any], ArrayLike] | None  # text, a value for each event, or a function of a run


class Decisions(Columns):
    """Holds the chip's outputs as a dictionary of arrays, named as the datasets of a scores file are.

    `Trigger.decisions` makes it. It is one run from a reset, and remembers that run's `registers` and region
    `counts`. Each array has a value for each event. You may add arrays to cut on or to bin in, but only the
    `variables` of `Trigger.decisions` reach the reference simulation too.

    Example:
        >>> trigger = dae.load("my_trigger")
        >>> run = trigger.decisions(np.load("events.npy"))
        >>> run["met_plus_ht"] = run["met"] + run["ht"]
        >>> trigger.estimate(run, variable="met_plus_ht")["variable"]
        'met_plus_ht'
    """

    def __init__(self, columns: Columns, attributes: Mapping[str, Any], variables: Variables) -> None:
        super().__init__(columns)
        self._attributes = attributes  # as a scores file has them
        self._variables = variables

    @property
    def _registers(self) -> Registers:
        return Registers(**{each.name: self._attributes.get(each.name, ()) for each in fields(Registers)})

    @property
    def registers(self) -> RegisterValues:
        """Return the registers that the run was decided under, as registers.json has them."""
        return self._registers.entry()

    @property
    def counts(self) -> Ints:
        """Return the number of selected events in each region before the prescale, shaped (categories, 4)."""
        return np.array(self._attributes["category_counts"])

    def copy(self) -> "Decisions":
        """Make a shallow copy that keeps the registers and the counts, which a plain dictionary would lose.

        Returns:
            New `Decisions` that share their arrays with these.

        Example:
            >>> run = dae.load("my_trigger").decisions(np.load("events.npy"))
            >>> run.copy().registers == run.registers
            True
        """
        return Decisions(self, self._attributes, self._variables)

    def __repr__(self) -> str:
        regions = self.counts.sum(axis=0).tolist()
        return (
            f"<Decisions of {len(self.get('loss1', ())):,} events, with {regions} in regions 0 to 3: {', '.join(self)}>"
        )


def thresholds_of(decisions: Decisions) -> tuple[tuple[int, ...], ...]:
    """Return the pair of thresholds of each category that the run was decided under."""
    return decisions._registers.thresholds


def own_columns(variables: Variables, form: WordFormat, words: Words) -> Columns:
    """Apply each of an analyst's functions to the events, and raise InputError unless it gives a number for each."""
    events = as_array(words, form)
    events.flags.writeable = False
    columns = {name: np.array(function(events)) for name, function in variables.items()}
    for name, values in columns.items():
        if values.shape != (len(words),) or values.dtype.kind not in "biuf":
            raise InputError(
                f"the variable '{name}' gives {values.shape} {values.dtype} for events shaped {events.shape}; "
                "its function must give one number for each event"
            )
    return columns


def variables_of(runs: Runs) -> Variables:
    """Collect the functions of the variables that the runs' `Decisions` were made with, and that they still have."""
    each_run = (run for run in (runs if isinstance(runs, list | tuple) else [runs]) if isinstance(run, Decisions))
    return {name: function for run in each_run for name, function in run._variables.items() if name in run}


def _as_held_scores(name: str, run: object) -> HeldScores:
    """Wrap one run's dictionary as scores in memory, which errors call `name`. `Decisions` bring their registers."""
    if not isinstance(run, Mapping):
        raise InputError(f"{name} is of type {type(run).__name__}; give Decisions, or a dictionary of arrays")
    attrs = run._attributes if isinstance(run, Decisions) else {}
    try:
        return HeldScores(name, {key: np.asarray(values) for key, values in run.items()}, attrs)
    except ValueError as error:
        raise InputError(f"{name} must hold flat arrays ({str(error).splitlines()[0][:200]})") from None


def held_scores(role: str, runs: Runs) -> list[HeldScores]:
    """Wrap one run, or each of a list, as scores in memory. Errors name them by their `role`, such as "run".

    They are shallow copies, so that `attach_values` leaves the caller's dictionaries alone.
    """
    if not isinstance(runs, list | tuple):
        return [_as_held_scores(f"the {role}", runs)]
    return [_as_held_scores(f"{role} {index}", run) for index, run in enumerate(runs)]


def runs_and_samples(runs: Runs, background: Runs) -> tuple[list[HeldScores], list[HeldScores]]:
    """Wrap the runs and the background samples as scores in memory, and refuse a sample that is also a run."""
    scores = held_scores("run", runs)
    samples = held_scores("background", background)
    for sample, run in product(samples, scores):
        if np.array_equal(sample.get("loss1", ()), run.get("loss1", [0])):
            raise InputError(
                f"{sample} is also a run, so a signal in it would be called non-closure; give other events"
            )
    return scores, samples


def apply_registers(given: RunRegisters, runs: Sequence[HeldScores]) -> PathLike | None:
    """Give a dictionary of registers to each run that states none, and return None.

    The name or the path of a working point is returned as it is, for the analysis to read.
    """
    if given is None or isinstance(given, str | os.PathLike):
        return given
    if not isinstance(given, Mapping) or not {"threshold1", "threshold2", "prescales"} <= given.keys():
        raise InputError(
            "registers must name a working point or its file, or be a dictionary such as Trigger.registers"
        )
    for run in runs:
        run.attrs = run.attrs or given
    return None


def attach_values(keyword: str, given: Derived, tables: Sequence[HeldScores]) -> str | None:
    """Add a selection or a variable to each table as a column, and return that column's name.

    `given` is an array, or a function of a table. Text and None need no column, and are returned as they are.
    `keyword` is "selection" or "variable".
    """
    if given is None or isinstance(given, str):
        return given
    if not callable(given) and len(tables) > 1:
        raise InputError(f"an array as {keyword} fits only one set of events; give text, or a function of each")
    for table in tables:
        values = np.asarray(given(table) if callable(given) else given)
        wanted_shape = np.shape(table.get("loss1", values))
        kinds = "b" if keyword == "selection" else "biuf"
        if values.shape != wanted_shape or values.dtype.kind not in kinds:
            kind = "True or False" if keyword == "selection" else "a number"
            raise InputError(
                f"{keyword} is {values.shape} {values.dtype}; "
                f"{table} needs {kind} for each event, in the shape {wanted_shape}"
            )
        table[f"your {keyword}"] = values
    return f"your {keyword}"


def reference_deriver(**given: Derived) -> DeriveColumns:
    """Return a function that adds the columns of `attach_values` to the reference simulation's events.

    Only a selection or a variable that is a function gets a column, and only if those events have what it reads.
    """

    def with_values(columns: Mapping[str, Any]) -> Mapping[str, Any]:
        table = dict(columns)
        for keyword, function in given.items():
            if not callable(function):
                continue
            with suppress(KeyError, ValueError, IndexError):  # These mean that it reads arrays that only the run has.
                values = np.asarray(function(table))
                if values.shape == table["loss1"].shape:
                    table[f"your {keyword}"] = values
        return table

    return with_values
