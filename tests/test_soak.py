import json
import re

import numpy as np
import pytest

from doubleae_trigger.firmware import expected_vectors
from doubleae_trigger.project import load_trained, open_project
from scripts.soak import rtl as soak_rtl
from scripts.soak import run as soak
from scripts.soak import software as soak_software
from scripts.soak.stimulus import Stimulus
from scripts.soak.vectors import Tally, streamed_vectors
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


@pytest.mark.slow
def test_a_fault_that_shows_only_in_a_long_run_fails_the_soak(small, monkeypatch):
    """The fault is put around the core, so it does not depend on the core's inside: one bit flips, once."""
    faulty = soak_rtl._REGISTERED.replace(".result_out(result_out)", ".result_out(sound)").replace(
        "    reg rst;",
        "    reg rst; reg [31:0] age = 0; always @(posedge ap_clk) age <= age + 1;\n"
        "    wire [{2}-1:0] sound; assign result_out = sound ^ (age == 20000);",
    )
    monkeypatch.setattr(soak_rtl, "_REGISTERED", faulty)
    monkeypatch.setattr(soak_rtl, "local_cores", lambda: 2)
    status, result = soaked(small, 50_000, 0)
    assert (status, check(result, "rtl")["mismatches"] in (1, 2), check(result, "c++")["status"]) == (
        1,
        True,
        "not-run",
    )
    assert re.search(r"clock 199\d\d: accept is", check(result, "rtl")["detail"])


@pytest.mark.slow
def test_a_fault_in_the_emulator_fails_it_alone(small, monkeypatch):
    render = soak_software.render

    def faulty(template, **values):
        return render(template, **values).replace("*values++ = result_", "*values++ = 1 ^ result_")

    monkeypatch.setattr(soak_software, "render", faulty)
    status, result = soaked(small, 0, 4000)
    assert (status, [each["status"] for each in result["checks"]]) == (1, ["not-run", "pass", "pass", "fail"])
    assert check(result, "emulator")["mismatches"] == 8192  # every clock of one batch
