"""QKeras = frozen core = C++ = RTL, on architectures and widths other than the reference's."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import doubleae_trigger as dae
from doubleae_trigger.design import Design, Firmware, Inputs, Network
from doubleae_trigger.events import Categories, Menu, Summary, WordFormat
from doubleae_trigger.events._categories import ObjectCount
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.firmware import core_values, render
from doubleae_trigger.firmware._vectors import extreme_words
from doubleae_trigger.firmware.rtl._core_circuit import core_circuit
from doubleae_trigger.model import interface, threshold_name
from tests.firmware.circuits import evaluated
from tests.support import (
    DERIVED,
    OTHER_LAYOUT,
    SMALL,
    SUMMARIES,
    WITH_DERIVED,
    WITH_SUMMARIES,
    changed,
    check,
    figures,
    make_project,
    random_model,
    run,
    sample_words,
)

DESIGNS = st.builds(
    Design,
    inputs=st.builds(
        Inputs,
        use=st.sampled_from([("*",), ("met_*", "*1_pt")]),
        summaries=st.lists(st.sampled_from(SUMMARIES), unique=True).map(tuple),
        derived=st.lists(st.sampled_from(DERIVED), max_size=3, unique=True).map(tuple),
        scaling=st.sampled_from(["log", "minmax"]),
        pt_table_bits=st.integers(2, 7),
        angle_table_bits=st.integers(2, 8),
        fraction_bits=st.integers(0, 6),
    ),
    network=st.builds(
        Network,
        hidden=st.lists(st.integers(1, 6), max_size=2).map(tuple),
        latent=st.integers(1, 4),
        latent_relu=st.booleans(),
        biases=st.booleans(),
        weight_bits=st.tuples(st.integers(2, 8)),
        activation_bits=st.tuples(st.integers(2, 9)),
        sparsity=st.tuples(st.sampled_from([0.0, 0.5, 0.9])),
        error_bits=st.integers(3, 12),
    ),
)


def model_and_words(design, seed):
    try:
        model, core = random_model(design, seed)
    except ValueError:
        assume(False)  # too wide for float32, which training refuses
    return model, core, np.concatenate([sample_words(500), extreme_words(core, np.random.default_rng(seed))])


@settings(max_examples=25)
@given(DESIGNS, st.integers(0, 99))
def test_qkeras_equals_the_frozen_core(design, seed):
    from doubleae_trigger.model import build_model, qkeras_losses

    model, core, words = model_and_words(design, seed)
    assert np.array_equal(
        qkeras_losses(build_model(model.quantized_twin, core.preprocessing.output), core, words), core.losses(words)
    )


@settings(max_examples=30)
@given(DESIGNS, st.integers(0, 99))
def test_the_rtls_arithmetic_equals_the_frozen_core(design, seed):
    _, core, words = model_and_words(design, seed)
    losses, category = core.losses(words), core.category(words)
    below = np.random.default_rng(seed).integers(2, size=losses.shape) * (losses > 0)
    inputs = dict(zip(core.form.input_names, words.reshape(len(words), -1).T, strict=True))
    for i, c in np.ndindex(2, len(core.categories)):
        inputs[threshold_name(i, c)] = np.where(category == c, losses[i] - below[i], -below[i])
    circuit = core_circuit(core, interface(core, design.firmware))
    found = evaluated(circuit, inputs, ("loss1", "loss2", "category", "region"))
    assert np.array_equal(np.broadcast_arrays(*found), [*losses, category, below[0] + 2 * below[1]])


def variant(network, inputs, **sections):
    design = changed(changed(SMALL, "network", **network), "inputs", **inputs)
    return replace(design, **sections)


COMPILED = {
    "another layout, with a veto": OTHER_LAYOUT,
    "every kind of summary": WITH_SUMMARIES,
    "every kind of derived input, of words of unlike widths": WITH_DERIVED,
    "summaries alone, of words of unlike widths, with one electron": replace(
        SMALL,
        words=WordFormat(
            collections=(
                CollectionWords("muon", 2, 9, pt_offset=1),
                CollectionWords("jet", 7, 8),
                CollectionWords("electron", 1, 11),
            )
        ),
        inputs=Inputs((), (*SUMMARIES, Summary("sum", "jet", 500.0)), pt_table_bits=2),
    ),
    "three slots and no lepton, in a port of under 64 bits": replace(
        OTHER_LAYOUT,
        words=WordFormat(collections=(CollectionWords("met"), CollectionWords("jet", 1), CollectionWords("taken"))),
        inputs=Inputs(drop=()),
        menu=Menu(),
    ),
    "no hidden layer, narrow words, counts that saturate": variant(
        {"hidden": (), "weight_bits": (3,), "activation_bits": (4,), "error_bits": 5, "biases": False},
        {"pt_table_bits": 2, "angle_table_bits": 8},
        words=WordFormat(9, 1.0, 6, 0.17, 7, 128),
        firmware=Firmware(name="l1_ad2", clock_mhz=40.0, count_bits=4, prescale_bits=14),
    ),
    "16 categories in one clock, with counts that saturate": variant(
        {"hidden": (), "latent_relu": True},
        {},
        categories=Categories((ObjectCount("jet", 20.2, (1, 2, 3)), ObjectCount("met", 30.0))),
        firmware=Firmware(clock_mhz=40.0, count_bits=5),
    ),
    "three categories at 200 MHz": variant(
        {}, {}, categories=Categories((ObjectCount("lepton", 35.0, (1, 2)),), lepton_flavour=False)
    ),
    "the flavour alone, at 480 MHz": variant({}, {}, categories=Categories(()), firmware=Firmware(clock_mhz=480.0)),
    "deep and wide, hls4ml's own dense layers": variant(
        {"hidden": (5, 4), "weight_bits": (7,), "activation_bits": (9,), "error_bits": 10, "sparsity": (0.3,)},
        {"scaling": "minmax", "fraction_bits": 7, "pt_table_bits": 6},
        firmware=Firmware(strategy="latency", clock_mhz=320.0, prescale_bits=32, count_bits=48),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPILED)
def test_compiled_cpp_and_rtl_are_exact(tmp_path, name, smaller_test_split):
    report = dae.cosim(make_project(tmp_path / "a project", COMPILED[name], seed=1), vendor=False)
    for step in ("csim", "rtl-sim"):
        assert (check(report, step)["status"], check(report, step)["mismatches"]) == ("pass", 0), check(report, step)
    assert figures(report, "rtl-sim")["ii"] == 1


def test_the_header_raises_the_1024_bit_limit_that_only_vitis_enforces(tmp_path):
    core = random_model(design := variant({}, {}, categories=Categories()), 0)[1]
    (tmp_path / "core.h").write_text(render("firmware/hls/templates/core.h", **core_values(core, design.firmware)))
    (tmp_path / "ap_int.h").write_text(
        "#ifndef AP_INT_MAX_W\n#define AP_INT_MAX_W 1024\n#endif\n#pragma once\n"
        'template <int W> struct ap_uint { static_assert(W <= AP_INT_MAX_W, "too wide"); };\n'
    )
    for first, status in (("", 0), ('#include "ap_int.h"', 1)):
        (tmp_path / "a.cpp").write_text(f'{first}\n#include "core.h"\ndoubleae_hls::result_out_t result;\n')
        result = run("g++", "-fsyntax-only", tmp_path / "a.cpp")
        assert (result.returncode, "before ap_int.h" in result.stderr) == (status, bool(status))


@pytest.mark.parametrize("quantizer", ["quantized_bits(4,0)", "quantized_bits(4,0,alpha='auto')", "ternary(alpha=1)"])
def test_a_quantizer_that_is_not_plain_fixed_point_is_refused_by_layer(tmp_path, quantizer):
    from doubleae_trigger.firmware.hls import convert
    from doubleae_trigger.model import keras, qkeras

    inputs = keras.Input((57,))
    model = keras.Model(inputs, qkeras.QDense(2, kernel_quantizer=quantizer, use_bias=False, name="odd_one")(inputs))
    with pytest.raises(dae.InputError, match=r"layer odd_one.*cannot be converted exactly"):
        convert(model, random_model(SMALL, 0)[1], Firmware(), tmp_path)
