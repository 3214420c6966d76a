import json
import re
import shutil
import threading
from pathlib import Path

import h5py
import pytest

import doubleae_trigger as dae
from doubleae_trigger.project import load_trained, lock_project, open_project
from doubleae_trigger.project._folder import TRAINED_FILES
from tests.support import SMALL, edit_design, make_project, snapshot


def load(folder):
    return load_trained(open_project(folder))


def test_a_core_older_than_its_design_names_the_setting(small):
    edit_design(small, "budget", lut=1)
    load(small)
    edit_design(small, "network", latent=3)
    with pytest.raises(dae.InputError, match=r"older than its design: network\.latent is 3 .* was 2"):
        load(small)


@pytest.mark.parametrize("name", ["core.json", "registers.json"])
def test_a_newer_or_cut_file_is_refused_by_name(small, name):
    text = (small / name).read_text()
    (small / name).write_text(re.sub(r'"format": \d', '"format": 7', text))
    with pytest.raises(dae.InputError, match=f"{name} has format version 7"):
        load(small)
    (small / name).write_text(text[:100])
    with pytest.raises(dae.InputError, match=f"{name} is not valid JSON"):
        load(small)


def test_a_newer_or_cut_model_is_refused_by_name(small):
    with h5py.File(small / "model.h5", "a") as file:
        file.attrs["format"] = 7
    with pytest.raises(dae.InputError, match=r"model\.h5 has format version 7"):
        load(small).load_model()
    (small / "model.h5").write_bytes((small / "model.h5").read_bytes()[:3000])
    with pytest.raises(dae.InputError, match=r"model\.h5 is damaged"):
        load(small).load_model()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"prescales": [100, 50, 100, 100]}, "at least 100"),
        ({"threshold1": 2**30}, "does not fit"),
        ({"threshold2": 1.5}, "whole number"),
    ],
)
def test_registers_that_the_chip_cannot_take_are_refused(small, edit, message):
    document = json.loads((small / "registers.json").read_text())
    document["registers"] |= edit
    (small / "registers.json").write_text(json.dumps(document))
    with pytest.raises(dae.InputError, match=message):
        load(small)


def test_a_kill_between_two_renames_leaves_one_whole_set(small, tmp_path, monkeypatch):
    new, replace, moved = make_project(tmp_path / "new", SMALL, seed=5), Path.replace, []

    def dying(self, target):
        moved.append(self)
        if len(moved) == 2:
            raise SystemExit
        return replace(self, target)

    def install():
        with open_project(small).installing() as folder:
            for name in TRAINED_FILES:
                shutil.copy(new / name, folder)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        with pytest.raises(SystemExit):
            install()
    assert load(small).core_sha256 == load(new).core_sha256
    with lock_project(small):
        assert all((small / name).read_bytes() == (new / name).read_bytes() for name in TRAINED_FILES)


@pytest.mark.slow
def test_a_second_writer_waits_for_the_first(small):
    second = threading.Thread(target=dae.calibrate, args=[small], kwargs={"efficiency": 0.05})
    with lock_project(small):
        before = snapshot(small)
        second.start()
        second.join(2)
        assert second.is_alive()
        assert snapshot(small) == before
    second.join()
    assert load(small).calibration.efficiency == pytest.approx(0.05, rel=0.05)


def test_init_never_overwrites(small):
    before = snapshot(small)
    with pytest.raises(dae.InputError, match="not empty"):
        dae.init(small)
    assert snapshot(small) == before
