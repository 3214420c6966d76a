"""Simulates our RTL with Verilator, and measures its size and timing with Yosys."""

from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from pathlib import Path

from doubleae_trigger.base import NOT_RUN, Check, Figure, Findings, log, status
from doubleae_trigger.firmware import core_values, read_vectors, render
from doubleae_trigger.firmware.rtl import FAMILIES, build_pipeline, family_of
from doubleae_trigger.firmware.tools import (
    BRAM_36K,
    RESULTS_FILE,
    Simulator,
    Waveform,
    capacity,
    count_resources,
    luts_by_block,
    run_rtl_bench,
    simulator,
    slowest_path,
    synthesize,
)
from doubleae_trigger.project import Record, Trained, rtl_sources, update_rtl, versions
from doubleae_trigger.review.gates import RTL_SIM, YOSYS

_WAVEFORM_CLOCKS = 250  # on each side of the first mismatch


def rtl_simulator(trained: Trained, *, trace: bool = False) -> AbstractContextManager[Simulator]:
    """Return a context manager that compiles the project's RTL and gives its simulator. `trace` allows waveforms."""
    firmware = trained.design.firmware
    driver = render("firmware/rtl/templates/driver.cpp", **core_values(trained.core, firmware))
    log.info("building our RTL with Verilator")
    return simulator(rtl_sources(trained), firmware.top, driver, trained.ports, trained.logs, trace=trace)


def _simulate(trained: Trained, waveform: bool) -> tuple[Findings, list[Path]]:
    """Check our RTL against the C simulation's results, and return the findings and the files that were written.

    With `waveform`, it writes build/waveform.vcd, of the clocks around the first mismatch or else of the first clocks.
    """
    folder = trained.build / "hls"
    trace = trained.build / "waveform.vcd"
    from_c = trained.ports.result.from_hex((folder / RESULTS_FILE).read_text().split())
    vectors = replace(read_vectors(folder / "vectors.hex", trained.ports), result=from_c)
    trace.unlink(missing_ok=True)
    with rtl_simulator(trained, trace=waveform) as built:
        result = run_rtl_bench(built, vectors, Waveform(trace, 0, 2 * _WAVEFORM_CLOCKS) if waveform else None)
        if waveform and result.mismatches:
            around = Waveform(trace, result.problem_clock - _WAVEFORM_CLOCKS, result.problem_clock + _WAVEFORM_CLOCKS)
            run_rtl_bench(built, vectors, around)
    detail = result.first_problem or "our RTL, which is not Vitis's output, equals the C simulation on every clock"
    tool = f"Verilator {versions()['verilator']}, on our RTL"
    measured = {"latency_cycles": result.latency_cycles, "ii": result.ii}
    check = Check("rtl-sim", status(not result.mismatches), detail, len(vectors), result.mismatches)
    figures = tuple(Figure(name, value, "rtl-sim", tool) for name, value in measured.items() if value is not None)
    files = [trace] if waveform else []
    return Findings((check,), figures), files


def simulate_rtl(trained: Trained, csim: Record, *, waveform: bool) -> Record:
    """Simulate our RTL on the vectors of the C simulation `csim`, unless that is up to date, and return the record."""
    update_rtl(trained)
    return RTL_SIM.run(trained, lambda: _simulate(trained, waveform), waveform, csim.data)


def _map_and_time(trained: Trained, scheduled_ns: float) -> tuple[Findings, list[Path]]:
    """Map our RTL with Yosys, and return its resources and a check of its timing, with an empty list of files.

    `scheduled_ns` is the slowest stage by alkaid's delays. Both that and the netlist's slowest path must fit the clock.
    """
    firmware = trained.design.firmware
    family = family_of(firmware.part)
    if not family:
        known = ", ".join(family.name for family in FAMILIES)
        detail = f"our RTL is mapped and timed only for {known}, and firmware.part is {firmware.part}; use Vivado"
        return Findings((Check("timing", NOT_RUN, detail),)), []
    log.info("mapping our RTL with Yosys; this takes minutes")
    netlist = synthesize(rtl_sources(trained), firmware.top, family, trained.logs)
    tool = f"Yosys {versions()['pyosys']}, on our RTL"
    available = capacity(firmware.part)
    figures = [
        Figure(name, value, "yosys", tool, BRAM_36K if name == "bram" else "", available.get(name))
        for name, value in asdict(count_resources(netlist)).items()
    ]
    by_block = luts_by_block(netlist, build_pipeline(trained.core, firmware).block_of_signal)
    figures += [Figure(f"lut_{block}", luts, "yosys", tool) for block, luts in by_block.items()]
    mapped_ns, levels = slowest_path(netlist, family.delays)
    scale = family.delays.per_alkaid_ns
    alkaids = "alkaid's delay model" if scale == 1 else f"alkaid's delay model times {scale:g}"
    figures += [
        Figure("stage_delay_ns", round(mapped_ns, 2), "model", "our delay model, on Yosys's netlist"),
        Figure("logic_depth", levels, "model", "our delay model, on Yosys's netlist"),
        Figure("stage_delay_ns", round(scheduled_ns, 2), "model", f"{alkaids}, on the pipeline"),
    ]
    slowest_ns = max(mapped_ns, scheduled_ns)
    detail = (
        f"by delay models of {family.name}, with no place and route, "
        f"the slowest stage of our RTL takes {slowest_ns:.2f} of {firmware.period_ns:.2f} ns"
    )
    return Findings((Check("timing", status(slowest_ns <= firmware.period_ns), detail),), tuple(figures)), []


def map_rtl(trained: Trained) -> Findings:
    """Map our RTL with Yosys, unless that is up to date, and return its resources and the check of its timing."""
    scheduled_ns = update_rtl(trained)["slowest_stage_ns"]
    return YOSYS.run(trained, lambda: _map_and_time(trained, scheduled_ns)).findings
