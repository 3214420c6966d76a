"""Makes the untrained networks that a design describes."""

from itertools import pairwise

import numpy as np

from doubleae_trigger.design import LATENT, Design
from doubleae_trigger.model import Dense, FloatNetwork, Preprocessing, Scaffold, head_of

_FIRST_LOG_VARIANCE = -3.0  # little noise at first, or the decoder would learn to do without the latent


def initial_network(design: Design, index: int, preprocessing: Preprocessing, rng: np.random.Generator) -> FloatNetwork:
    """Make the design's first or second network, with Glorot-uniform weights.

    An input that is always 0 gets no weights, either from it or to its reconstruction.
    """
    network = design.network.of(index)
    inputs = design.inputs_of(index)
    sizes = design.sizes_of(index)
    is_used = np.any(preprocessing.bounds, axis=0)[list(inputs)]
    kernels = [rng.uniform(-1, 1, shape) * np.sqrt(6 / sum(shape)) for shape in pairwise(sizes)]
    kernels[-1] *= is_used
    of_all_inputs = np.zeros((preprocessing.n_inputs, sizes[1]))
    of_all_inputs[list(inputs)] = kernels[0] * is_used[:, None]
    layers = tuple(
        Dense(kernel.astype(np.float32), np.zeros(kernel.shape[1], np.float32), network.has_relu(depth))
        for depth, kernel in enumerate([of_all_inputs, *kernels[1:]])
    )
    scaffold = None
    if network.variational or network.score == LATENT:
        depth = len(network.hidden)
        biases = np.full(network.latent, _FIRST_LOG_VARIANCE, np.float32)
        log_variance = Dense(np.zeros((sizes[depth], network.latent), np.float32), biases, relu=False)
        scaffold = Scaffold(depth, layers[network.n_layers :], log_variance if network.variational else None)
    return FloatNetwork(inputs, layers[: network.n_layers], head_of(network), scaffold)
