import json
import re

import numpy as np
import pytest

from doubleae_trigger.firmware import _hls
from doubleae_trigger.firmware._vectors import expected_vectors
from doubleae_trigger.project._folder import load_trained, open_project
from doubleae_trigger.training import _keras_models
from scripts import soak, soak_rtl
from scripts.soak_stimulus import Stimulus
from scripts.soak_vectors import Tally, streamed_vectors
from tests.support import OTHER_LAYOUT, changed, check, make_project

pytestmark = pytest.mark.xdist_group("firmware")


def soaked(project, events, software_events):
    path = project / "soak.json"
    status = soak.main([str(project), f"--events={events}", f"--software-events={software_events}", f"--json={path}"])
    return status, json.loads(path.read_text())


def test_the_streamed_vectors_are_those_of_the_plain_model(tmp_path):
    trained = load_trained(open_project(make_project(tmp_path / "p", changed(OTHER_LAYOUT, "firmware", count_bits=11))))
    batches, tally = list(Stimulus(trained, 0).batches(60_000, [1])), Tally()
    streamed = list(streamed_vectors(trained.core, trained.ports, batches, tally))
    plain = expected_vectors(trained.core, trained.ports, [segment for batch in batches for segment in batch.segments])
    for name, expected in vars(plain).items():
        assert np.array_equal(np.concatenate([getattr(part, name) for part in streamed]), expected), name
    assert (tally.events >= 60_000, tally.largest_count) == (True, 2**11 - 1)
    assert min(tally.gaps, tally.counter_resets, tally.accepts) > 0


def test_a_fault_that_shows_only_in_a_long_run_fails_the_soak(small, monkeypatch):
    """The fault is put around the core, so it does not depend on the core's inside: one bit flips, once."""
    faulty = soak_rtl._REGISTERED.replace(".result_out(result_out)", ".result_out(sound)").replace(
        "    reg rst;",
        "    reg rst; reg [31:0] age = 0; always @(posedge ap_clk) age <= age + 1;\n"
        "    wire [{2}-1:0] sound; assign result_out = sound ^ (age == 20000);",
    )
    monkeypatch.setattr(soak_rtl, "_REGISTERED", faulty)
    monkeypatch.setattr(soak_rtl, "local_cores", lambda: 2)
    status, result = soaked(small, 10**5, 0)
    assert (status, check(result, "rtl")["mismatches"] in (1, 2), check(result, "c++")["status"]) == (
        1,
        True,
        "not-run",
    )
    assert re.search(r"clock 199\d\d: accept is", check(result, "rtl")["detail"])


@pytest.mark.slow
def test_a_sound_core_passes_in_every_back_end(small):
    status, result = soaked(small, 50_000, 8000)
    assert (status, [(each["status"], each["mismatches"]) for each in result["checks"]]) == (0, [("pass", 0)] * 4)
    assert (check(result, "rtl")["events"] >= 50_000, check(result, "emulator")["events"] >= 8000) == (True, True)


@pytest.mark.slow
def test_faults_in_qkeras_and_in_the_c_source_fail_the_soak(small, monkeypatch):
    write_hls, qkeras_losses = _hls.write_hls, _keras_models.qkeras_losses

    def faulty(model, core, firmware, folder):
        write_hls(model, core, firmware, folder)
        path = folder / "src/doubleae_core.cpp"
        text, count = re.subn(r"registers\.test\(\d+\)", "false", path.read_text())  # counter_reset
        assert count
        path.write_text(text)

    monkeypatch.setattr(_hls, "write_hls", faulty)
    monkeypatch.setattr(_keras_models, "qkeras_losses", lambda *given: qkeras_losses(*given) | 1)
    status, result = soaked(small, 0, 40_000)
    assert (status, [each["status"] for each in result["checks"]]) == (1, ["not-run", "fail", "fail", "fail"])
    assert check(result, "c++")["mismatches"] == check(result, "emulator")["mismatches"] > 0
