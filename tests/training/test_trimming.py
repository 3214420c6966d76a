"""Training under a budget for latency and LUTs."""

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import Budget, Firmware, design_text
from doubleae_trigger.firmware.rtl._pipeline import build_pipeline
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.training import Overrun
from doubleae_trigger.training._trimming import _count_signed_digits
from tests.support import SMALL, changed, edit_design, sample_particles, sample_words, write_h5

pytestmark = pytest.mark.xdist_group("training")
DENSE = changed(SMALL, "network", hidden=(), latent=6, weight_bits=(6,))


def test_digits_are_those_of_the_canonical_signed_form():
    assert _count_signed_digits(np.array([0, 1, -2, 3, 7, -11, 21, 27, 85])).tolist() == [0, 1, 1, 2, 2, 3, 3, 3, 4]


@pytest.mark.slow
def test_training_prunes_to_the_budget_and_leaves_a_hopeless_one_to_the_gate(tmp_path, caplog, smaller_test_split):
    (project := tmp_path / "p").mkdir()
    (project / "design.toml").write_text(design_text(DENSE))
    events = write_h5(tmp_path / "events.h5", sample_particles(6000))

    def trained(clock_mhz, **budget):
        edit_design(project, "firmware", clock_mhz=clock_mhz)
        edit_design(project, "budget", **vars(Budget(**budget)))
        dae.train(project, background=events)
        return load_trained(open_project(project)).core

    free = trained(20.0, lut=1)
    assert "pruning cannot fit this network" in caplog.text
    whole = build_pipeline(free, Firmware(clock_mhz=20.0))
    assert all(np.count_nonzero(network.layers[0].weights) > 40 for network in free.networks)

    fast, luts = Firmware(clock_mhz=1000 / (whole.schedule.slowest_ns - 0.5)), int(0.85 * whole.model_luts)
    assert build_pipeline(free, fast).schedule.latency_cycles == 2
    fitted = build_pipeline(trained(fast.clock_mhz, latency_ns=1.5 * fast.period_ns, lut=luts), fast)
    assert (fitted.schedule.latency_cycles, 0.6 * luts < fitted.model_luts < luts) == (1, True)


@pytest.mark.slow
def test_a_twin_that_outgrows_the_budget_when_quantized_trains_on_after_its_pruning():
    from doubleae_trigger.training._recipe import Recipe

    words = sample_words(3000)
    whole = []

    def budgeting(core, spare):
        """Once the QKeras twin has trained, it is a tenth too large."""
        if "QKeras twin" not in recipe.history:
            return Overrun()
        whole.append(core.nonzero_weights)
        return Overrun(luts=max(1 - 0.9 * whole[0] / core.nonzero_weights, 0))

    recipe = Recipe(DENSE, words[:2500], words[2500:], budgeting=budgeting)
    _, core = recipe.quantized_twin(recipe.float_twin())
    assert list(recipe.history) == ["float twin", "QKeras twin", "QKeras twin within the budget 1"]
    assert core.nonzero_weights <= 0.9 * whole[0]
