"""A preset's stored float twin serves a change of widths, as that of a user's own training does."""

from dataclasses import replace

import pytest

import doubleae_trigger as dae
from doubleae_trigger.commands._train import _model_to_requantize
from doubleae_trigger.project import open_project
from tests.support import edit_design


@pytest.mark.parametrize("preset", ["reference", "cms-l1"])
@pytest.mark.parametrize(
    ("edits", "serves"), [({"weight_bits": (5,)}, True), ({"weight_bits": (5,), "latent": 9}, False)]
)
def test_only_a_change_of_widths_keeps_a_presets_float_twin(tmp_path, preset, edits, serves):
    dae.init(tmp_path / "p", preset=preset)
    _, provenance = open_project(tmp_path / "p").load_core()
    edit_design(tmp_path / "p", "network", **edits)
    project = open_project(tmp_path / "p")
    wanted = replace(provenance, settings=project.design.trained_settings())
    assert (_model_to_requantize(project, wanted) is not None) == serves
