"""Sums the whole objective, as a function of the two reconstruction losses of each event.

Every term applies within each category, and the categories are averaged.
"""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.training import OWN_DETECTOR, Batch
from doubleae_trigger.training.objective._closure import ClosureTerm
from doubleae_trigger.training.objective._cuts import SoftCuts
from doubleae_trigger.training.objective._paper import Variances, paper_objective
from doubleae_trigger.training.objective._teaching import teaching_gradient
from doubleae_trigger.training.objective._ties import pull_down_ties

_LEARNING_FROM = 0.3  # the strength of the independence terms from which the multipliers learn


@dataclass(frozen=True)
class Objective:
    """Holds the weight of each term of the objective, and sums their gradients."""

    loss_scale: Variances
    closure_term: ClosureTerm
    disco_weight: float = 0.0
    closure_weight: float = 0.0
    outlier_weight: float = 0.0
    taught_share: float = 1.0
    cost_weight: float = 0.0
    first_is_fixed: bool = False
    is_split: bool = False  # a network lacks some of the inputs
    # The part of the phase over which the independence terms rise from 0. At full weight from the
    # start they are met most cheaply by an autoencoder that learns nothing.
    ramp: float = 0.0

    @property
    def is_the_papers(self) -> bool:
        """Tell whether this is the paper's objective, which has neither the closure term nor the teacher's."""
        return not (self.closure_weight or self.outlier_weight)

    def value(self, losses: Floats, batch: Batch) -> float:
        """Return the paper's objective, averaged over the categories. The added terms have only a gradient."""
        if not np.isfinite(losses).all():
            return math.inf
        terms = [paper_objective(losses[:, rows], self.disco_weight, self.loss_scale) for rows in batch.categories]
        return float(np.mean([term.value for term in terms]))

    def gradient(self, losses: Floats, batch: Batch, done: float) -> Floats:
        """Return the terms' gradient with respect to the batch's losses, once the share `done` of a phase is over.

        It also advances the closure term's state. The cost term is left to the caller, since it acts on the weights.
        """
        gradient = np.zeros(losses.shape, np.float32)
        if not np.isfinite(losses).all():
            return gradient
        strength = min(done / self.ramp, 1.0) ** 2 if self.ramp else 1.0
        for rows in batch.categories:
            gradient[:, rows] = paper_objective(losses[:, rows], strength * self.disco_weight, self.loss_scale).gradient
        own_groups = {group.category: group for group in batch.groups if group.detector == OWN_DETECTOR}
        for group in batch.groups:
            group_losses = losses[:, group.rows]
            # Another detector runs with the thresholds that were set in ours.
            own = own_groups[group.category]
            own_cuts = SoftCuts.at_shares(losses[:, own.rows], own.events.weights, self.closure_term.shares(group))
            cuts = own_cuts if group is own else own_cuts.applied_to(group_losses, group.events.weights)
            if self.closure_weight:
                by_losses, by_thresholds = self.closure_term.gradient(group, cuts, learning=strength > _LEARNING_FROM)
                gradient[:, group.rows] += strength * self.closure_weight * by_losses
                gradient[:, own.rows] += strength * self.closure_weight * own_cuts.through_thresholds(by_thresholds)
            if self.outlier_weight and group.detector == OWN_DETECTOR:
                by_events, by_anomalies = teaching_gradient(
                    group_losses, losses[:, group.anomalies], group, cuts, self.taught_share, self.first_is_fixed
                )
                gradient[:, group.rows] += self.outlier_weight * by_events
                gradient[:, group.anomalies] += self.outlier_weight * by_anomalies
        gradient /= np.float32(len(batch.categories))
        if self.is_split:
            pull_down_ties(losses, gradient)
        return gradient
