"""Makes a whole model of a user's networks: quantizes those that are float, and trains a partner for a single one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base import InputError
from doubleae_trigger.design import Design
from doubleae_trigger.events import Words
from doubleae_trigger.model import Core, FloatNetwork, Model, Preprocessing, freeze, freeze_network
from doubleae_trigger.training._batches import Batches
from doubleae_trigger.training._imitating import imitate
from doubleae_trigger.training._recipe import Recipe, check_losses_vary
from doubleae_trigger.training._tails import Stream


@dataclass(frozen=True)
class AdoptedModel:
    """Holds the model, and for each of the user's networks how well the chip follows it."""

    model: Model
    correlations: list[float | None]  # of the chip's scores with the float ones, or None for a network that is exact


def _on_its_grids(network: FloatNetwork, label: str, preprocessing: Preprocessing) -> FloatNetwork:
    """Return a user's QKeras network as model.h5 will hold it, or raise InputError if no core can be exact to it."""
    try:
        on_grid, frozen = freeze_network(network, preprocessing)
        Core(preprocessing, (frozen, frozen))
    except ValueError as error:
        raise InputError(
            f"{label} cannot stay exact: {error}. Follow each of its dense layers with a QActivation of fewer bits, "
            "lower inputs.fraction_bits, or give inputs.scales a `limit`"
        ) from None
    return on_grid


def adopt_model(
    design: Design,
    networks: Sequence[tuple[str, FloatNetwork]],
    preprocessing: Preprocessing,
    train: Words,
    validation: Words,
    checkpoints: Path,
    stream: Stream | None,
) -> AdoptedModel:
    """Make a model of one or two `networks`, each given after its label. Nothing is pruned to meet a budget.

    What the user gave is the float twin that the firmware is checked against, and the first network is the single one.
    """
    given = [_on_its_grids(each, label, preprocessing) if each.is_quantized else each for label, each in networks]
    batches = Batches(design, preprocessing, train, validation)
    quantized = []
    correlations: list[float | None] = []
    for index, ((label, _), network) in enumerate(zip(networks, given, strict=True)):
        checkpoint = checkpoints / f"network-{index + 1}.npz"
        copy, correlation = (
            (network, None) if network.is_quantized else imitate(design, network, label, batches, checkpoint)
        )
        quantized.append(copy)
        correlations.append(correlation)
    if len(given) == 2:
        model = Model(tuple(quantized), tuple(given), (given[0],))
    else:
        recipe = Recipe(design, train, validation, checkpoints, stream, preprocessing=preprocessing, fixed=quantized[0])
        float_partner = recipe.float_twin()
        partner, _ = recipe.quantized_twin(float_partner)
        model = Model((*quantized, *partner), (*given, *float_partner), (given[0],), recipe.history)
    check_losses_vary(freeze(model.quantized_twin, preprocessing)[1], validation)
    return AdoptedModel(model, correlations)
