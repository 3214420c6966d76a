"""Fills the preprocessing tables, so that training sees exactly what the chip will compute."""

import math

import numpy as np

from doubleae_trigger._design import Inputs
from doubleae_trigger.core._tables import Preprocessing, all_codes, table_index
from doubleae_trigger.events._layout import COLLECTIONS, INPUT_NAMES, N_INPUTS, Collection, Floats
from doubleae_trigger.events._words import WordFormat, Words

_MINMAX_LIMITS = (-1.0, 2.0)  # a word far outside the training range saturates here
# On log pT, 1 TeV is a smaller step from 50 GeV than a soft jet is from none. So beyond the background's
# reach an input climbs steeply, by more than an error can hold.
_REACH, _LEAST_OBJECTS = 1e-4, 1000
_TAIL_POWER, _TAIL_LIMIT = 6, 9.5


def _entry_values(form: WordFormat, field: int, kept_bits: int) -> Floats:
    """The physical value that each table entry stands for."""
    codes = all_codes(form.formats[field])
    index = table_index(codes, form.formats[field], kept_bits)
    centres = np.bincount(index, codes) / np.bincount(index)
    # Measured from the entry of code 0, so that an empty slot stays exactly 0.
    return np.asarray((centres - centres[0]) * form.lsbs[field])


def _reach_gev(words: Words, form: WordFormat, collection: Collection) -> float:
    """The pT that hardly any leading object exceeds. With few objects it is not known, and there is no tail."""
    filled = (pt := words[:, collection.start, 0])[pt > 0]
    if len(filled) < _LEAST_OBJECTS:
        return math.inf
    return float(np.quantile(filled, 1 - _REACH, method="higher")) * form.pt_lsb_gev


def _log_scaled(values: Floats, field: int, inputs: Inputs, reach_gev: float) -> Floats:
    if field == 0:
        tail = np.minimum(inputs.pt_tail_gain * (values / reach_gev) ** _TAIL_POWER, _TAIL_LIMIT)
        return np.asarray(inputs.pt_gain * np.log1p(values / inputs.pt_knee_gev) + tail)
    return values * (inputs.eta_gain if field == 1 else inputs.phi_gain)


def fit_preprocessing(inputs: Inputs, form: WordFormat, words: Words) -> Preprocessing:
    lows, highs = (form.kinematics(extreme).ravel() for extreme in (words.min(axis=0), words.max(axis=0)))
    tables: dict[tuple[int, tuple[int, ...]], int] = {}
    reach = np.repeat([_reach_gev(words, form, c) for c in COLLECTIONS], [c.size for c in COLLECTIONS])
    table_of_input = []
    for position in range(N_INPUTS):
        field = position % 3
        values = _entry_values(form, field, inputs.angle_table_bits if field else inputs.pt_table_bits)
        if INPUT_NAMES[position] in inputs.drop:
            scaled = np.zeros_like(values)
        elif inputs.scaling == "log":
            scaled = _log_scaled(values, field, inputs, reach[position // 3])
        else:
            span = highs[position] - lows[position] or np.ptp(values)
            scaled = np.clip((values - lows[position]) / span, *_MINMAX_LIMITS)
        table = tuple(int(code) for code in np.rint(scaled * 2**inputs.fraction_bits))
        table_of_input.append(tables.setdefault((field, table), len(tables)))
    return Preprocessing(
        form,
        inputs.pt_table_bits,
        inputs.angle_table_bits,
        inputs.fraction_bits,
        tuple(table for _, table in tables),
        tuple(table_of_input),
    )
