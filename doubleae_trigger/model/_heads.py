"""Defines the heads that turn a network's last layer into its score.

NumPy defines every head here, in floats and in integers. A new one is a subclass of `Head` with an entry in `HEADS`,
and then an entry in the table of each back end that it needs: HEAD_SOURCES for HLS, HEAD_CIRCUITS for our RTL,
and HEAD_DERIVATIVES for training.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from doubleae_trigger.base import Fixed, Floats, Ints
from doubleae_trigger.design import LATENT, Network

MAX_TERM_BITS = 12  # of what a head squares
_EXACT_FLOAT32_BITS = 24
TermBits = tuple[int, int | None]  # the `error_bits` and `fraction_bits` of a `MeanSquare`
_MOST_DIFFERENCE_BITS = 29  # so that a C++ int holds it


def saturate(codes: Any, form: Fixed) -> Any:
    """Clip an array to the range of a format, in place. Looking first is quicker than clipping what needs none."""
    if codes.min() < form.min_code or codes.max() > form.max_code:
        codes.clip(np.float32(form.min_code), np.float32(form.max_code), out=codes)
    return codes


@dataclass(frozen=True)
class HeadOperands:
    """Describes the values that a head gets, by number and format: its network's inputs and last outputs."""

    n_inputs: int
    input: Fixed
    n_outputs: int
    output: Fixed


@dataclass(frozen=True)
class Head(ABC):
    """Gives each event one score of 0 or more, as a network's last step. Its fields are stored in core.json."""

    kind: ClassVar[str]  # its name in core.json
    meaning: ClassVar[str]  # what the score is, for the interface sheet

    @abstractmethod
    def check(self, operands: HeadOperands) -> None:
        """Raise ValueError, with a message that continues the network's name, if the head cannot take these."""

    @abstractmethod
    def score_format(self, operands: HeadOperands) -> Fixed:
        """Return an unsigned format that holds every integer score, so that none can wrap."""

    @abstractmethod
    def score_per_code(self, operands: HeadOperands) -> float:
        """Return the float score that an integer score of 1 stands for."""

    @abstractmethod
    def float_scores(self, inputs: Floats, outputs: Floats, operands: HeadOperands, *, saturating: bool) -> Floats:
        """Score the rows of a float network. `saturating` applies the head's limits, though not its rounding."""

    @abstractmethod
    def integer_scores(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Ints:
        """Score columns of codes, held as float32, exactly as the chip does. It may overwrite `outputs`."""

    def output_fraction_bits(self, input_fraction_bits: int) -> int:
        """Return how many fractional bits the last layer of a network that we quantize needs for this head."""
        return input_fraction_bits

    def input_parts(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Any:
        """Return each input's part in each integer score, for the arguments of `integer_scores`, with a row for each.

        They are 0 for a head whose score is no sum over the inputs.
        """
        return np.zeros_like(inputs)

    def saturated_share(self, inputs: Any, outputs: Any, operands: HeadOperands) -> float:
        """Return the share of the head's inner values that saturate, for the arguments of `integer_scores`.

        It is 0 for a head that clips nothing.
        """
        return 0.0


@dataclass(frozen=True)
class Alignment:
    """Says how a term is made: (input << input_shift) - (output << output_shift), rounded to drop some low bits."""

    input_shift: int
    output_shift: int
    dropped_bits: int

    @property
    def half_step(self) -> int:
        """Return what is added before the bits are dropped, so that the term is rounded to the nearest."""
        return (1 << self.dropped_bits) >> 1


@dataclass(frozen=True)
class MeanSquare(Head):
    """Scores an event by the mean square of one term for each output, once that is rounded and has saturated.

    A term is the input less the output, or without `compares_inputs` just the output, negated.
    """

    compares_inputs: ClassVar[bool]
    error_bits: int
    fraction_bits: int | None = None  # of a term; by default those of the inputs

    def _term_fraction_bits(self, input_fraction_bits: int) -> int:
        return input_fraction_bits if self.fraction_bits is None else self.fraction_bits

    def output_fraction_bits(self, input_fraction_bits: int) -> int:
        own = self._term_fraction_bits(input_fraction_bits)
        return max(own, input_fraction_bits) if self.compares_inputs else own

    def error_format(self, operands: HeadOperands) -> Fixed:
        """Return the format that each term saturates to."""
        return Fixed(self.error_bits, True, self._term_fraction_bits(operands.input.fraction_bits))

    def error_limits(self, operands: HeadOperands) -> tuple[float, float]:
        """Return the least and the largest term, as floats."""
        error = self.error_format(operands)
        return error.min_code * error.lsb, error.max_code * error.lsb

    def alignment(self, operands: HeadOperands) -> Alignment:
        """Return the shifts that bring an input and an output to one binary point, and from there to the term's."""
        common = max(operands.output.fraction_bits, self.output_fraction_bits(operands.input.fraction_bits))
        return Alignment(
            common - operands.input.fraction_bits if self.compares_inputs else 0,
            common - operands.output.fraction_bits,
            common - self.error_format(operands).fraction_bits,
        )

    def check(self, operands: HeadOperands) -> None:
        if not 3 <= self.error_bits <= MAX_TERM_BITS:
            raise ValueError(f"must have error_bits from 3 to {MAX_TERM_BITS}")
        if self.compares_inputs and operands.n_outputs != operands.n_inputs:
            raise ValueError(f"must end in {operands.n_inputs} outputs, one for each input")
        shifts = self.alignment(operands)
        widths = operands.input.bits + shifts.input_shift, operands.output.bits + shifts.output_shift
        if max(*widths, shifts.dropped_bits) > _MOST_DIFFERENCE_BITS:
            raise ValueError(f"has inputs and outputs that together span more than {_MOST_DIFFERENCE_BITS} bits")

    def score_format(self, operands: HeadOperands) -> Fixed:
        error = self.error_format(operands)
        return Fixed.holding(0, operands.n_outputs * error.min_code**2, 2 * error.fraction_bits)

    def score_per_code(self, operands: HeadOperands) -> float:
        return self.score_format(operands).lsb / operands.n_outputs

    def float_terms(self, inputs: Any, outputs: Any) -> Any:
        """Return what is squared, but for its sign, from arrays or tensors of a float network's inputs and outputs."""
        return outputs - inputs if self.compares_inputs else outputs

    def float_scores(self, inputs: Floats, outputs: Floats, operands: HeadOperands, *, saturating: bool) -> Floats:
        terms = self.float_terms(inputs, outputs)
        if saturating:
            terms = np.clip(terms, *self.error_limits(operands))
        return np.asarray(np.mean(terms**2, axis=1))

    def _unsaturated_terms(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Any:
        """Return the code of each term before it saturates. This may overwrite `outputs`."""
        shifts = self.alignment(operands)
        compared = inputs if self.compares_inputs else np.float32(0)
        if shifts == Alignment(0, 0, 0):
            return np.subtract(compared, outputs, out=outputs)
        differences = compared * np.float64(2**shifts.input_shift) - outputs * np.float64(2**shifts.output_shift)
        return np.floor((differences + shifts.half_step) / 2**shifts.dropped_bits)

    def _squares(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Any:
        terms = saturate(self._unsaturated_terms(inputs, outputs, operands), self.error_format(operands))
        return np.square(terms, out=terms)

    def input_parts(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Any:
        return self._squares(inputs, outputs, operands) if self.compares_inputs else np.zeros_like(inputs)

    def integer_scores(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Ints:
        fits_float32 = self.score_format(operands).bits <= _EXACT_FLOAT32_BITS
        ones = np.ones(operands.n_outputs, np.float32 if fits_float32 else np.float64)
        return np.asarray(ones @ self._squares(inputs, outputs, operands), np.int32)

    def saturated_share(self, inputs: Any, outputs: Any, operands: HeadOperands) -> float:
        """Return the share of the terms that do not fit `error_bits`."""
        terms = self._unsaturated_terms(inputs, outputs.copy(), operands)
        limits = self.error_format(operands)
        return float(np.mean((terms < limits.min_code) | (terms > limits.max_code)))


@dataclass(frozen=True)
class SquaredError(MeanSquare):
    """Scores an autoencoder by the mean square of each input less its reconstruction."""

    kind: ClassVar[str] = "squared_error"
    meaning: ClassVar[str] = "mean squared error"
    compares_inputs: ClassVar[bool] = True


@dataclass(frozen=True)
class SquaredLatent(MeanSquare):
    """Scores an encoder by the mean square of its latent."""

    kind: ClassVar[str] = "squared_latent"
    meaning: ClassVar[str] = "mean squared latent"
    compares_inputs: ClassVar[bool] = False


def head_of(network: Network) -> MeanSquare:
    """Return the head that one network's settings ask for."""
    return (SquaredLatent if network.score == LATENT else SquaredError)(network.error_bits)


HEADS: dict[str, type[Head]] = {head.kind: head for head in (SquaredError, SquaredLatent)}


def name_with_terms(heads: Iterable[Head]) -> str:
    """Name a Keras model after the widths of its heads' terms, since it has no layer that holds those."""
    widths = (f"_{each.error_bits}f{each.fraction_bits}" for each in heads if isinstance(each, MeanSquare))
    return "twin_with_terms" + "".join(widths).replace("fNone", "")


def terms_in_name(name: str) -> list[TermBits]:
    """Return the widths that `name_with_terms` has put into a name. Any other name has none."""
    found = re.findall(r"_(\d\d?)(?:f(-?\d\d?))?", name) if name.startswith("twin_with_terms_") else []
    return [(int(bits), int(fraction) if fraction else None) for bits, fraction in found]
