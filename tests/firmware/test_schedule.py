"""The pipeline at any clock, and the netlist that Yosys makes of it."""

import importlib.util
import re
from dataclasses import replace
from pathlib import Path

import pytest

from doubleae_trigger.design import load_design
from doubleae_trigger.firmware import core_values, read_vectors, render
from doubleae_trigger.firmware.rtl import family_of, write_rtl
from doubleae_trigger.firmware.rtl._circuit import sources
from doubleae_trigger.firmware.rtl._families import ULTRASCALE_PLUS
from doubleae_trigger.firmware.rtl._pipeline import build_pipeline
from doubleae_trigger.firmware.rtl._schedule import schedule_circuit
from doubleae_trigger.firmware.tools import count_resources, run_rtl_bench, simulator, slowest_path, synthesize
from doubleae_trigger.model import load_core
from doubleae_trigger.project import load_trained, open_project
from tests.support import REFERENCE, RELEASED_REFERENCE, ROOT


def pipeline_of(folder):
    return build_pipeline(load_core(folder / "core.json")[0], load_design(folder / "design.toml").firmware)


@pytest.mark.parametrize("folder", [REFERENCE, RELEASED_REFERENCE, ROOT / "hls_projects/cms-l1"], ids=lambda f: f.name)
def test_every_clock_from_40_to_480_mhz_schedules(folder):
    circuit = pipeline_of(folder).circuit
    for mhz in (40, 120, 240, 280, 320, 360, 480):
        schedule = schedule_circuit(circuit, 1000 / mhz, ULTRASCALE_PLUS.delays)
        assert schedule.slowest_ns <= 1000 / mhz
        stages = schedule.stages
        assert all(stages[source] <= stages[index] for index in stages for source in sources(circuit.nodes[index]))


def test_the_preset_takes_two_crossings_and_one_on_an_ultrascale_plus():
    pipeline = pipeline_of(ROOT / "hls_projects/cms-l1")
    assert (pipeline.schedule.latency_cycles, pipeline.model_luts < 10_000) == (2, True)
    assert schedule_circuit(pipeline.circuit, 25.0, ULTRASCALE_PLUS.delays).latency_cycles == 1


def verilog_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.v")}


@pytest.mark.slow
@pytest.mark.parametrize(("part", "mhz"), [("xcvu13p-flga2577-2-e", 480.0), ("xc7vx690t-ffg1927-2", 40.0)])
def test_the_mapped_netlist_meets_the_clock_and_gives_the_same_bits(built, tmp_path, part, mhz):
    trained, family = load_trained(open_project(built)), family_of(part)
    firmware, cells = replace(trained.design.firmware, part=part, clock_mhz=mhz), tmp_path / "cells"
    pipeline = write_rtl(trained.core, firmware, tmp_path / "rtl")
    cells.mkdir()
    netlist = synthesize(verilog_in(tmp_path / "rtl"), firmware.top, family, tmp_path, cells / "netlist.v")
    assert slowest_path(netlist, family.delays)[0] <= firmware.period_ns
    assert count_resources(netlist).lut == pytest.approx(pipeline.model_luts, rel=0.2)

    share = Path(importlib.util.find_spec("pyosys").origin).parent / "share"
    models = re.findall(
        r"^module (?:LUT\d|INV|MUXF\d|CARRY4|FD[RS]E) ?\(.*?^endmodule",
        (share / "xilinx/cells_sim.v").read_text(),
        re.M | re.S,
    )
    (cells / "models.v").write_text("\n".join(models) + "\n")
    vectors = read_vectors(built / "build/hls/vectors.hex", trained.ports)
    driver = render("firmware/rtl/templates/driver.cpp", **core_values(trained.core, firmware))

    def simulated():
        with simulator(
            verilog_in(cells), firmware.top, driver, trained.ports, tmp_path, trace=False
        ) as built_simulator:
            return run_rtl_bench(built_simulator, vectors)

    result = simulated()
    assert (result.mismatches, result.latency_cycles) == (0, pipeline.schedule.latency_cycles)
    if mhz == 40:
        (cells / "netlist.v").write_text((cells / "netlist.v").read_text().replace("4'h6", "4'he", 20))
        assert simulated().mismatches
