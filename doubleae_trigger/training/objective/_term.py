"""Defines a term of the objective, which adds and scales as it does on paper."""

from dataclasses import dataclass

from doubleae_trigger.base import Floats


@dataclass(frozen=True)
class Term:
    """Holds the value of a term of the objective, and its (2, N) gradient with respect to the two losses."""

    value: float
    gradient: Floats

    def __add__(self, other: "Term") -> "Term":
        return Term(self.value + other.value, self.gradient + other.gradient)

    def __rmul__(self, weight: float) -> "Term":
        return Term(weight * self.value, weight * self.gradient)
