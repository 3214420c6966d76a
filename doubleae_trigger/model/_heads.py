"""Defines the heads that turn a network's last layer into its score.

NumPy defines every head here, in floats and in integers. A new one is a subclass of `Head` with an entry in `HEADS`,
and then an entry in the table of each back end that it needs: HEAD_SOURCES for HLS, HEAD_CIRCUITS for our RTL,
and HEAD_DERIVATIVES for training.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from doubleae_trigger.base import Fixed, Floats, Ints

_EXACT_FLOAT32_BITS = 24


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
class SquaredError(Head):
    """Scores an autoencoder by the mean square of each input less its reconstruction, once that error has saturated."""

    kind: ClassVar[str] = "squared_error"
    meaning: ClassVar[str] = "mean squared error"
    error_bits: int

    def error_format(self, operands: HeadOperands) -> Fixed:
        """Return the format that each error saturates to."""
        return Fixed(self.error_bits, True, operands.input.fraction_bits)

    def error_limits(self, operands: HeadOperands) -> tuple[float, float]:
        """Return the least and the largest error, as floats."""
        error = self.error_format(operands)
        return error.min_code * error.lsb, error.max_code * error.lsb

    def check(self, operands: HeadOperands) -> None:
        if not 3 <= self.error_bits <= 12:
            raise ValueError("must have error_bits from 3 to 12")
        if (operands.n_outputs, operands.output.fraction_bits) != (operands.n_inputs, operands.input.fraction_bits):
            raise ValueError(f"must end in {operands.n_inputs} outputs scaled like the inputs")

    def score_format(self, operands: HeadOperands) -> Fixed:
        error = self.error_format(operands)
        return Fixed.holding(0, operands.n_inputs * error.min_code**2, 2 * error.fraction_bits)

    def score_per_code(self, operands: HeadOperands) -> float:
        return self.score_format(operands).lsb / operands.n_inputs

    def float_scores(self, inputs: Floats, outputs: Floats, operands: HeadOperands, *, saturating: bool) -> Floats:
        errors = outputs - inputs
        if saturating:
            errors = np.clip(errors, *self.error_limits(operands))
        return np.asarray(np.mean(errors**2, axis=1))

    def input_parts(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Any:
        errors = saturate(np.subtract(inputs, outputs, out=outputs), self.error_format(operands))
        return np.square(errors, out=errors)

    def integer_scores(self, inputs: Any, outputs: Any, operands: HeadOperands) -> Ints:
        fits_float32 = self.score_format(operands).bits <= _EXACT_FLOAT32_BITS
        ones = np.ones(operands.n_inputs, np.float32 if fits_float32 else np.float64)
        return np.asarray(ones @ self.input_parts(inputs, outputs, operands), np.int32)

    def saturated_share(self, inputs: Any, outputs: Any, operands: HeadOperands) -> float:
        """Return the share of the errors that do not fit `error_bits`."""
        errors = inputs - outputs
        limits = self.error_format(operands)
        return float(np.mean((errors < limits.min_code) | (errors > limits.max_code)))


HEADS: dict[str, type[Head]] = {SquaredError.kind: SquaredError}
