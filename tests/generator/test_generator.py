from random import Random

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.datasets._sample import SAMPLE, SPLITS
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.generator._detector import Candidate, Truth, reconstruct
from doubleae_trigger.generator._plan import plan_blocks, run_blocks
from doubleae_trigger.generator._processes import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.generator._pythia import Job, run_job
from tests.support import read_h5, read_words


def test_parallel_generation_equals_serial_and_follows_the_cuts(tmp_path):
    dae.generate("background", 150, tmp_path / "e.h5", seed=5)
    particles = read_h5(tmp_path / "e.h5")["Particles"]
    (serial,) = run_blocks(plan_blocks("background", 150, 5), lambda jobs: map(run_job, jobs))
    assert np.array_equal(particles[..., :3], serial)
    pt, eta, _, classes = np.moveaxis(particles, 2, 0)
    assert (pt[:, 1:9].max(axis=1) > 23).all()
    for code, least_pt, most_eta in ((2, 3, 3), (3, 3, 2.1), (4, 15, 4)):
        assert pt[classes == code].min() > least_pt
        assert np.abs(eta[classes == code]).max() < most_eta
    assert (np.diff(pt[:, 9:]) <= 0).all()


def test_the_four_lepton_signal_has_its_mass():
    leptons = run_job(Job("a4l", 40, 1))[:, 1:9]
    pt, eta, phi = np.moveaxis(leptons[(leptons[..., 0] > 0).sum(axis=1) == 4], 2, 0)
    energy, *momentum = ((pt * f).sum(axis=1) for f in (np.cosh(eta), np.sinh(eta), np.cos(phi), np.sin(phi)))
    assert np.median(np.sqrt(energy**2 - sum(p**2 for p in momentum))) == pytest.approx(50, abs=3)


def test_the_heavy_signals_are_what_they_are_called():
    leptons = run_job(Job("zprime", 40, 1))[:, 1:9]
    pt, eta, phi = np.moveaxis(leptons[(leptons[..., 0] > 0).sum(axis=1) == 2], 2, 0)
    energy, *momentum = ((pt * f).sum(axis=1) for f in (np.cosh(eta), np.sinh(eta), np.cos(phi), np.sin(phi)))
    assert np.median(np.sqrt(energy**2 - sum(p**2 for p in momentum))) == pytest.approx(2000, rel=0.05)
    pt = run_job(Job("wprime", 40, 1))[..., 0]
    assert 600 < np.median(pt[:, 0]) == pytest.approx(np.median(pt[:, 1:9].max(axis=1)), rel=0.15)
    assert np.median((run_job(Job("fourtops", 15, 1))[:, 9:, 0] > 0).sum(axis=1)) >= 8


def test_seeds_give_different_jobs():
    seeds = [job.seed for seed in (1, 2) for block in plan_blocks("background", 120_000, seed) for job in block.jobs]
    assert len(set(seeds)) == len(seeds)


def test_an_event_without_a_hard_lepton_fails_the_filter():
    assert reconstruct(Truth([], [Candidate(5, 0, 0)], [], []), Random(0)) is None


def test_an_unknown_process_gets_a_suggestion(tmp_path):
    with pytest.raises(dae.InputError, match="did you mean 'ttbar'"):
        dae.generate("tbar", 1, tmp_path / "e.h5")


def test_the_shipped_sample_is_large_small_independent_and_like_adc2021():
    splits = {
        split: read_words(SAMPLE / f"background_{split}*.h5") for split in SPLITS
    }  # validation has the former test split
    words = np.concatenate(list(splits.values()))
    assert len(words) >= 1_000_000
    assert len(splits["test"]) >= 1_000_000
    assert all(len(read_words(SAMPLE / f"{signal}_*.h5")) == 8000 for signal in SIGNALS)
    assert all(len(read_words(SAMPLE / f"{signal}_*.h5")) == 5000 for signal in HEAVY_SIGNALS)
    assert sum(path.stat().st_size for path in SAMPLE.iterdir()) <= 30e6
    # Events of two objects can agree by chance, and those of four cannot.
    busy = words[(words[..., 0] > 0).sum(axis=1) >= 4]
    assert len(np.unique(busy.reshape(len(busy), -1).view("V114"))) == len(busy)
    filled = words[..., 0] > 0
    assert filled[:, [1, 2, 5, 6, 9, 10, 11, 12]].mean(axis=0) == pytest.approx(
        [0.55, 0.04, 0.48, 0.03, 0.62, 0.32, 0.14, 0.05], abs=0.05
    )
    assert words[:, 1:9, 0][filled[:, 1:9]].mean() * WordFormat().pt_lsb_gev == pytest.approx(37.5, abs=1.5)
