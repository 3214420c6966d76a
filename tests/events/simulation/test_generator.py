from itertools import product
from random import Random

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events.simulation import DETECTORS, SHIPPED_SEED, Job, plan_blocks, run_blocks, run_job
from doubleae_trigger.events.simulation._detector import Candidate, Truth, reconstruct
from doubleae_trigger.events.simulation._towers import Particles, reconstruct_from_towers
from doubleae_trigger.project.datasets._sample import SAMPLE
from tests.support import read_h5, read_words


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.slow
def test_parallel_generation_equals_serial_and_follows_the_cuts(detector, tmp_path):
    dae.generate("background", 150, tmp_path / "e.h5", seed=5, detector=detector)
    particles = read_h5(tmp_path / "e.h5")["Particles"]
    (serial,) = run_blocks(plan_blocks("background", 150, 5, detector), lambda jobs: map(run_job, jobs))
    assert np.array_equal(particles[..., :3], serial)
    pt, eta, _, classes = np.moveaxis(particles, 2, 0)
    assert (pt[:, 1:9].max(axis=1) > 23).all()
    for code, least_pt, most_eta in ((2, 3, 3), (3, 3, 2.1), (4, 15, 4)):
        assert pt[classes == code].min() > least_pt
        assert np.abs(eta[classes == code]).max() < most_eta
    assert (np.diff(pt[:, 9:]) <= 0).all()
    # Only the second has towers, whose centres its jets lie at.
    assert (len(np.unique(eta[classes == 4])) < 50) == (detector == "second")


def test_the_four_lepton_signal_has_its_mass():
    """Where no tau took a part of it away."""
    leptons = WordFormat().kinematics(read_words(SAMPLE / "a4l_validation.h5"))[:, 1:9]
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
    assert np.median((run_job(Job("fourtops", 15, 1))[:, 9:, 0] > 0).sum(axis=1)) >= 7


def test_seeds_and_detectors_give_different_jobs():
    runs = product((1, 2, SHIPPED_SEED + 1), DETECTORS)
    seeds = [job.seed for run in runs for block in plan_blocks("background", 120_000, *run) for job in block.jobs]
    assert len(set(seeds)) == len(seeds)


def test_the_second_detector_finds_a_lepton_inside_a_jet_and_balances_met():
    rows = np.array([(13, 40, 0.5, 1.0), (211, 60, 0.55, 1.05), (22, 50, 0.45, 1.0), (211, 70, -1.0, -2.1)])
    kind, pt, eta, phi = rows.T
    particles, rng = Particles(kind.astype(int), kind != 22, pt, eta, phi), np.random.default_rng(0)
    found = [slots for _ in range(200) if (slots := reconstruct_from_towers(particles, rng)) is not None]
    met, muon, *jets = np.median(found, axis=0)[[0, 5, 9, 10], 0]
    assert (len(found) > 180, muon) == (True, pytest.approx(40, abs=0.5))
    assert [met, *jets] == pytest.approx([80, 110, 70], rel=0.15)


def test_an_event_without_a_hard_lepton_fails_the_filter():
    assert reconstruct(Truth([], [Candidate(5, 0, 0)], [], []), Random(0)) is None


def test_an_unknown_process_gets_a_suggestion(tmp_path):
    with pytest.raises(dae.InputError, match="did you mean 'ttbar'"):
        dae.generate("tbar", 1, tmp_path / "e.h5")
    with pytest.raises(dae.InputError, match="did you mean 'second'"):
        dae.generate("w", 1, tmp_path / "e.h5", detector="secnd")
    with pytest.raises(dae.InputError, match="`detector=` goes with"):
        dae.generate("zero-bias", 1, tmp_path / "e.h5", detector="second")
