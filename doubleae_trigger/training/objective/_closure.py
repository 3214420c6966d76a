"""Imposes closure as a constraint with learned Lagrange multipliers, as in CMS's ABCDisCoTEC.

dCor^2 is set by the bulk of the events and says little of the tails, where a trigger works. So in each category
ln(N0 N3 / (N1 N2)) must be 0: on a grid of thresholds, along its diagonal on both sides of a few analysis cuts, and
along the diagonal in other detectors, which keep the thresholds of ours. Without the cuts, the total closes as a sum of
large misses of both signs.

Each constraint's multiplier grows with its miss. It is bounded and slowly decays, since a small network cannot meet
them all.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.design import LEAST_SHARE, Training
from doubleae_trigger.training import N_CUTS, OWN_DETECTOR, Group
from doubleae_trigger.training.objective._cuts import LEVELS, SoftCuts, tail_shares

# A constraint's row is the first threshold. Its column is the second threshold, or a side of a cut.
_GRID = slice(0, LEVELS)
_SIDES = slice(LEVELS, LEVELS + 2 * N_CUTS)
_GAIN = 0.02  # the share of its miss that a multiplier gains in each step
_LARGEST_PULL = 3.0
# The share of itself that each multiplier loses in each step.
_DECAY = np.hstack([0.01 - 0.008 * np.eye(LEVELS), np.full((LEVELS, 2 * N_CUTS), 0.01)])
_DAMPING = 1.5  # a miss also pulls directly, with this factor, since multipliers alone would swing
_MEMORY = 0.8  # the share of the running counts that a step keeps: one batch leaves some regions next to empty
_PRIOR = 0.002  # this share of independent events joins every constraint, so that an empty region has a log
# On a side of a cut it is less. Region 0 is nearly empty under a hard cut, and more would hide a miss there.
_PRIOR_ON_A_SIDE = 0.0001
_DIAGONAL, _OFF_DIAGONAL = 1.5, 0.05  # the weights of the grid's points; working points lie on the diagonal
# Under cuts and variations, a threshold weighs as its share to this power, since tight ones leave less room.
_LOOSE_POWER = 0.5


def _split_into_regions(total: Floats | float, first: Floats, second: Floats, both: Floats) -> Floats:
    """Stack the four ABCD regions, given the total and what passes the first threshold, the second, and both."""
    return np.stack([total - first - second + both, first - both, second - both, both])


def _region_shares(passed: Floats, weights: Floats, sides: Floats) -> Floats:
    """Return the weighted share of all events in each region of each constraint, shaped (4, LEVELS, columns).

    `passed` says which events pass each threshold, and `sides` which lie on each side of each analysis cut.
    """
    weighted = passed * (weights / len(weights))
    first, second = weighted
    totals = weighted.sum(axis=2)
    grid = _split_into_regions(1.0, totals[0][:, None], totals[1][None, :], first @ passed[1].T)
    under_cuts = _split_into_regions(
        sides @ weights / len(weights), first @ sides.T, second @ sides.T, (first * passed[1]) @ sides.T
    )
    return np.concatenate([grid, under_cuts], axis=2).clip(min=0)


def _prior_region_shares(shares: Floats) -> Floats:
    """Return what a small admixture of independent events adds to each region of each constraint."""
    first = shares[:, None]
    second = np.hstack([np.tile(shares, (LEVELS, 1)), np.tile(shares[:, None], 2 * N_CUTS)])
    priors = np.repeat([_PRIOR, _PRIOR_ON_A_SIDE], [LEVELS, 2 * N_CUTS])
    return np.asarray(priors * _split_into_regions(1.0, first, second, first * second))


class ClosureTerm:
    """Keeps the running region counts and the multipliers of the closure constraints, by detector and category."""

    def __init__(self, training: Training, n_detectors: int, n_categories: int, least_share: float) -> None:
        self._least_share = least_share
        # The running counts of the four regions, and then the multipliers.
        self.state = np.zeros((n_detectors, n_categories, 5, *_DECAY.shape))
        diagonal = np.eye(LEVELS) / LEVELS
        grid = _DIAGONAL * diagonal + _OFF_DIAGONAL * (1 / LEVELS - diagonal)
        levels = tail_shares(LEAST_SHARE) ** _LOOSE_POWER
        levels /= levels.sum()
        sides = np.tile(levels[:, None] / N_CUTS, 2 * N_CUTS)
        self._own_weights = np.hstack([grid, training.cut_weight * sides])
        self._other_weights = np.hstack([training.variation_weight * np.diag(levels), 0 * sides])

    def shares(self, group: Group) -> Floats:
        """Return the shares of the events that the thresholds pass at which this group's closure is trained.

        They reach `least_share` only in our own detector. The others are plain samples, which show nothing of tails
        that are fed back.
        """
        return tail_shares(self._least_share if group.detector == OWN_DETECTOR else LEAST_SHARE)

    def gradient(self, group: Group, cuts: SoftCuts, *, learning: bool) -> tuple[Floats, Floats]:
        """Return the closure constraints' gradients with respect to the group's losses and to the thresholds.

        It also updates the running counts, and if `learning`, the multipliers.
        """
        weights = group.events.weights
        sides = np.vstack([group.events.cuts, ~group.events.cuts]).astype(np.float32)
        state = self.state[group.detector, group.category]
        running, multipliers = state[:4], state[4]
        in_batch = _region_shares(cuts.passed, weights, sides)
        memory = _MEMORY if running.any() else 0.0  # the first batch has nothing to be averaged with
        running += (in_batch - running) * (1 - memory)
        usual = running + _prior_region_shares(cuts.shares)
        neither, only1, only2, both = usual
        # The miss is this batch's own, expanded about the running counts. Theirs would lag, and make training swing.
        miss = np.tensordot([1, -1, -1, 1], np.log(usual) + (in_batch - running) / usual, 1)
        if learning:
            multipliers += _GAIN * miss - _DECAY * multipliers
            multipliers.clip(-_LARGEST_PULL, _LARGEST_PULL, out=multipliers)
        pull = (_DAMPING * miss + multipliers).clip(-_LARGEST_PULL, _LARGEST_PULL) / len(weights)
        pull *= self._own_weights if group.detector == OWN_DETECTOR else self._other_weights
        # An event that passes one threshold leaves N0 for that control region, or the other one for N3.
        joint = (pull * (1 / neither + 1 / only1 + 1 / only2 + 1 / both)).astype(np.float32)
        alone = (pull * (1 / neither + 1 / np.stack([only1, only2]))).astype(np.float32)
        by_step = (joint[:, _SIDES] @ sides) * cuts.soft[::-1] - alone[:, :, _SIDES] @ sides
        by_step[0] += joint[:, _GRID] @ cuts.soft[1] - alone[0, :, _GRID].sum(axis=1)[:, None]
        by_step[1] += joint[:, _GRID].T @ cuts.soft[0] - alone[1, :, _GRID].sum(axis=0)[:, None]
        return cuts.through_steps(by_step)
