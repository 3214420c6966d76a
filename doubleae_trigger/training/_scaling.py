"""Fills the preprocessing tables, so that training sees exactly what the chip will compute."""

import math

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.base._fixed import Fixed
from doubleae_trigger.core._tables import Preprocessing, all_codes, table_index
from doubleae_trigger.design._schema import Inputs
from doubleae_trigger.events._layout import Collection, WordFormat
from doubleae_trigger.events._words import Words

_MINMAX_LIMITS = (-1.0, 2.0)  # a word far outside the training range saturates here
# On log pT, 1 TeV is a smaller step from 50 GeV than a soft jet is from none. So beyond the background's
# reach an input climbs steeply, by more than an error can hold.
_REACH, _LEAST_OBJECTS = 1e-4, 1000
_TAIL_POWER, _TAIL_LIMIT = 6, 9.5


def _entry_values(collection: Collection, field: int, kept_bits: int) -> Floats:
    """The physical value that each table entry stands for."""
    codes = all_codes(word := collection.formats[field])
    index = table_index(codes, word, kept_bits, is_angle=field > 0)
    centres = np.bincount(index, codes) / np.bincount(index)
    if field == 2 and not word.signed:
        centres -= collection.phi_bins * (centres >= collection.phi_bins / 2)
    # Measured from the entry of code 0, so that an empty slot stays exactly 0.
    return np.asarray((centres - centres[0]) * collection.lsbs[field])


def _reach_gev(words: Words, collection: Collection) -> float:
    """The pT that hardly any leading object exceeds. With few objects it is not known, and there is no tail."""
    filled = (pt := words[:, collection.start, 0])[pt > 0]
    if len(filled) < _LEAST_OBJECTS or not collection.is_momentum:
        return math.inf
    return float(np.quantile(filled, 1 - _REACH, method="higher")) * collection.pt_lsb_gev


def _log_scaled(values: Floats, field: int, inputs: Inputs, reach_gev: float) -> Floats:
    if field == 0:
        tail = np.minimum(inputs.pt_tail_gain * (values / reach_gev) ** _TAIL_POWER, _TAIL_LIMIT)
        return np.asarray(inputs.pt_gain * np.log1p(values / inputs.pt_knee_gev) + tail)
    return values * (inputs.eta_gain if field == 1 else inputs.phi_gain)


def fit_preprocessing(inputs: Inputs, form: WordFormat, words: Words) -> Preprocessing:
    tables: dict[tuple[int, Fixed, tuple[int, ...]], int] = {}
    reach, table_of_input = {c.name: _reach_gev(words, c) for c in form.layout}, []
    for position, name in enumerate(form.input_names):
        (slot, field), word = divmod(position, 3), form.input_formats[position]
        collection = form.by_slot[slot]
        values = _entry_values(collection, field, inputs.angle_table_bits if field else inputs.pt_table_bits)
        if inputs.drops(name) or not word.bits:
            scaled = np.zeros_like(values)
        elif inputs.scaling == "log":
            scaled = _log_scaled(values, field, inputs, reach[collection.name])
        else:
            codes = words[:, slot, field]
            if field == 2 and not word.signed:
                codes = codes - collection.phi_bins * (codes >= collection.phi_bins // 2)
            low, high = (int(end) * collection.lsbs[field] for end in (codes.min(), codes.max()))
            scaled = np.clip((values - low) / (high - low or np.ptp(values)), *_MINMAX_LIMITS)
        table = tuple(int(code) for code in np.rint(scaled * 2**inputs.fraction_bits))
        table_of_input.append(tables.setdefault((field, word, table), len(tables)))
    return Preprocessing(
        form,
        inputs.pt_table_bits,
        inputs.angle_table_bits,
        inputs.fraction_bits,
        tuple(table for *_, table in tables),
        tuple(table_of_input),
    )
