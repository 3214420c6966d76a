"""Gives the type of a training's history: the curves of each phase, as `load(project).history` returns them."""

from typing import TypedDict


class Curves(TypedDict):
    """Holds the curves of one phase of training, each with a value for each validation.

    A loss is a mean squared error, averaged over the categories.
    """

    step: list[int]
    training_loss: list[float]  # of the last batch's background, and of both autoencoders together
    loss1: list[float]  # this and the rest are of the validation events
    loss2: list[float]
    disco: list[float]  # dCor^2 of the two losses
    closure: list[float]  # observed over predicted at CLOSURE_EFFICIENCY; NaN with too few events
    closure_sigma: list[float]


History = dict[str, Curves]  # by the phase's name, in the order of training
CURVES = tuple(Curves.__annotations__)
CLOSURE_EFFICIENCY = 0.01
