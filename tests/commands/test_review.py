import gzip
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.commands import _evaluate
from doubleae_trigger.events._menu import Seed
from doubleae_trigger.events.readers import PILEUP, EventFile
from doubleae_trigger.events.readers._packed import PackedSource
from doubleae_trigger.project import discard_reports, load_trained, open_project
from doubleae_trigger.project.datasets import _calibrating
from doubleae_trigger.review.reporting import _study_plots
from tests.separable import stored_registers, write_events, write_flavours
from tests.support import OTHER_LAYOUT, edit_design, make_project, read_words, sample_particles, snapshot, write_h5

HELD_OUT = np.isin(np.arange(40_000) % 10, (1, 6))  # of train.npy


def working_point(result, kind="total"):
    return next(point for point in result["in_use"]["review"][kind] if point["name"] == "working point")


@pytest.mark.slow
def test_peers_and_pile_up_follow_the_held_out_rows_into_tables_plots_and_the_page(by_flavour, monkeypatch, capsys):
    monkeypatch.setattr(_evaluate, "write_study_plots", _study_plots.write_study_plots)
    monkeypatch.setattr(_study_plots, "_DRAWINGS", {})
    read = EventFile._to_batch

    def with_pile_up(file, raw, start):
        raw.identifiers[PILEUP] = (start + np.arange(len(raw.particles))) % 10
        return read(file, raw, start)

    monkeypatch.setattr(EventFile, "_to_batch", with_pile_up)
    edit_design(by_flavour, "menu", seeds=(Seed("met", 200.0),))
    name, rng = "<b>$\\x$", np.random.default_rng(0)
    signal, own = write_events(f"{name}.npy", 3, n=500, scale=2), rng.normal(1, size=500)
    scores = rng.normal(size=40_000) + 100 * ~HELD_OUT
    np.savez("_<i>$\\y$.npz", **{"train": scores, name: own})
    write_h5(write_h5("other.h5", -scores, "train"), -own[:, None], name)
    run(["evaluate", str(by_flavour), "--signal", signal, "--peer", "_<i>$\\y$.npz", "other.h5", "--details"])
    folder, printed = by_flavour / "build/evaluation", capsys.readouterr().out
    result = json.loads((folder / "evaluation.json").read_text())
    found = working_point(result)
    assert found["events"] == result["firmware"]["loss_plane"]["region_events"][3]
    for peer, sign in (("_<i>$\\y$", 1), ("other", -1)):
        cut = np.sort(sign * scores[HELD_OUT])[-found["events"]]
        assert found["signals"][name][f"peer {peer}"]["value"] == (sign * own > cut).mean()
    bins = result["in_use"]["review"]["pile_up"]["bins"]
    assert [(each["low"], each["high"], each["events"]) for each in bins] == [(1, 1, 4000), (6, 6, 4000)]
    figures = [f"review_{each}" for each in ("ladder", "pile_up", "pure_rate", "total_rate", "turn_ons")]
    assert [sorted(path.stem for path in folder.glob(f"*.{kind}")) for kind in ("pdf", "png")] == [
        ["firmware_baselines", "inputs_by_region", *figures]
    ] * 2
    page = (by_flavour / "build/report.html").read_text()
    for text in ("pure rate [Hz]", "peer other", "Against the pile-up", "Turn-on in MET", "all 8,000 background"):
        assert (text in printed, text in page) == (True, True), text
    assert (page.count('<img alt="review'), "&lt;b&gt;$" in page, "<b>$" in page, "<i>$" in page) == (5, 1, 0, 0)
    edit_design(by_flavour, "trigger", input_rate_hz=2e5)
    dae.report(by_flavour)
    assert "pure rate" not in (by_flavour / "build/report.html").read_text()


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"train": np.ones(40_000)}, r"peer\.h5 has no dataset 's', only train; add it"),
        ({"train": np.ones(8000), "s": np.ones(50)}, r"'train' has the shape \(8000,\).* 40,000 events of .*train.npy"),
        ({"train": np.ones(40_000), "s/group": np.ones(50)}, "'s' has the shape None"),
        ({"train": np.ones(40_000), "s": np.full(50, b"a")}, "'s' holds"),
        ({"train": np.ones(40_000), "s": np.r_[np.ones(49), np.nan]}, "'s' is NaN at event 49"),
        (None, "neither HDF5 nor .npz"),
    ],
)
def test_a_bad_peer_file_is_refused_before_the_study(by_flavour, monkeypatch, datasets, message):
    monkeypatch.delattr(_evaluate, "study_held_out")
    if datasets:
        with h5py.File("peer.h5", "w") as file:
            file.update(datasets)
    else:
        Path("peer.h5").write_bytes(gzip.compress(b"1 2 3"))
    with pytest.raises(dae.InputError, match=message):
        dae.evaluate(by_flavour, signal=write_events("s.npy", 1, n=50), peer="peer.h5")


def test_files_of_one_name_cannot_share_a_peers_dataset(by_flavour):
    Path("other").mkdir()
    np.savez("peer.npz", train=np.ones(40_000))
    with pytest.raises(dae.InputError, match="both called 'train'"):
        dae.evaluate(by_flavour, signal=write_events("other/train.npy", 1, n=40_000), peer="peer.npz")
    names = [PackedSource(Path(name), "", 1).name for name in ("a/ttbar.txt.gz", "m0.5.h5", "x.gz")]
    assert names == ["ttbar", "m0.5", "x"]


@pytest.mark.slow
def test_a_signal_that_the_menu_takes_whole_stays_in_the_review(
    tmp_path, without_plots, monkeypatch, smaller_test_split
):
    monkeypatch.setattr(_evaluate, "write_verdicts", lambda *_, **__: None)
    project, particles = make_project(tmp_path / "p", OTHER_LAYOUT), sample_particles(300, "a4l_test")
    particles[:, 0, 0] = 300
    signal = write_h5(tmp_path / "taken.h5", particles)
    background = write_h5(tmp_path / "e.h5", sample_particles(8000, "background_test"))
    result, trained = dae.evaluate(project, background=background, signal=signal), load_trained(open_project(project))
    words = read_words(signal, trained.core.form)
    above = trained.core.losses(words) > np.array(trained.registers.thresholds)[trained.core.category(words)].T
    total, pure = (working_point(result, kind)["signals"]["taken"]["firmware"]["value"] for kind in ("total", "pure"))
    assert (total, pure, result["firmware"]["signals"]) == (above.all(axis=0).mean(), 0, {})
    assert total > 0
    selections = [row["name"] for row in result["in_use"]["selections"]["working point"]]
    assert ("no lepton" in selections, "lepton pT above 80 GeV" in selections) == (True, False)


@pytest.mark.slow
def test_each_rung_is_what_its_rate_gives_and_can_replace_the_registers(by_flavour, monkeypatch, capsys):
    write_flavours("run.npy", 4)
    alone = {rate: dae.calibrate(by_flavour, background="run.npy", rate_hz=rate) for rate in (5000, 20_000.5)}
    readings, calibrator = [], _calibrating.Calibrator
    monkeypatch.setattr(_calibrating, "Calibrator", lambda *given: readings.append(given) or calibrator(*given))
    result = dae.calibrate(by_flavour, background="run.npy", efficiency=0.05, ladder=[20_000.5, 5000, 5000])
    assert (len(readings), result["efficiency"]) == (1, pytest.approx(0.05, rel=0.02))
    assert [Path(rung["file"]).name for rung in result["ladder"]] == [
        "registers-5000hz.json",
        "registers-20000.5hz.json",
    ]
    for rung, wanted in zip(result["ladder"], alone.values(), strict=True):
        assert (rung["registers"], rung["closure"]) == (wanted["registers"], wanted["checks"][0])
        assert (rung["rate_hz"]["value"], rung["held_out"]) == (pytest.approx(rung["asked_hz"], rel=0.05), True)
    shutil.copyfile(rung["file"], by_flavour / "registers.json")
    scored = dae.score(by_flavour, "run.npy", "scores.h5")
    assert sum(scored["accepted"]) / scored["events"] * 1e5 == pytest.approx(20_000, rel=0.1)
    with h5py.File("scores.h5", "a") as file:
        file.attrs.clear()
    with pytest.raises(dae.InputError, match="several sets of registers"):
        dae.estimate(by_flavour, "scores.h5")
    assert dae.estimate(by_flavour, "scores.h5", registers=rung["file"])["observed"] == scored["counts"][3]
    write_flavours("bad.npy", 5, correlations=(0.5, 0.5))
    assert run(["calibrate", str(by_flavour), "--background", "bad.npy", "--ladder", "10000"]) == 0
    assert " fail " in capsys.readouterr().out.splitlines()[-1]
    assert [path.name for path in (by_flavour / "build/ladder").iterdir()] == ["registers-10000hz.json"]


def test_a_rung_that_needs_the_held_out_half_says_so_and_leaves_the_others_alone(by_flavour):
    tight, loose = dae.calibrate(by_flavour, background=write_flavours("run.npy", 4), ladder=[2000, 20_000])["ladder"]
    assert [(rung["held_out"], rung["closure"]["events"]) for rung in (tight, loose)] == [(0, 20_000), (1, 10_000)]


@pytest.mark.parametrize("rate", [0, -1, float("nan"), 1e6, 0.01])
def test_a_bad_rung_changes_nothing(by_flavour, rate):
    dae.calibrate(by_flavour, ladder=[10_000])
    before = snapshot(by_flavour)
    with pytest.raises(dae.InputError, match=f"{rate:g} Hz of `ladder=`: ".replace("+", r"\+")):
        dae.calibrate(by_flavour, efficiency=0.1, ladder=[20_000, rate])
    assert snapshot(by_flavour) == before


def test_no_ladder_outlives_its_calibration_or_its_core(by_flavour):
    registers, folder = stored_registers(by_flavour), by_flavour / "build/ladder"
    dae.calibrate(by_flavour, ladder=[10_000])
    assert (folder.exists(), dae.calibrate(by_flavour)["ladder"], folder.exists()) == (True, [], False)
    dae.calibrate(by_flavour, ladder=[10_000])
    assert (folder.exists(), stored_registers(by_flavour)) == (True, registers)
    discard_reports(open_project(by_flavour), study=True)  # as `train` does
    assert not folder.exists()
