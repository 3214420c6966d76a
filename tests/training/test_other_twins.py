"""Variational twins, twins that are scored by their latent, and twins with inputs of their own."""

from dataclasses import replace

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import Inputs, design_text, load_design
from doubleae_trigger.design._schema import OneNetwork
from doubleae_trigger.events import Summary
from doubleae_trigger.model import SquaredError, SquaredLatent, float_losses
from doubleae_trigger.training._recipe import Recipe
from doubleae_trigger.training.objective._cuts import LEVELS
from doubleae_trigger.training.objective._ties import pull_down_ties
from tests.support import SMALL, changed, check, sample_particles, sample_words, write_h5

pytestmark = pytest.mark.xdist_group("training")
INPUTS = Inputs(("met_pt", "jet1_pt", "jet2_pt"), (Summary("hardest"), Summary("count", "jet")), pt_tail_gain=0.0)
PLAIN = replace(SMALL, inputs=INPUTS)
# The first is what AXOL1TL is, on the jets. The second is a variational autoencoder of the rest.
MIXED = changed(
    PLAIN,
    "network",
    variational=True,
    first=OneNetwork(("jet*",), hidden=(8, 6), score="latent"),
    second=OneNetwork(("lepton*", "met_pt"), hidden=(), latent=1),
)


def recipe(design, folder=None):
    from doubleae_trigger.training._recipe import Recipe

    words = sample_words(12_000)
    return Recipe(design, words[:10_000], words[10_000:], folder)


def test_each_network_has_its_own_inputs_layers_and_head(tmp_path):
    (tmp_path / "design.toml").write_text(design_text(MIXED))
    assert load_design(tmp_path / "design.toml") == MIXED
    made = recipe(MIXED)
    _, core = made.quantized_twin(made.float_twin())
    assert core.shapes == "3-8-6-2 encoder and 2-1-2 autoencoder"
    assert [(network.inputs, type(network.head)) for network in core.networks] == [
        ((1, 2, 4), SquaredLatent),
        ((3, 0), SquaredError),
    ]
    words = sample_words(1000)
    other_jets = words.copy()
    other_jets[:, 9:] = words[::-1, 9:]
    before, after = core.losses(words), core.losses(other_jets)
    assert not np.array_equal(before[0], after[0])
    assert np.array_equal(before[1], after[1])


def test_a_latent_keeps_what_its_decoder_needs_and_shrinks_under_the_kl_term():
    design = changed(PLAIN, "network", variational=True, score="latent", hidden=(12,))
    design = changed(design, "training", float_steps=800, closure_weight=0.0, outlier_weight=0.0, normalise=True)
    words = sample_words(2000, name="background_validation")
    found = []
    for weight in (0.001, 5.0):
        made = recipe(changed(design, "training", kl_weight=weight))
        (network,) = made.single()
        inputs = made.preprocessing.inputs(words)
        values = network.outputs(inputs)
        for layer in network.scaffold.decoder:
            values = layer(values)
        unexplained = np.mean((values - inputs) ** 2) / inputs.var(axis=0).mean()
        found.append((unexplained, float_losses((network,), made.preprocessing, words).mean()))
    (loose_error, loose_score), (tight_error, tight_score) = found
    assert loose_error < 0.4
    assert tight_error > 0.8
    assert tight_score < loose_score / 20


@pytest.mark.slow
def test_an_interrupted_variational_training_resumes_to_the_same_weights(tmp_path, monkeypatch):
    from doubleae_trigger.training._stepper import Stepper

    whole = recipe(MIXED).float_twin()
    take_step = Stepper.step

    def interrupted(self, batch, step):
        if step == 35:
            raise KeyboardInterrupt
        return take_step(self, batch, step)

    monkeypatch.setattr(Stepper, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        recipe(MIXED, tmp_path).float_twin()
    monkeypatch.undo()
    for resumed, expected in zip(recipe(MIXED, tmp_path).float_twin(), whole, strict=True):
        assert np.array_equal(resumed.layers[0].kernel, expected.layers[0].kernel)
        assert np.array_equal(resumed.scaffold.log_variance.bias, expected.scaffold.log_variance.bias)


def test_only_a_loss_that_many_events_share_is_pulled_down():
    losses = np.random.default_rng(0).exponential(1, (2, 1000)).astype(np.float32)
    losses[0, :400] = 3.0
    losses[1, :20] = 3.0
    gradient = np.full_like(losses, -1000)
    pull_down_ties(losses, gradient)
    assert (gradient[0, :400] > 0).all()
    assert np.count_nonzero(gradient != -1000) == 400


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('network.first = { inputs = ["photon*"] }', "each of network.first.inputs must name inputs"),
        ('network.score = "latnet"', "did you mean 'latent'"),
        ("network.weight_bits = [4, 5]\nnetwork.second.hidden = [8]", "needs 1 or 4 values"),
        ('inputs.scales = [{ of = "jet1_mass" }]', "each of inputs.scales must name inputs"),
    ],
)
def test_a_network_that_cannot_work_is_refused(tmp_path, text, problem):
    (tmp_path / "design.toml").write_text(f"format = 2\n{text}")
    with pytest.raises(dae.InputError, match=problem):
        load_design(tmp_path / "design.toml")


@pytest.mark.slow
def test_a_split_variational_twin_is_exact_in_c_and_rtl(tmp_path, smaller_test_split):
    own = {"first": OneNetwork(("jet*",), latent=8), "second": OneNetwork(("lepton*", "met_pt"), latent=8)}
    design = changed(MIXED, "network", score="latent", hidden=(), latent_relu=True, weight_bits=(6,), **own)
    (tmp_path / "design.toml").write_text(design_text(design))
    dae.train(tmp_path, background=write_h5(tmp_path / "events.h5", sample_particles(30_000)))
    report = dae.cosim(tmp_path, vendor=False)
    for step in ("csim", "rtl-sim"):
        assert (check(report, step)["status"], check(report, step)["mismatches"]) == ("pass", 0), check(report, step)


def test_a_split_twin_is_not_trained_to_close_under_cuts():
    """Without a jet, no event passes the threshold of a network of the jets. Training for closure there diverges."""
    words = sample_words(4000)
    for design, has_cuts in ((PLAIN, True), (MIXED, False)):
        term = Recipe(design, words, words).phase("any", 1).objective.closure_term
        assert term._own_weights[:, LEVELS:].any() == has_cuts
