from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger.core._compiled import CompiledCore, fastest
from doubleae_trigger.core._storage import load_core
from doubleae_trigger.design._design import Design
from doubleae_trigger.design._sections import Inputs, Network
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.firmware._vectors import extreme_words
from tests.support import REFERENCE, SMALL, random_model, sample_words

DESIGNS = {
    "mostly dropped inputs": SMALL,
    "no hidden layer": Design(network=Network(hidden=(), latent=2, biases=False, sparsity=(0.97,), error_bits=3)),
    "deep, with the widest errors": Design(
        words=WordFormat(15, 0.03125, 12, 0.004363, 11, 1440),
        inputs=Inputs(pt_gain=8.0, fraction_bits=6),
        network=Network(hidden=(9, 5), weight_bits=(4,), activation_bits=(9,), sparsity=(0.2,), error_bits=12),
    ),
}


@pytest.mark.parametrize("name", ["reference", *DESIGNS])
def test_the_compiled_loops_give_numpys_losses(name):
    core = random_model(DESIGNS[name], 0)[1] if name in DESIGNS else load_core(REFERENCE / "core.json")[0]
    extremes = extreme_words(core, np.random.default_rng(0))
    words = np.concatenate([extremes, sample_words(5000, core.preprocessing.words)])
    for n_events in (0, 1, 256, len(words)):
        assert np.array_equal(CompiledCore(core).losses(words[:n_events]), core.losses(words[:n_events]))


def test_a_large_dense_core_stays_with_numpy():
    small, large = (
        random_model(replace(SMALL, inputs=Inputs(), network=Network(hidden=(n,), sparsity=(0.0,))), 0)[1]
        for n in (12, 100)
    )
    assert isinstance(fastest(small), CompiledCore)
    assert fastest(large) is large
