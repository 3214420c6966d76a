from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger.base import LANES
from doubleae_trigger.design import Design, Inputs, Network
from doubleae_trigger.events import WordFormat, features
from doubleae_trigger.firmware._vectors import extreme_words
from doubleae_trigger.model import Counters, Registers, fastest, load_core
from doubleae_trigger.model._compiled import CompiledCore, _signal_type
from doubleae_trigger.model._compiled_decision import decide
from doubleae_trigger.model._compiled_traits import CompiledTraits
from tests.support import OTHER_LAYOUT, REFERENCE, SMALL, WITH_SUMMARIES, random_model, sample_words

DESIGNS = {
    "mostly dropped inputs": SMALL,
    "no hidden layer": Design(network=Network(hidden=(), latent=2, biases=False, sparsity=(0.97,), error_bits=3)),
    "summaries": WITH_SUMMARIES,
    "another layout": OTHER_LAYOUT,
    "deep, with the widest errors": Design(
        words=WordFormat(15, 0.03125, 12, 0.004363, 11, 1440),
        inputs=Inputs(pt_gain=8.0, fraction_bits=6),
        network=Network(hidden=(9, 5), weight_bits=(4,), activation_bits=(9,), sparsity=(0.2,), error_bits=12),
    ),
}


@pytest.mark.parametrize("name", ["reference", *DESIGNS])
def test_the_compiled_loops_give_numpys_losses(name):
    core = random_model(DESIGNS[name], 0)[1] if name in DESIGNS else load_core(REFERENCE / "core.json")[0]
    assert _signal_type(core) == (np.int32 if "deep" in name else np.int16)
    extremes = extreme_words(core, np.random.default_rng(0))
    words = np.concatenate([extremes, sample_words(5000, core.preprocessing.words)])
    for n_events in (0, 1, LANES, len(words)):
        assert np.array_equal(CompiledCore(core).losses(words[:n_events]), core.losses(words[:n_events]))


@pytest.mark.parametrize("name", ["reference", "cms-l1", *DESIGNS])
@pytest.mark.parametrize("lepton_pt_code", [0, 46])
def test_the_compiled_traits_are_numpys(name, lepton_pt_code):
    preset = REFERENCE.with_name(name) / "core.json"
    core = random_model(DESIGNS[name], 0)[1] if name in DESIGNS else load_core(preset)[0]
    words = np.concatenate([extreme_words(core, np.random.default_rng(0)), sample_words(1500, core.form)])
    traits = CompiledTraits(core, lepton_pt_code)
    for part in (words[:0], words[-1:], words):
        category, selected, found = traits(part, kinematics=True)
        assert np.array_equal(category, core.category(part))
        assert np.array_equal(selected, core.preselection(lepton_pt_code).selects(part))
        for field, expected in vars(features(part, core.form)).items():
            assert np.array_equal(getattr(found, field), expected), field


def test_the_compiled_decisions_are_numpys_as_the_registers_change():
    rng, compiled, plain = np.random.default_rng(0), Counters(), Counters()
    for n_events in [0, 1, *rng.integers(0, 400, 200)]:
        prescales = tuple(rng.choice([0, 100, 101, 250, 5721, 2**32 - 1], 4).tolist())
        registers = Registers(0, 0, prescales, 0).with_thresholds(rng.integers(0, 6, (3, 2)))
        events = rng.integers(0, 6, (2, n_events)), rng.integers(0, 3, n_events), rng.random(n_events) < 0.8
        found, expected = decide(compiled, *events, registers), plain.decide(*events, registers)
        assert np.array_equal(found.region, expected.region)
        assert np.array_equal(found.accept, expected.accept)
        assert compiled.prescale == plain.prescale
    assert np.array_equal(compiled.events, plain.events)


def test_sums_at_the_very_limit_of_16_bits_are_exact_on_both_sides_of_it():
    core = load_core(REFERENCE / "core.json")[0]
    words = extreme_words(core, np.random.default_rng(0))
    network, other = core.networks
    first, last = network.layers
    for bias, kind in ((2**15 - 1 - (1 << first.shift), np.int16), (2**15, np.int32), (-(2**15) - 1, np.int32)):
        constant = replace(first, weights=0 * first.weights, biases=np.full_like(first.biases, bias))
        layers = constant, replace(last, weights=last.weights // 8)
        planted = replace(core, networks=(replace(network, layers=layers), other))
        assert _signal_type(planted) == kind
        assert np.array_equal(CompiledCore(planted).losses(words), planted.losses(words))


def test_a_large_dense_core_stays_with_numpy():
    small, large = (
        random_model(replace(SMALL, inputs=Inputs(), network=Network(hidden=(n,), sparsity=(0.0,))), 0)[1]
        for n in (12, 100)
    )
    assert isinstance(fastest(small), CompiledCore)
    assert fastest(large) is large
