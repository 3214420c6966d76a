import json
import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pyhf
import pytest

import doubleae_trigger as dae
from doubleae_trigger.commands.readout import ScoresWriter
from doubleae_trigger.events.readers._mapped import MappedSource
from doubleae_trigger.model import _scorer
from doubleae_trigger.project.datasets._sample import SAMPLE
from tests.support import REFERENCE, read_h5, sample_particles, shared, write_h5


def same(a, b):
    return a.keys() == b.keys() and all(np.array_equal(a[key], b[key]) for key in a)


def test_scores_follow_the_cores_rules_event_by_event(tmp_path):
    particles = sample_particles(20_000)
    particles[::7, 1:9] = 0
    dae.score(REFERENCE, write_h5(tmp_path / "e.h5", particles), tmp_path / "s.h5")
    scores, registers = read_h5(tmp_path / "s.h5"), json.loads((REFERENCE / "registers.json").read_text())["registers"]
    assert np.array_equal(scores["selected"], np.arange(20_000) % 7 != 0)
    pt = np.rint(2 * particles[..., 0])
    category = (pt[:, 5] > pt[:, 1]).astype(int)
    assert np.array_equal(scores["category"], category)
    first, second = np.array([(registers["threshold1"], registers["threshold2"]), *registers["further_thresholds"]])[
        category
    ].T
    assert np.array_equal(scores["region"], (scores["loss1"] > first) + 2 * (scores["loss2"] > second))
    assert np.array_equal(
        scores["@category_counts"].ravel(), np.bincount(4 * category + scores["region"], scores["selected"], 8)
    )
    counters, accepts = [0] * 4, []
    for selected, region in zip(scores["selected"].tolist(), scores["region"].tolist(), strict=True):
        accepts.append(selected and counters[region] + 100 >= registers["prescales"][region])
        counters[region] += selected * (100 - accepts[-1] * registers["prescales"][region])
    assert scores["accept"].tolist() == accepts
    assert scores["@counts"].tolist() == np.bincount(scores["region"], scores["selected"]).tolist()


def test_several_files_are_one_run_and_carry_their_identifiers(tmp_path):
    particles = sample_particles(3000)
    dae.score(REFERENCE, write_h5(tmp_path / "all.h5", particles), tmp_path / "one.h5")
    write_h5(write_h5(tmp_path / "part1.h5", particles[:1001]), np.arange(1001, dtype=">u4") + 7, "EvtId")
    np.save(tmp_path / "part2.npy", particles[1001:])
    dae.score(REFERENCE, tmp_path / "part*", tmp_path / "two.h5")
    two = read_h5(tmp_path / "two.h5")
    assert two.pop("EvtId").tolist() == [*range(7, 1008), *[-1] * 1999]
    assert same(read_h5(tmp_path / "one.h5"), two)


def test_a_long_run_is_compiled_and_gives_the_same_scores(tmp_path, monkeypatch):
    files = [write_h5(tmp_path / "e.h5", sample_particles(9000)), SAMPLE / "a4l_test.h5"]
    dae.score(REFERENCE, files, tmp_path / "numpy.h5")
    monkeypatch.setattr(_scorer, "COMPILED_FROM_EVENTS", 12_000)
    monkeypatch.delattr("doubleae_trigger.model._frozen.Core.head_scores")
    dae.score(REFERENCE, files, tmp_path / "compiled.h5")
    assert same(read_h5(tmp_path / "numpy.h5"), read_h5(tmp_path / "compiled.h5"))


def test_a_long_run_gives_the_same_scores_with_numba_switched_off(tmp_path):
    events = SAMPLE / "a4l_test.h5"
    dae.score(REFERENCE, events, tmp_path / "short.h5")
    script = (
        "import sys, doubleae_trigger as dae; from doubleae_trigger.model import _scorer\n"
        "_scorer.COMPILED_FROM_EVENTS = 0; dae.score(*sys.argv[1:])"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script, REFERENCE, events, tmp_path / "long.h5"], env=environment, check=True)
    assert same(read_h5(tmp_path / "short.h5"), read_h5(tmp_path / "long.h5"))


def test_real_trigger_text_scores_as_its_decoded_copy(tmp_path):
    for kind in ("txt", "h5"):
        dae.score(REFERENCE, shared(f"events/cms_l1_2024_collisions.{kind}"), tmp_path / f"{kind}.h5")
    text = read_h5(tmp_path / "txt.h5")
    assert len(text.pop("bx")) == 3564
    decoded = read_h5(tmp_path / "h5.h5")
    assert text.pop("@doubts").replace(".txt", ".h5") == decoded.pop("@doubts")
    assert same(text, decoded)


def test_a_bad_event_or_a_full_disk_leaves_the_earlier_scores(tmp_path, monkeypatch):
    particles, output = sample_particles(9000), tmp_path / "out" / "s.h5"
    good = write_h5(tmp_path / "good.h5", particles)
    dae.score(REFERENCE, good, output)
    before = output.read_bytes()
    particles[8999, 0, 0] = np.inf
    with pytest.raises(dae.InputError, match="event 8999"):
        dae.score(REFERENCE, write_h5(tmp_path / "bad.h5", particles), output)

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(ScoresWriter, "finish", full)
    with pytest.raises(OSError, match="No space"):
        dae.score(REFERENCE, good, output)
    assert (output.read_bytes(), list(output.parent.iterdir())) == (before, [output])


def test_the_output_may_not_be_an_input(tmp_path):
    path = write_h5(tmp_path / "e.h5", sample_particles(5))
    with pytest.raises(dae.InputError, match="also an input"):
        dae.score(REFERENCE, path, path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_writes_the_serial_scores(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(MappedSource, "shard_events", 500)
    np.save(tmp_path / "e.npy", sample_particles(60_000))
    dae.score(REFERENCE, tmp_path / "e.npy", tmp_path / "serial.h5")
    monkeypatch.setattr(_scorer, "COMPILED_FROM_EVENTS", 0)
    append, killed = ScoresWriter.append, []
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def append_and_kill(self, *arguments):
            append(self, *arguments)
            killed.append(None)
            if len(killed) == 5:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(ScoresWriter, "append", append_and_kill)
        dae.score(REFERENCE, tmp_path / "e.npy", tmp_path / "dask.h5", scheduler=cluster.scheduler_address)
    assert len(killed) == 120
    assert same(read_h5(tmp_path / "serial.h5"), read_h5(tmp_path / "dask.h5"))


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, 137)])
def test_a_signal_in_mid_run_leaves_the_earlier_scores(tmp_path, sent, status):
    (output := tmp_path / "s.h5").write_bytes(b"earlier")
    command = [
        sys.executable,
        "-m",
        "doubleae_trigger",
        "score",
        REFERENCE,
        *[SAMPLE / "background_test.h5"] * 60,
        "-o",
        output,
        "--force",
    ]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".partial-*")):
            time.sleep(0.01)
        time.sleep(0.2)
        process.send_signal(sent)
        errors = process.communicate()[1]
    # Python ends itself by SIGINT if the interrupt met an `exec`, as in an import. A shell shows that as 130 too.
    in_a_shell = 128 - process.returncode if process.returncode < 0 else process.returncode
    assert (in_a_shell, output.read_bytes(), "Traceback" in errors) == (status, b"earlier", False)


def test_calibrate_meets_its_efficiency_and_rate_on_the_events_it_saw(reference, tmp_path):
    events = write_h5(tmp_path / "e.h5", sample_particles(40_000))
    for request, share in (({"efficiency": 0.005}, 0.005), ({"rate_hz": 2000}, 0.002)):
        predicted = dae.calibrate(reference, background=events, **request)
        scored = dae.score(reference, events, tmp_path / "s.h5")
        assert scored["counts"][3] == pytest.approx(40_000 * share, rel=0.04)
        assert sum(scored["accepted"]) == pytest.approx(40_000 * predicted["accepted_share"], abs=3)


@pytest.mark.slow
def test_thresholds_beyond_the_trained_tails_get_a_warning(reference, caplog):
    for efficiency, warned in ((0.001, False), (0.0002, True)):
        dae.calibrate(reference, efficiency=efficiency)
        assert ("closure is trained down to 2.8%" in caplog.text) == warned


def test_estimate_needs_only_the_accepted_events_of_runs_with_different_prescales(reference, tmp_path):
    files = [SAMPLE / f"background_{split}.h5" for split in ("validation", "calibration")]
    first = dae.score(reference, files[0], tmp_path / "run1.h5")
    registers = json.loads((reference / "registers.json").read_text())
    registers["registers"]["prescales"] = [10_000, 250, 400, 100]
    (reference / "registers.json").write_text(json.dumps(registers))
    second = dae.score(reference, files[1], tmp_path / "all.h5")
    scores = read_h5(tmp_path / "all.h5")
    with h5py.File(tmp_path / "run2.h5", "w") as file:  # as readout gives it: no rejected event, no counters
        for name in ("loss1", "loss2", "category"):
            file[name] = scores[name][scores["accept"] == 1]
    n0, n1, n2, n3 = np.vstack([first["category_counts"], second["category_counts"]]).T
    runs = {"scores": tmp_path / "run?.h5", "registers": reference / "registers.json"}
    result = dae.estimate(reference, **runs, workspace=tmp_path / "w.json", signal=SAMPLE / "a4l_test.h5")
    assert (result["observed"], result["runs_with_counters"]) == (n3.sum(), 1)
    assert result["predicted"] == pytest.approx(sum(n1 * n2 / n0), rel=0.02)
    channels = pyhf.Workspace(json.loads((tmp_path / "w.json").read_text()))["channels"]
    assert all(channel["samples"][1]["data"][0] > 0 for channel in channels)
    tighter = dae.estimate(reference, **runs, thresholds=tuple(t + 20 for t in result["thresholds"]))
    assert tighter["observed"] < n3.sum()
    assert tighter["uncertainty"] / tighter["predicted"] > result["uncertainty"] / result["predicted"]


def test_estimate_refuses_another_cores_scores_and_a_newer_format(small, tmp_path):
    dae.score(REFERENCE, SAMPLE / "a4l_test.h5", tmp_path / "s.h5")
    with pytest.raises(dae.InputError, match="another core"):
        dae.estimate(small, tmp_path / "s.h5")
    with h5py.File(tmp_path / "s.h5", "a") as file:
        file.attrs["format"] = 9
    with pytest.raises(dae.InputError, match=r"s\.h5 has format version 9"):
        dae.estimate(REFERENCE, tmp_path / "s.h5")


def test_inspect_counts_what_saturates_and_what_is_new(tmp_path):
    particles = sample_particles(100)
    particles[:3, 9] = 5000, 0, 0, 4
    particles[50, 1:9] = 0
    (file,) = dae.inspect(write_h5(tmp_path / "e.h5", particles))["files"]
    assert (file["events"], file["selected"], file["outside_training_range"]) == (100, 99, 3)
    assert (file["collections"]["jet"]["saturated"], file["collections"]["jet"]["ranges"]["pt"][1]) == (3, 2047.5)
    assert file["kind"].startswith("ADC2021 HDF5")
