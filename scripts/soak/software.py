"""Soaks QKeras, the HLS core's C++ and the CMSSW emulator, each against the frozen core."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doubleae_trigger.base import PACKAGE, Check, log, ordered_map, progress_bar, spans, status, write_text
from doubleae_trigger.events.readers import BATCH_EVENTS
from doubleae_trigger.firmware import Vectors, core_values, render, write_vectors
from doubleae_trigger.firmware.tools import compile_bench
from doubleae_trigger.firmware.tools._csim import make_command
from doubleae_trigger.firmware.tools._process import run_tool
from doubleae_trigger.project import Trained
from scripts.soak.stimulus import Stimulus
from scripts.soak.vectors import Tally, streamed_vectors

BACK_ENDS = ("qkeras", "c++", "emulator")
_RUN_EVENTS = 8 * BATCH_EVENTS  # the shipped benches read a file of hex, so each run is kept short


@dataclass(frozen=True)
class _Miss:
    count: int | None  # None if the program gave no count
    problem: str


def _build_emulator(trained: Trained, folder: Path, logs: Path) -> None:
    """Write and compile the emulator from the hand-off's own templates, in its layout."""
    name, values = trained.design.firmware.name, core_values(trained.core, trained.design.firmware)
    for template, target in (
        ("emulator.h", f"{name}_emulator.h"),
        ("emulator.cpp", f"{name}_emulator.cpp"),
        ("emulator_check.cpp", "check.cpp"),
        ("emulator.mk", "Makefile"),
    ):
        write_text(folder / target, render(f"integration/templates/{template}", **values, firmware_sha256="soak"))
    for source, target in (("model_interface.h", "standalone/hls4ml/emulator.h"), ("exports.map", "exports.map")):
        write_text(folder / target, (PACKAGE / "integration/templates" / source).read_text())
    command = [*make_command(), f"{name}_emulator.so", "obj/check"]
    run_tool(command, folder, logs / "emulator_compile.log", 3600).require_success("compiling the emulator")


def _bench(command: list[str | Path], log_file: Path, ran: str) -> _Miss:
    """Run a bench and read its count of mismatches. Its summary must begin with `ran`."""
    run = run_tool(command, log_file.parent, log_file, 3600)
    summary = re.search(rf"^{ran}, (\d+) mismatches", run.output, re.MULTILINE)
    if summary and (int(summary[1]) or not run.status):
        return _Miss(int(summary[1]), run.output.partition("\n")[0])
    return _Miss(None, run.complaint())


def _check(name: str, n_events: int, misses: list[_Miss]) -> Check:
    """Sum the mismatches of one back end's runs into its check."""
    problems = [f"run {index}, {miss.problem}" for index, miss in enumerate(misses) if miss.count != 0]
    counts = [miss.count for miss in misses if miss.count is not None]
    agreed = "both losses equal the frozen core's" if name == "qkeras" else "every output equals the frozen core's"
    total = sum(counts) if len(counts) == len(misses) else None
    return Check(name, status(not problems), problems[0] if problems else agreed, n_events, total)


def soak_software(trained: Trained, stimulus: Stimulus, n_events: int, seed: int, scratch: Path) -> list[Check]:
    """Play `n_events` events through each software back end, and return a check of each."""
    from doubleae_trigger.firmware.hls import write_hls
    from doubleae_trigger.model import build_model, qkeras_losses

    core, ports, firmware, logs = trained.core, trained.ports, trained.design.firmware, trained.logs / "soak"
    hls, emulator, tally = scratch / "firmware/hls", scratch / "emulator", Tally()
    log.info("converting the QKeras twin, and compiling the core and the emulator")
    model = build_model(trained.stored_model().quantized_twin, core.preprocessing.output)
    hls.mkdir(parents=True)
    write_hls(model, core, trained.design, hls)
    compile_bench(hls, logs)
    _build_emulator(trained, emulator, logs)

    def runs() -> Iterator[tuple[Path, int, _Miss]]:
        """Write each run's vectors, and yield their file, their number of clocks and the mismatches of QKeras."""
        for index, (first, last) in enumerate(spans(0, n_events, _RUN_EVENTS)):
            batches = list(stimulus.batches(last - first, [seed, 1, index]))
            words, losses = np.concatenate([b.words for b in batches]), np.hstack([b.losses for b in batches])
            wrong = np.flatnonzero((qkeras_losses(model, core, words) != losses).any(axis=0))
            parts = [vars(part).values() for part in streamed_vectors(core, ports, batches, tally)]
            path = scratch / f"{index}.hex"
            write_vectors(path, ports, Vectors(*map(np.concatenate, zip(*parts, strict=True))))
            bar.update(last - first)
            yield path, len(words), _Miss(len(wrong), f"clock {wrong[0]}: a loss differs" if len(wrong) else "")

    def benches(run: tuple[Path, int, _Miss]) -> tuple[_Miss, _Miss, _Miss]:
        """Play one run through the C++ and the emulator, and return the mismatches of all three back ends."""
        path, clocks, qkeras = run
        plugin = emulator / f"{firmware.name}_emulator.so"
        in_c = _bench([hls / "obj/bench", path], logs / f"bench_{path.stem}.log", f"{clocks} clocks")
        emulated = _bench(
            [emulator / "obj/check", "1", plugin, path], logs / f"emulator_{path.stem}.log", "1 instances"
        )
        path.unlink()
        return qkeras, in_c, emulated

    with progress_bar("QKeras, C++ and the emulator", n_events) as bar:
        misses = zip(*ordered_map(benches, runs()), strict=True)
    return [_check(name, tally.events, list(each)) for name, each in zip(BACK_ENDS, misses, strict=True)]
