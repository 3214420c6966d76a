"""The core where a build's vectors do not take it: without a reset, and under invalid registers."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware import Segment, expected_vectors, write_vectors
from doubleae_trigger.firmware.tools import run_bench, run_rtl_bench
from doubleae_trigger.project import load_trained, open_project, update_rtl
from doubleae_trigger.review.measuring import rtl_simulator
from tests.support import SMALL, changed, make_project, run, sample_words, tool

BENCH = """module bench;
    reg clk = 0;
    reg [{event} - 1:0] events [0:{n} - 1];
    integer i = 0;
    wire [{result} - 1:0] result;
    wire filled;
    doubleae_core core (clk, 1'b0, events[i], {registers}'h{values}, result, filled);
    initial begin
        $readmemh("events.hex", events);
        repeat ({n}) begin
            #1 clk = 1;
            #1 clk = 0;
            $display("%b %h", filled, result);
            i = i + 1;
        end
    end
endmodule
"""


def without_a_reset(trained, vectors, rtl):
    """Each clock's strobe and result, in a simulator that has X."""
    ports = trained.ports
    (rtl / "events.hex").write_text("\n".join(ports.event.to_hex(vectors.event)))
    sizes = {"event": ports.event.bits, "result": ports.result.bits, "registers": ports.registers.bits}
    (rtl / "bench.v").write_text(
        BENCH.format(**sizes, n=len(vectors), values=ports.registers.to_hex(vectors.registers)[0])
    )
    compiled = run(tool("iverilog"), "-o", "bench", *rtl.glob("*.v"), cwd=rtl)
    assert compiled.returncode == 0, compiled.stderr
    return [line.split() for line in run(tool("vvp"), "bench", cwd=rtl).stdout.splitlines()]


def undefined(clocks):
    return [clock for clock in clocks if "x" in "".join(clock).lower()]


def test_our_rtl_is_sound_from_power_up(small, tmp_path):
    trained = load_trained(open_project(small))
    latency = update_rtl(trained)["latency_cycles"]
    registers = replace(trained.registers, prescales=(250,) * 4)
    vectors = expected_vectors(trained.core, trained.ports, [Segment(sample_words(40), registers)])
    rtl = shutil.copytree(trained.build / "rtl", tmp_path / "rtl")
    clocks = without_a_reset(trained, vectors, rtl)
    assert undefined(clocks) == []
    assert [result for filled, result in clocks if filled == "1"] == trained.ports.result.to_hex(vectors.result)[
        : 41 - latency
    ]

    assert (
        re.findall(r"(?:reg|REGISTER) \[[^]]*\] \w+;", "".join(path.read_text() for path in rtl.glob("doubleae*.v")))
        == []
    )

    count = rtl / "doubleae_count.v"
    count.write_text(count.read_text().replace("counted = 0", "counted"))
    assert undefined(without_a_reset(trained, vectors, rtl))


@pytest.mark.slow
def test_both_forms_take_a_prescale_from_1_to_99_as_100(tmp_path, without_plots, smaller_test_split):
    """With 12 bits, a counter that gained on every event would run over within a segment."""
    project = make_project(
        tmp_path / "p", changed(changed(SMALL, "firmware", prescale_bits=12), "trigger", efficiency=0.2)
    )
    dae.hls(project)
    trained = load_trained(open_project(project))
    rng = np.random.default_rng(0)
    segments = []
    for invalid in range(1, 100):
        for prescales, n_events in ((rng.choice([0, 100, 101, 4095], 4).tolist(), 30), ([invalid] * 4, 300)):
            registers = replace(trained.registers)
            object.__setattr__(registers, "prescales", tuple(prescales))  # past the check that refuses them
            segments.append(Segment(sample_words(n_events), registers, counter_reset=rng.random() < 0.2))
    vectors = expected_vectors(trained.core, trained.ports, segments)
    assert trained.ports.result.unpack(vectors.result)["accept"][-300:].all()
    write_vectors(trained.build / "hls/vectors.hex", trained.ports, vectors)
    assert run_bench(trained.build / "hls", trained.logs).mismatches == 0
    with rtl_simulator(trained) as simulator:
        assert run_rtl_bench(simulator, vectors).mismatches == 0
