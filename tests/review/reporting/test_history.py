"""Training curves: what they measure, how they are stored, and where they are shown."""

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.commands import _report
from doubleae_trigger.model import curves_from_points
from doubleae_trigger.model._history_file import write_history
from doubleae_trigger.training._history import validation_point
from tests.support import ROOT
from tests.training.distance_correlation import by_definition

_training_curves = _report._training_curves
POINTS = np.array([[10, 0.9, 0.5, 0.4, 0.1, 2.0, 0.2], [20, 0.5, 0.3, 0.2, 0.01, np.nan, np.nan]])


def store(project, history):
    with h5py.File(project / "model.h5", "a") as file:
        file.pop("history", None)
        write_history(file.create_group("history"), history)


def test_a_point_averages_the_categories_and_shows_correlated_losses():
    rng = np.random.default_rng(0)
    first, second = rng.exponential(size=(2, 1500)), 3 * rng.exponential(size=(2, 1000))
    loss1, _, disco, closure, sigma = validation_point([first, second])
    assert loss1 == pytest.approx((first[0].mean() + second[0].mean()) / 2)
    assert disco == pytest.approx((by_definition(first) + by_definition(second)) / 2)
    assert abs(closure - 1) < 3 * sigma
    assert validation_point([first + first[::-1] / 2])[3] > 3


def test_stored_curves_come_back_and_are_drawn_one_phase_after_another(small):
    store(small, {"float twin": curves_from_points(POINTS), "QKeras twin": curves_from_points(POINTS)})
    history = dae.load(small).history
    assert (list(history), history["float twin"]["loss2"]) == (["float twin", "QKeras twin"], [0.4, 0.2])
    lines = dae.plot_history(history).axes[0].lines
    assert [line.get_xydata().tolist() for line in (lines[0], lines[3])] == [
        [[10, 0.5], [20, 0.3]],
        [[30, 0.5], [40, 0.3]],
    ]


def test_the_page_shows_curves_or_says_that_there_are_none(separable, monkeypatch):
    monkeypatch.setattr(_report, "_training_curves", _training_curves)
    dae.report(separable)
    assert "without training curves" in (separable / "build/report.html").read_text()
    store(separable, {"float twin": curves_from_points(POINTS)})
    dae.report(separable)
    page = (separable / "build/report.html").read_text()
    assert page.count('alt="training curves') == 1
    assert "without training curves" not in page


def test_damaged_curves_are_refused_by_name(small):
    store(small, {"a": curves_from_points(POINTS)})
    with h5py.File(small / "model.h5", "a") as file:
        file["history/1"] = np.zeros(3)
    with pytest.raises(dae.InputError, match=r"model\.h5.*/history must hold tables"):
        _ = dae.load(small).history


@pytest.mark.parametrize("preset", ["reference", "cms-l1"])
def test_a_preset_has_its_curves(preset):
    assert "QKeras twin" in dae.load(ROOT / "hls_projects" / preset).history
