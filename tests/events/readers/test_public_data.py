import pickle
import shutil
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from doubleae_trigger import InputError
from doubleae_trigger.design import design_text
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from doubleae_trigger.model import Provenance
from doubleae_trigger.project import open_project
from doubleae_trigger.project.datasets import (
    HALVES,
    identify_files,
    split_files,
    to_train_on,
    training_background,
    without_test_half,
)
from doubleae_trigger.project.datasets._sample import SPLITS
from doubleae_trigger.project.datasets._splits import TEST_ONLY
from tests.events.readers.public_data import LAYOUTS, trigger_words, write_public_data
from tests.support import SMALL, read_words

N = 20_000  # so that train has more than one batch
WORDS, PILEUP, TAKEN = trigger_words(N), np.arange(N) % 70 + 0.5, np.arange(N) % 3 == 0
UNTRAINED = Provenance({}, (), "", ())


@pytest.fixture(scope="module", params=LAYOUTS)
def folder(request, tmp_path_factory):
    folder = write_public_data(tmp_path_factory.mktemp("public"), WORDS, PILEUP, TAKEN, request.param)
    return write_public_data(folder, trigger_words(50, seed=1), 0, False, request.param, "signal/Higgs")


@pytest.fixture
def project(tmp_path):
    (tmp_path / "design.toml").write_text(design_text(SMALL))
    return open_project(tmp_path)


def by_split(folder, form=GLOBAL_TRIGGER):
    return {file.source.split: file for file in open_events(folder, ReadOptions(), form)}


def sizes(background):
    return [sum(map(len, background.batches(split))) for split in SPLITS]


def test_the_whole_folder_gives_the_zero_bias_words_flags_and_pileup(folder, caplog):
    form = WordFormat(collections=(*GLOBAL_TRIGGER.collections, CollectionWords("taken")))
    files = pickle.loads(pickle.dumps(by_split(folder, form)))
    batches = [batch for split in ("train", "valid", "test") for batch in files[split].batches()]
    words = np.concatenate([batch.words for batch in batches])
    assert np.array_equal(words[:, :-1], WORDS)
    assert np.array_equal(words[:, -1, 0], TAKEN)
    assert np.array_equal(np.concatenate([batch.identifiers["pileup"] for batch in batches]), PILEUP)
    assert "WARNING" not in caplog.text


def test_a_signal_is_read_by_its_own_folder_and_named_after_it(folder):
    files = open_events(next(folder.glob("*/Higgs")), ReadOptions(), GLOBAL_TRIGGER)
    assert sum(file.source.n_events for file in files) == 50
    assert files[0].source.name.startswith("Higgs-test")


def test_collections_may_be_cut_into_other_files_and_row_groups_but_not_lose_rows(tmp_path):
    train = write_public_data(tmp_path, WORDS, PILEUP, TAKEN, "zenodo") / "zerobias/ZB_run1/train"
    jets = pq.read_table(train / "jets/00000.parquet")
    pq.write_table(jets[:5000], train / "jets/00000.parquet", row_group_size=700)
    with pytest.raises(InputError, match=r"train: jets has 5,000 rows and \w+ has 12,000"):
        read_words(tmp_path)
    pq.write_table(jets[5000:], train / "jets/00001.parquet")
    (file,) = open_events(train, ReadOptions(), GLOBAL_TRIGGER)
    assert np.array_equal(load_words([file]), WORDS[:12_000])
    for start, stop in ((1000, 11_000), (5000, 5001), (9000, 12_000)):
        assert np.array_equal(np.concatenate([batch.words for batch in file.batches(start, stop)]), WORDS[start:stop])


def test_its_splits_are_ours_in_every_command(folder, project):
    sources = identify_files(project, project.open_events(folder))
    training = to_train_on(project, sources)
    provenance = replace(UNTRAINED, background=training.files)
    assert sizes(training) == sizes(training_background(project, provenance)) == [12_000, 2000, 2000, 4000]
    assert np.array_equal(
        np.concatenate([events.words for events in training.batches("test")]),
        read_words(by_split(folder)["test"].source.path),
    )
    for cycle in (HALVES, TEST_ONLY):
        assert sizes(split_files(project, provenance, sources, cycle)) == [12_000, 2000, 2000, 4000]
        assert sizes(split_files(project, UNTRAINED, sources, cycle)) == [0, 0, 16_000, 4000]
    assert sizes(without_test_half(split_files(project, UNTRAINED, sources, HALVES))) == [0, 0, 16_000, 4000]


def test_a_lone_split_is_a_file_like_any_other(folder, project):
    train, test = (
        identify_files(project, project.open_events(by_split(folder)[s].source.path)) for s in ("train", "test")
    )
    assert sizes(to_train_on(project, train)) == [7200, 1200, 1200, 2400]
    assert sizes(split_files(project, UNTRAINED, test, TEST_ONLY)) == [0, 0, 0, 4000]


def test_a_renamed_training_split_is_never_held_out(folder, project, tmp_path):
    provenance = replace(
        UNTRAINED, background=to_train_on(project, identify_files(project, project.open_events(folder))).files
    )
    path = by_split(folder)["train"].source.path
    (shutil.copytree if path.is_dir() else shutil.copy)(path, tmp_path / "other")
    renamed = identify_files(project, project.open_events(tmp_path / "other"))
    assert sizes(split_files(project, provenance, renamed, TEST_ONLY)) == [12_000, 0, 0, 0]
