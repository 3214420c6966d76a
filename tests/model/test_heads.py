"""A new head needs one class and one function for each back end, and no change to any other head."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import Fixed
from doubleae_trigger.commands._installing import CalibrationPlan, install_model
from doubleae_trigger.design import Inputs, design_text
from doubleae_trigger.firmware.hls._head_sources import HEAD_SOURCES, HeadSource
from doubleae_trigger.firmware.rtl._arithmetic import total
from doubleae_trigger.firmware.rtl._head_circuits import HEAD_CIRCUITS
from doubleae_trigger.model import (
    Dense,
    FloatNetwork,
    Model,
    Provenance,
    SquaredError,
    add_quantizers,
    fit_preprocessing,
    float_losses,
)
from doubleae_trigger.model._heads import HEADS, Head
from doubleae_trigger.project import load_trained, lock_project, open_project
from doubleae_trigger.project.datasets import Background
from tests.support import SMALL, check, sample_words

DESIGN = replace(SMALL, inputs=Inputs(("met_pt", "met_phi", "jet1_pt", "jet2_pt"), pt_tail_gain=0.0))


@dataclass(frozen=True)
class OutputSum(Head):
    """The sum of a last layer's outputs, which a ReLU keeps from being negative."""

    kind: ClassVar[str] = "output_sum"
    meaning: ClassVar[str] = "sum of the outputs"

    def check(self, operands):
        if operands.output.signed:
            raise ValueError("must end in a ReLU")

    def score_format(self, operands):
        return Fixed.holding(0, operands.n_outputs * operands.output.max_code, operands.output.fraction_bits)

    def score_per_code(self, operands):
        return operands.output.lsb

    def float_scores(self, inputs, outputs, operands, *, saturating):
        return outputs.sum(axis=1)

    def integer_scores(self, inputs, outputs, operands):
        return outputs.sum(axis=0).astype(np.int32)


def output_sum_circuit(head, circuit, prefix, inputs, last, operands):
    assert last.drop == 0  # a ReLU saturates, so its outputs are words already
    return total(last.sums)


def output_sum_source(head, place):
    return HeadSource(f"""
template <class output_t> static margin_t margin{place.suffix}(const code_t *, output_t *outputs, loss_t threshold) {{
    margin_t margin = loss_t(~threshold);
    for (int i = 0; i < {place.operands.n_outputs}; i++) margin += ap_uint<output_t::width>(outputs[i].range());
    return margin;
}}
""")


def unlike_networks(preprocessing, words):
    """An autoencoder of the two MET inputs, and a deeper network of the two jets with the new head."""
    rng = np.random.default_rng(0)

    def dense(n_in, n_out, relu, rows=slice(None)):
        kernel = np.zeros((n_in, n_out), np.float32)
        kernel[rows] = rng.normal(0.3, 0.4, kernel[rows].shape)
        return Dense(kernel, rng.normal(0, 0.2, n_out).astype(np.float32), relu)

    met = FloatNetwork((0, 1), (dense(4, 1, False, [0, 1]), dense(1, 2, False)), SquaredError(8))
    jets = FloatNetwork((2, 3), (dense(4, 4, True, [2, 3]), dense(4, 3, True), dense(3, 5, True)), OutputSum())
    met, jets = add_quantizers((met, jets), DESIGN.network, preprocessing.inputs(words), preprocessing.fraction_bits)
    last = jets.layers[-1]
    unsigned = replace(last.quantizers, output=Fixed(7, False, last.quantizers.output.fraction_bits))
    return met, jets.with_layers([*jets.layers[:-1], replace(last, quantizers=unsigned)])


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setitem(HEADS, OutputSum.kind, OutputSum)
    monkeypatch.setitem(HEAD_CIRCUITS, OutputSum.kind, output_sum_circuit)
    monkeypatch.setitem(HEAD_SOURCES, OutputSum.kind, output_sum_source)
    (tmp_path / "design.toml").write_text(design_text(DESIGN))
    words = sample_words(2000)
    preprocessing = fit_preprocessing(DESIGN.inputs, DESIGN.sources, words)
    provenance = Provenance(DESIGN.trained_settings(), (), "none", ((0,) * 57, (99,) * 57))
    with lock_project(tmp_path) as opened:
        install_model(
            Model(unlike_networks(preprocessing, words)), preprocessing, provenance, CalibrationPlan(Background(opened))
        )
    return tmp_path


def test_a_model_with_a_new_head_is_stored_and_scores_like_its_floats(project):
    trained = load_trained(open_project(project))
    assert [network.head for network in trained.core.networks] == [SquaredError(8), OutputSum()]
    assert [len(network.layers) for network in trained.core.networks] == [2, 3]
    words = sample_words(3000, name="background_validation")
    integers = trained.core.losses(words)
    floats = float_losses(trained.load_model().quantized_twin, trained.core.preprocessing, words, saturating=True)
    for index, scale in enumerate(trained.core.loss_scales):
        assert np.corrcoef(integers[index], floats[index])[0, 1] > 0.95
        assert np.mean(integers[index]) * scale == pytest.approx(np.mean(floats[index]), rel=0.2)


def test_a_model_with_a_new_head_is_exact_in_cpp_and_rtl_and_needs_no_float_twin(project):
    report = dae.cosim(project, vendor=False)
    for step in ("csim", "rtl-sim"):
        assert check(report, step)["status"] == "pass", check(report, step)
        assert check(report, step)["mismatches"] == 0
    assert check(dae.report(project), "float-agreement")["status"] == "not-run"


def test_a_core_with_an_unknown_head_is_refused_by_name(project, monkeypatch):
    monkeypatch.delitem(HEADS, OutputSum.kind)
    with pytest.raises(dae.InputError, match=r"core\.json.*no head 'output_sum'"):
        dae.load(project)
