"""Fills the preprocessing tables, so that training sees exactly what the chip will compute."""

import math

import numpy as np

from doubleae_trigger.base import Fixed, Floats, InputError, Ints
from doubleae_trigger.design import Inputs, Scale
from doubleae_trigger.events import COUNT, DerivedWord, Source, Sources, Words
from doubleae_trigger.model._tables import Preprocessing, all_codes, index_of_each_code, kept_bits_of

_MINMAX_LIMITS = (-1.0, 2.0)  # a word far outside the training range saturates here
# On log pT, 1 TeV is a smaller step from 50 GeV than a soft jet is from none. So beyond the background's
# reach an input climbs steeply, by more than an error can hold.
_REACH = 1e-4  # the share of the objects that lie beyond the reach
_LEAST_OBJECTS = 1000  # that a reach is measured on
_TAIL_POWER = 6
_TAIL_LIMIT = 9.5
_FURTHER_GAIN = 2.0  # the input that a further word's largest value gives, which is about that of a hard object
_MOST_ROUNDING = 0.02  # that a table may add to an input with a stated scaling, as a share of that input's spread
_LEAST_FILLED = 100  # events that it is measured on
_MOST_STATED_CODE = 2**20


def _entry_values(source: Source, index: Ints) -> Floats:
    """Return the physical value that each entry of a word's table stands for. `index` has the entry of each code."""
    collection, field, word = source.collection, source.field, source.format
    codes = all_codes(word)
    centres = np.bincount(index, codes) / np.bincount(index)
    if field == 2 and not word.signed:
        centres -= collection.phi_bins * (centres >= collection.phi_bins / 2)
    # Measured from the entry of code 0, so that an empty slot stays exactly 0.
    return np.asarray((centres - centres[0]) * collection.lsb_of(field))


def _reach_gev(pt_gev: Floats) -> float:
    """Return the pT that only the share _REACH of the objects exceeds, where a pT of 0 is no object.

    It is infinite, so that the input has no steep tail, if the objects are too few.
    """
    filled = pt_gev[pt_gev > 0]
    return float(np.quantile(filled, 1 - _REACH, method="higher")) if len(filled) >= _LEAST_OBJECTS else math.inf


def _log_scaled(values: Floats, source: Source | DerivedWord, inputs: Inputs, words: Words, codes: Ints) -> Floats:
    """Turn a table's physical `values` into inputs under the "log" scaling.

    Angles, counts and further words are multiplied by a gain. A pT or a mass becomes its logarithm, plus a steep tail
    beyond the reach of the training events, which have these `words` and give the source these `codes`.
    """
    if isinstance(source, Source) and source.is_further:
        return np.asarray(values * _FURTHER_GAIN / np.abs(values).max())
    if source.field > 0:
        return values * (inputs.eta_gain if source.field == 1 else inputs.phi_gain)
    if isinstance(source, Source) and source.summary and source.summary.kind == COUNT:
        return values * inputs.count_gain
    if isinstance(source, Source) and not source.summary:  # all slots of a collection have the reach of its first
        codes = words[:, source.collection.start, 0] * source.collection.is_momentum
    tail = inputs.pt_tail_gain * (values / _reach_gev(source.physical_values(codes))) ** _TAIL_POWER
    return np.asarray(inputs.pt_gain * np.log1p(values / inputs.pt_knee_gev) + np.minimum(tail, _TAIL_LIMIT))


def _minmax_scaled(values: Floats, training_values: Floats) -> Floats:
    """Turn a table's physical `values` into inputs that run from 0 to 1 over the range of the training events."""
    low, high = training_values.min(), training_values.max()
    return np.asarray(np.clip((values - low) / (high - low or np.ptp(values) or 1), *_MINMAX_LIMITS))


def _as_stated(scale: Scale, source: Source | DerivedWord, codes: Ints) -> Floats:
    """Return the input that an entry of inputs.scales makes of each code, without any rounding."""
    values = codes.astype(float) if scale.codes else source.physical_values(codes)
    if scale.log:
        values = np.sign(values) * np.log1p(np.abs(values))
    limit = scale.limit or math.inf
    return np.asarray(np.clip((values - scale.subtract) / scale.divide, -limit, limit))


def _stated_entries(scale: Scale, source: Source | DerivedWord, index: Ints, codes: Ints, fraction_bits: int) -> Floats:
    """Return the entries of a table under a stated scaling. `index` has the entry of each code that the word can hold.

    Raise InputError if they are too large, or too coarse for the training events, which have these `codes`.
    """
    exact = _as_stated(scale, source, all_codes(source.format))
    zero = -source.format.min_code
    entries = np.bincount(index, exact) / np.bincount(index)
    entries[0] = exact[zero]  # as in an empty slot
    if np.abs(entries).max() * 2**fraction_bits > _MOST_STATED_CODE:
        raise InputError(
            f"inputs.scales lets {source.name} reach {np.abs(entries).max():.3g}, which takes over "
            f"{_MOST_STATED_CODE.bit_length() - 1} bits; give its entry a `limit`, or lower inputs.fraction_bits"
        )
    filled = codes[codes != 0].astype(np.intp) + zero
    if len(filled) >= _LEAST_FILLED:
        rounded = np.rint(entries * 2**fraction_bits) / 2**fraction_bits
        error, spread = (np.linalg.norm(exact[filled] - each) for each in (rounded[index[filled]], exact[zero]))
        if error > _MOST_ROUNDING * spread:
            raise InputError(
                f"the chip's table would round {source.name} by {error / spread:.0%} of its size, so it would not be "
                "what inputs.scales states; raise inputs.fraction_bits, pt_table_bits (up to 7) and angle_table_bits "
                "(up to 8) in design.toml"
            )
    return np.asarray(entries)


def fit_preprocessing(inputs: Inputs, sources: Sources, words: Words) -> Preprocessing:
    """Fill the look-up table of every input, scaled as [inputs] says and fitted to the training events `words`.

    Inputs of one field and format share a table where their entries are equal.
    """
    tables: dict[tuple[int, Fixed, tuple[int, ...]], int] = {}
    table_of_input = []
    for source, codes in zip(sources.each, sources.codes_in(words).T, strict=True):
        index = index_of_each_code(source, kept_bits_of(source, inputs.pt_table_bits, inputs.angle_table_bits))
        values = source.values if isinstance(source, DerivedWord) else _entry_values(source, index)
        if inputs.drops(source.name) or not source.format.bits:
            scaled = np.zeros_like(values)
        elif scale := inputs.scale_of(source.name):
            scaled = _stated_entries(scale, source, index, codes, inputs.fraction_bits)
        elif inputs.scaling == "log":
            scaled = _log_scaled(values, source, inputs, words, codes)
        else:
            scaled = _minmax_scaled(values, source.physical_values(codes))
        table = tuple(int(code) for code in np.rint(scaled * 2**inputs.fraction_bits))
        table_number = tables.setdefault((source.field, source.format, table), len(tables))
        table_of_input.append(table_number)
    return Preprocessing(
        sources.form,
        inputs.pt_table_bits,
        inputs.angle_table_bits,
        inputs.fraction_bits,
        tuple(table for *_, table in tables),
        tuple(table_of_input),
        sources.left_out,
        sources.summaries,
        sources.derived,
    )
