"""Defines what training minimises, with one file for each term.

_paper     the paper's Eq. 2: both reconstruction losses, and DisCo
_disco     the distance correlation that Eq. 2 uses, in O(n log n)
_cuts      the thresholds that the next two work with
_closure   added: the ABCD prediction must hold in the tails
_teaching  added: the teacher's outliers must lie above both thresholds
_ties      added for a split twin: events that a network cannot tell apart must have its lowest loss
_cost      added: weights cost adders
_total     their sum over the categories
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.training.objective._closure import ClosureTerm
    from doubleae_trigger.training.objective._cost import cost_gradient
    from doubleae_trigger.training.objective._disco import distance_correlation_squared
    from doubleae_trigger.training.objective._total import Objective
else:
    __getattr__ = lazy_exports(__name__, __file__)
