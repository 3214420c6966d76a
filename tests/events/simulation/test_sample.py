"""The shipped events. docs/presets.md says where ADC2021's figures are from."""

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import PACKAGE
from doubleae_trigger.events import WordFormat, fingerprints
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.project.datasets import CHOICE, SECOND_DETECTOR
from doubleae_trigger.project.datasets._sample import SAMPLE, SPLITS
from tests.support import REFERENCE, ROOT, read_words, shared


def pt_gev(pattern):
    return read_words(SAMPLE / f"{pattern}.h5")[..., 0] * WordFormat().pt_lsb_gev


def unlike_adc2021(pt, jet_quantiles_gev=(44, 96)):
    leading = pt[pt[:, 9] > 0, 9]
    alike = {
        "MET": 35 <= pt[:, 0].mean() <= 42,
        "jet": np.quantile(leading, [0.5, 0.9]) == pytest.approx(jet_quantiles_gev, rel=0.15),
        "electron and muon": 0.01 <= ((pt[:, 1] > 0) & (pt[:, 5] > 0)).mean() <= 0.04,
    }
    return [name for name, holds in alike.items() if not holds]


def test_the_background_is_like_adc2021_and_a_softer_one_is_not():
    pt = pt_gev("background_calibration")
    assert unlike_adc2021(pt) == []
    assert unlike_adc2021(0.7 * pt) == ["MET", "jet"]
    filled = (pt[:, [1, 2, 5, 6, 9, 10, 11, 12]] > 0).mean(axis=0)
    assert filled == pytest.approx([0.55, 0.04, 0.48, 0.03, 0.62, 0.32, 0.14, 0.05], abs=0.05)


def test_the_leading_jet_is_that_of_real_adc2021_events():
    jet = np.loadtxt(shared("adc2021/background_leading_pt.csv"), delimiter=",", skiprows=1)[:, 3]
    assert unlike_adc2021(pt_gev("background_calibration"), np.quantile(jet[jet > 0], [0.5, 0.9])) == []


@pytest.mark.parametrize(("signal", "met_gev"), [("hptaunu", 93), ("h0tautau", 53), ("a4l", 28), ("leptoquark", 43)])
def test_each_signal_has_adc2021s_mean_met(signal, met_gev):
    assert pt_gev(f"{signal}_test")[:, 0].mean() == pytest.approx(met_gev, rel=0.15)


def test_the_sample_is_large_and_repeats_no_event():
    splits = {split: read_words(SAMPLE / f"background_{split}.h5") for split in (*SPLITS, CHOICE, SECOND_DETECTOR)}
    assert (len(splits["test"]), len(splits[SECOND_DETECTOR])) == (1_000_000, 300_000)
    assert all(len(pt_gev(f"{signal}_*")) == 8000 for signal in SIGNALS)
    assert all(len(pt_gev(f"{signal}_*")) == 5000 for signal in HEAVY_SIGNALS)
    # Events of two objects can agree by chance, and those of four cannot.
    busy = np.concatenate([fingerprints(words[(words[..., 0] > 0).sum(axis=1) >= 4]) for words in splits.values()])
    assert len(np.unique(busy)) == len(busy)


def test_the_package_stays_under_50_megabytes():
    files = [*PACKAGE.rglob("*"), *(ROOT / "hls_projects").glob("*/*.*")]
    assert sum(path.stat().st_size for path in files if path.is_file() and "__pycache__" not in path.parts) < 50e6


def test_only_a_users_own_request_reads_the_second_detector():
    readers = [path.name for path in PACKAGE.rglob("*.py") if "SECOND_DETECTOR" in path.read_text()]
    assert sorted(readers) == ["__init__.py", "_sample.py", "_trigger.py"]
    events = dae.load(REFERENCE).sample("second-detector", limit=100)
    assert np.array_equal(events[..., 0], pt_gev("background_second_detector")[:100])
