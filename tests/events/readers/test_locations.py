"""URLs, `file.root:tree`, lists of files, and files that are given twice. The servers are our own, on loopback."""

import json
import os

import awkward as ak
import numpy as np
import pytest
import uproot

import doubleae_trigger as dae
from doubleae_trigger.base import _parallel
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events.readers import ReadOptions, open_events
from tests.events.readers.tables import records
from tests.servers import InParts, Whole, serving
from tests.support import read_h5, read_words, sample_words, write_h5

WORDS = sample_words(300)


@pytest.fixture
def files(tmp_path):
    with uproot.recreate(tmp_path / "e.root") as file:
        file["Other"] = records(WORDS[:10])
        file["Mine"] = records(WORDS)
    ak.to_parquet(records(WORDS), tmp_path / "e.parquet")
    write_h5(tmp_path / "e.h5", WordFormat().kinematics(WORDS))
    np.save(tmp_path / "e.npy", WordFormat().kinematics(WORDS[::-1]))
    return tmp_path


@pytest.mark.parametrize(("handler", "downloads"), [(InParts, 1), (Whole, 3)])
def test_a_url_gives_the_words_of_its_file(files, caplog, handler, downloads):
    caplog.set_level("INFO", "doubleae_trigger")
    with serving(files, handler) as url:
        for name in ("e.root:Mine", "e.parquet", "e.h5"):
            assert np.array_equal(read_words(f"{url}/{name}"), WORDS), name
        with pytest.raises(dae.InputError, match=r"/absent\.root cannot be reached"):
            read_words(f"{url}/absent.root")
    assert caplog.text.count("downloading") == downloads


def test_a_protocol_that_is_not_installed_says_what_to_install():
    with pytest.raises(dae.InputError, match="pip install fsspec-xrootd"):
        read_words("nosuch://127.0.0.1/e.root")


def test_a_tree_after_a_colon_is_read_even_under_a_glob(files):
    with pytest.raises(dae.InputError, match=r"FILE\.root:TREE"):
        read_words(files / "e.root")
    assert np.array_equal(read_words([f"{files}/*.root:Other", f"{files}/e.root:Mine"]), [*WORDS[:10], *WORDS])


def test_a_calibration_finds_its_url_and_its_tree_again(separable, tmp_path):
    with uproot.recreate(tmp_path / "good.root") as file:
        file["Other"] = records(WORDS[:10])
        file["Mine"] = records(read_words("good.npy"))
    with serving(tmp_path, InParts) as url:
        for given, stored in ((f"{url}/good.root:Mine",) * 2, (f"{tmp_path}/good.root:Mine", "../../good.root:Mine")):
            dae.calibrate(separable, background=given)
            assert json.dumps(stored) in (separable / "registers.json").read_text()
            os.remove(separable / "evidence.json")
            assert dae.report(separable)["held_out"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_text_file_lists_files(files, encoding):
    (files / "list.txt").write_text(f'# two runs\r\n\r\ne.root:Mine \r\n"{files}/*.npy"\r\n', encoding)
    assert np.array_equal(read_words(files / "list.txt"), [*WORDS, *WORDS[::-1]])


def test_a_list_names_its_missing_file_and_protects_the_others(files, small):
    (files / "list.txt").write_text("e.h5\n")
    with pytest.raises(dae.InputError, match="also an input"):
        dae.score(small, files / "list.txt", files / "e.h5")
    (files / "list.txt").write_text("e.h5\ngone.h5\n")
    with pytest.raises(dae.InputError, match=r"gone\.h5, which .*list\.txt lists, does not exist"):
        read_words(files / "list.txt")


def test_a_file_given_by_its_name_and_by_a_glob_is_scored_once(files, small, caplog):
    dae.score(small, [files / "e.npy", files / "*.npy"], files / "scores.h5")
    assert len(read_h5(files / "scores.h5")["accept"]) == len(WORDS)
    assert "e.npy is given more than once" in caplog.text


def test_a_scheduler_without_a_worker_is_named(files, small, monkeypatch, caplog):
    from distributed import LocalCluster

    monkeypatch.setattr(_parallel, "_WORKER_TIMEOUT_S", 0.2)
    with (
        LocalCluster(n_workers=0, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None) as cluster,
        pytest.raises(dae.InputError, match="no worker joined"),
    ):
        dae.score(small, files / "e.npy", files / "scores.h5", scheduler=cluster.scheduler_address)
    assert "has no worker" in caplog.text


def test_a_url_whose_bad_events_are_skipped_is_still_known_by_its_url(tmp_path):
    events = WordFormat().kinematics(WORDS)
    events[7, 0, 0] = np.nan
    np.save(tmp_path / "e.npy", events)
    with serving(tmp_path, Whole) as url:
        (file,) = open_events(f"{url}/e.npy", ReadOptions(not_finite="skip"), WordFormat())
    assert file.source.n_events == len(WORDS) - 1
    assert str(file.source.location) == f"{url}/e.npy"
