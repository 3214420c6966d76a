"""Doubtful events give no result, wherever in a file they are."""

import os
import shutil

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from tests.fitting import pyhf_significance
from tests.support import REFERENCE, edit_design, sample_particles, snapshot

pytestmark = pytest.mark.usefixtures("smaller_test_split")


@pytest.fixture(scope="module")
def events():
    return sample_particles(60_000, "background_test")[..., :3]


def saved(path, events):
    np.save(path, events)
    return path


def test_events_in_mev_after_many_in_gev_are_refused(events, tmp_path):
    mixed = np.concatenate([events, events[:1000] * [1000, 1, 1]])
    with pytest.raises(dae.InputError, match=r"event 60000 and many after it: pT looks like MeV"):
        dae.score(REFERENCE, saved(tmp_path / "e.npy", mixed), tmp_path / "s.h5")
    with pytest.raises(dae.InputError, match="looks like MeV"):
        dae.load(REFERENCE).decisions(mixed)


def scattered_mev(events):
    events[5000::5000, :, 0] *= 1000


def a_stretch_without_met(events):
    events[30_000:50_000, 0] = 0


def a_stretch_beyond_training(events):
    events[40_000:48_000, 1:5] = [100, 0, 0]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(scattered_mev, "looks like MeV"), (a_stretch_without_met, "no met"), (a_stretch_beyond_training, "range")],
)
def test_what_score_doubts_leaves_estimate_without_a_significance(events, tmp_path, spoil, words):
    spoil(spoilt := events.copy())
    scored = dae.score(REFERENCE, saved(tmp_path / "e.npy", spoilt), tmp_path / "s.h5")
    assert words in scored["doubts"][0]
    trigger = dae.load(REFERENCE)
    run = trigger.decisions(spoilt)
    for result in (dae.estimate(REFERENCE, tmp_path / "s.h5"), trigger.estimate(run)):
        assert (result["quoted"]["significance"], result["significance_with_systematic"]) == (None, None)
        assert words in result["caveats"][0]
    assert pyhf_significance(trigger.workspace(run)) < 0.01


@pytest.mark.parametrize(("spoil", "words"), [(scattered_mev, "looks like MeV"), (a_stretch_without_met, "no met")])
def test_such_events_are_refused_as_a_background_and_as_a_reference(events, reference, tmp_path, spoil, words):
    spoil(spoilt := events.copy())
    before = snapshot(reference)
    for command in (dae.calibrate, dae.train):
        with pytest.raises(dae.InputError, match=words):
            command(reference, background=saved(tmp_path / "e.npy", spoilt))
    assert snapshot(reference) == before
    trigger = dae.load(REFERENCE)
    with pytest.raises(dae.InputError, match=words):
        trigger.estimate(trigger.decisions(trigger.sample(limit=30_000)), reference=spoilt)


def test_a_signal_at_either_end_of_a_file_is_no_doubt(events, tmp_path):
    trigger = dae.load(REFERENCE)
    ends = np.concatenate([trigger.sample("a4l")[:1500], events, trigger.sample("wprime")[:300]])
    assert dae.score(REFERENCE, saved(tmp_path / "e.npy", ends), tmp_path / "s.h5")["doubts"] == []


def test_files_that_cannot_fill_the_core_are_refused_unless_that_is_meant(events, tmp_path):
    dae.init(project := tmp_path / "p", preset="cms-l1")
    path = saved(tmp_path / "e.npy", events * (np.arange(19) > 0)[:, None])
    before = snapshot(project)
    for command in (dae.calibrate, dae.train):
        with pytest.raises(dae.InputError, match=r'events\.absent = \["met", "tau", "ht", "towers"\]'):
            command(project, background=path)
    assert snapshot(project) == before
    edit_design(project, "events", absent=("met", "tau", "ht", "towers"))
    assert dae.calibrate(project, background=path, efficiency=0.02)["efficiency"] == pytest.approx(0.02, rel=0.05)
    (project / "design.toml").write_text((project / "design.toml").read_text().replace('"towers"]', '"tower"]'))
    with pytest.raises(dae.InputError, match="did you mean 'towers'"):
        dae.calibrate(project)


def test_a_copy_or_a_link_counts_once_and_a_file_that_only_begins_alike_counts_too(events, tmp_path):
    first = saved(tmp_path / "a.npy", events[:2000])
    shutil.copy(first, tmp_path / "copy.npy")
    os.link(first, tmp_path / "link.npy")
    assert dae.score(REFERENCE, tmp_path / "*.npy", tmp_path / "s.h5")["events"] == 2000
    saved(tmp_path / "other.npy", np.concatenate([events[:1999], events[-1:]]))
    assert dae.score(REFERENCE, tmp_path / "*.npy", tmp_path / "s.h5")["events"] == 4000


def test_a_scores_file_with_unwritten_chunks_is_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        for name in ("loss1", "loss2", "category"):
            file.create_dataset(name, (900_000_000,), np.int32, chunks=(2**20,))
    with pytest.raises(dae.InputError, match="never written"):
        dae.estimate(REFERENCE, tmp_path / "s.h5")
