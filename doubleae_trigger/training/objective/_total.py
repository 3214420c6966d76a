"""The whole objective, as a function of the two reconstruction losses of each event.

The paper's objective and the closure constraints apply within each category, and the categories are averaged.
"""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.training._batches import Batch
from doubleae_trigger.training.objective._closure import ClosureTerm
from doubleae_trigger.training.objective._outliers import outlier_hinge
from doubleae_trigger.training.objective._paper import paper_objective

_LEARNING_FROM = 0.3  # the strength of the independence terms from which the multipliers learn


@dataclass(frozen=True)
class Objective:
    loss_scale: float
    closure_term: ClosureTerm
    disco_weight: float = 0.0
    closure_weight: float = 0.0
    outlier_weight: float = 0.0
    cost_weight: float = 0.0
    # The part of the phase over which the independence terms rise from 0. At full weight from the
    # start they are met most cheaply by an autoencoder that learns nothing.
    ramp: float = 0.0

    def value(self, losses: Floats, batch: Batch) -> float:
        """The paper's objective plus the outlier term. The closure constraints have only a gradient."""
        if not np.isfinite(losses).all():
            return math.inf
        value, filled = 0.0, np.flatnonzero(batch.sizes).tolist()
        for category in filled:
            own, outliers = losses[:, batch.categories[category]], batch.outliers_of(category)
            value += paper_objective(own, self.disco_weight, self.loss_scale).value / len(filled)
            if self.outlier_weight and len(outliers):
                hinge, _, _ = outlier_hinge(own, losses[:, outliers])
                value += self.outlier_weight * hinge / len(batch.outlier_categories)
        return value

    def gradient(self, losses: Floats, batch: Batch, done: float) -> Floats:
        """The gradient of `value` and of the closure constraints, once the share `done` of a phase has passed."""
        gradient = np.zeros(losses.shape, np.float32)
        if not np.isfinite(losses).all():
            return gradient
        strength = min(done / self.ramp, 1.0) ** 2 if self.ramp else 1.0
        for category, rows in enumerate(batch.categories):
            own, by_own, outliers = losses[:, rows], gradient[:, rows], batch.outliers_of(category)
            by_own += paper_objective(own, strength * self.disco_weight, self.loss_scale).gradient
            if self.closure_weight:
                (showing, weights), learning = batch.closure_rows(category), strength > _LEARNING_FROM
                pull = self.closure_term.gradient(
                    category, losses[:, showing], batch.cuts[category], weights, learning=learning
                )
                gradient[:, showing] += strength * self.closure_weight * pull
                if showing != rows:
                    gradient[:, showing] /= len(batch.sizes)
            by_own /= len(batch.sizes)
            if self.outlier_weight and len(outliers):
                weight = self.outlier_weight / len(batch.outlier_categories)
                _, by_tail, by_outliers = outlier_hinge(own, losses[:, outliers])
                by_own += weight * by_tail
                gradient[:, outliers] = weight * by_outliers
        return gradient
