"""The transfer factor, which is observed over predicted in a reference, and the prediction that it corrects."""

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
    """Categories with too few events in the reference share one factor."""

    reference: Tally  # (categories, regions)
    groups: Floats  # (groups, categories), 1 for a member

    @classmethod
    def of(cls, reference: Tally) -> "Transfer":
        controls = reference[:, :SIGNAL_REGION]
        own = (np.maximum(controls.sums, 0) ** 2 > _LEAST_CONTROL_EVENTS * controls.squares).all(axis=1)
        return cls(reference, np.vstack([np.eye(len(own))[own], ~own]))

    def _of_groups(self, sums: Floats) -> tuple[Floats, Floats]:
        observed = self.groups @ np.maximum(sums[:, SIGNAL_REGION], 0)
        return observed, self.groups @ abcd_prediction(*np.maximum(sums, 0).T[:SIGNAL_REGION])

    def factors(self, sums: Floats | None = None) -> Floats:
        """Of each category, or of other `sums` of the same events. It is 1 where they predict nothing."""
        observed, predicted = self._of_groups(self.reference.sums if sums is None else sums)
        return np.asarray(
            np.divide(observed, predicted, out=np.ones(len(predicted)), where=predicted > 0) @ self.groups
        )

    @property
    def unknown(self) -> Bools:
        """The categories of which the reference predicts nothing."""
        return np.asarray((self._of_groups(self.reference.sums)[1] <= 0) @ self.groups > 0)

    def variance(self, prediction: Floats) -> float:
        """That the reference's few events give each category's `prediction`, corrected and summed."""
        observed, predicted = self._of_groups(self.reference.sums)
        of_predicted = self.groups @ prediction_with_variance(self.reference)[1]
        # A signal region that happens to be empty could have held an event, or as many as are predicted.
        weight = typical_weight(self.reference)
        of_observed = np.maximum(
            self.groups @ self.reference.squares[:, SIGNAL_REGION], weight * np.maximum(predicted, weight)
        )
        known = predicted > 0
        of_factors = (of_observed + of_predicted * np.square(observed / np.where(known, predicted, 1)))[known]
        return float(np.square((self.groups @ prediction)[known] / predicted[known]) @ of_factors)


def corrected_closure(counts: Tally, reference: Tally) -> Closure | None:
    """Observed over the corrected prediction, of (categories, regions). None if either has too few events to tell."""
    if not (plain := closure(counts)) or not closure(reference):
        return None
    transfer, each = Transfer.of(reference), prediction_with_variance(counts)[0]
    if (predicted := float(transfer.factors() @ each)) <= 0:
        return None
    own_variance = plain.sigma**2 * plain.predicted / predicted
    return Closure(plain.observed, predicted, math.sqrt(own_variance + transfer.variance(each) / predicted**2))
