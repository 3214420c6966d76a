"""Finds the transfer factor, which is observed over predicted in the reference simulation, and corrects with it."""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd._closure import Closure, closure, typical_weight
from doubleae_trigger.abcd._prediction import abcd_prediction, prediction_with_variance
from doubleae_trigger.abcd._tally import Tally
from doubleae_trigger.base import Bools, Floats
from doubleae_trigger.model import SIGNAL_REGION

_LEAST_CONTROL_EVENTS = 5  # in each control region of a category, for it to have a factor of its own


@dataclass(frozen=True, eq=False)
class Transfer:
    """Gives each category's transfer factor. Categories with too few events in the reference simulation share one."""

    reference: Tally  # (categories, regions)
    groups: Floats  # (groups, categories), 1 for a member

    @classmethod
    def from_reference(cls, reference: Tally) -> "Transfer":
        """Give a group of its own to each category with enough control events, and put the rest in one group."""
        controls = reference[:, :SIGNAL_REGION]
        has_enough = (np.maximum(controls.sums, 0) ** 2 > _LEAST_CONTROL_EVENTS * controls.squares).all(axis=1)
        return cls(reference, np.vstack([np.eye(len(has_enough))[has_enough], ~has_enough]))

    def _observed_and_predicted(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return each group's observed and predicted events in the signal region, from `sums` by category."""
        observed = self.groups @ np.maximum(sums[:, SIGNAL_REGION], 0)
        return observed, self.groups @ abcd_prediction(*np.maximum(sums, 0).T[:SIGNAL_REGION])

    def factors(self, sums: Floats | None = None) -> Floats:
        """Return each category's transfer factor, which is 1 where its group predicts nothing.

        With `sums`, other counts of the same events stand in for the reference simulation's, in the same groups.
        """
        observed, predicted = self._observed_and_predicted(self.reference.sums if sums is None else sums)
        return np.asarray(
            np.divide(observed, predicted, out=np.ones(len(predicted)), where=predicted > 0) @ self.groups
        )

    @property
    def unknown(self) -> Bools:
        """Mark the categories that have no factor, since the reference simulation predicts nothing for them."""
        _, predicted = self._observed_and_predicted(self.reference.sums)
        return np.asarray((predicted <= 0) @ self.groups > 0)

    def variance(self, prediction: Floats) -> float:
        """Return the variance of the corrected, summed prediction that is due to the reference simulation's size.

        `prediction` is each category's, before the correction.
        """
        observed, predicted = self._observed_and_predicted(self.reference.sums)
        predicted_variance = self.groups @ prediction_with_variance(self.reference)[1]
        # A signal region that happens to be empty could have held an event, or as many as are predicted.
        weight = typical_weight(self.reference)
        observed_variance = np.maximum(
            self.groups @ self.reference.squares[:, SIGNAL_REGION], weight * np.maximum(predicted, weight)
        )
        known = predicted > 0
        factors = observed / np.where(known, predicted, 1)
        # This is each group's variance of the factor, times its prediction squared.
        scaled_factor_variance = (observed_variance + predicted_variance * np.square(factors))[known]
        return float(np.square((self.groups @ prediction)[known] / predicted[known]) @ scaled_factor_variance)


def corrected_closure(counts: Tally, reference: Tally) -> Closure | None:
    """Compare the signal region's count with its prediction times the transfer factor of `reference`.

    Both are shaped (categories, regions). Return None if either has too few events to tell.
    """
    plain = closure(counts)
    if not plain or not closure(reference):
        return None
    transfer = Transfer.from_reference(reference)
    by_category, _ = prediction_with_variance(counts)
    predicted = float(transfer.factors() @ by_category)
    if predicted <= 0:
        return None
    own_variance = plain.sigma**2 * plain.predicted / predicted
    return Closure(plain.observed, predicted, math.sqrt(own_variance + transfer.variance(by_category) / predicted**2))
