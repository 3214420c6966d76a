"""Writes the HLS project, and checks its C simulation against the frozen core and QKeras."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from doubleae_trigger.base import Check, CheckFailed, Findings, Paths, digest, log, status
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.firmware import Segment, directed_segments, expected_vectors, write_vectors
from doubleae_trigger.firmware.tools import compile_bench, compiler_version, run_bench
from doubleae_trigger.project import Data, Record, Trained, generating, has_same_hls, write_hls_project
from doubleae_trigger.project.datasets import vector_words, words_digest
from doubleae_trigger.review.gates import CSIM
from doubleae_trigger.review.measuring._vendor_import import remember_outdated_reports

MAX_USER_EVENTS = 1_000_000


def user_words(trained: Trained, events: Paths) -> Words | None:
    """Read up to MAX_USER_EVENTS events from the user's files for the test vectors, or return None if none is given."""
    if not events:
        return None
    files = trained.open_events(events)
    if sum(file.source.n_events for file in files) > MAX_USER_EVENTS:
        log.warning("only the first %s events of the files go into the vectors", f"{MAX_USER_EVENTS:,}")
    return load_words(files, MAX_USER_EVENTS)


def _write_and_simulate(trained: Trained, extra: Words | None) -> tuple[Findings, list[Path]]:
    """Write the HLS project and its vectors, and check that QKeras, the frozen core and the C++ agree on every bit.

    `extra` holds the user's events, which follow the directed vectors and the sample. Return the findings, and the
    files that were written.
    """
    tools = {"g++": compiler_version()}
    twin = trained.stored_model().quantized_twin
    core = trained.core
    ports = trained.ports
    folder = trained.build / "hls"
    sample = vector_words(trained, trained.design.simulation.events)
    directed = list(directed_segments(core, ports, trained.registers, sample))
    runs = [sample] if extra is None else [sample, extra]
    segments = [*directed, *(Segment(words, trained.registers, counter_reset=True) for words in runs)]
    vectors = expected_vectors(core, ports, segments)
    log.info("converting the QKeras twin with hls4ml")

    from doubleae_trigger.model import build_model, qkeras_losses

    model = build_model(twin, core.preprocessing.output)
    words = np.concatenate([segment.words for segment in segments])
    differing = np.flatnonzero((qkeras_losses(model, core, words) != core.losses(words)).any(axis=0))
    if differing.size:
        detail = f"QKeras and the frozen core differ, first at event {differing[0]}; run `doubleae train`"
        return Findings((Check("csim", status(False), detail, len(words), len(differing)),)), []
    with generating(trained.build, "hls") as scratch:
        write_hls_project(trained, model, scratch)
        write_vectors(scratch / "vectors.hex", ports, vectors)
        write_vectors(scratch / "vectors_short.hex", ports, vectors.head(sum(len(s.words) for s in directed)))
        log.info("compiling the core, and simulating %s clocks", f"{len(vectors):,}")
        compile_bench(scratch, trained.logs)
        result = run_bench(scratch, trained.logs)
        files = [folder / path.relative_to(scratch) for path in scratch.rglob("*") if path.parent.name != "obj"]
        if not has_same_hls(folder, scratch):
            remember_outdated_reports(trained, folder)
    if result.passed and result.clocks != len(vectors):
        raise CheckFailed(
            f"the C++ test bench ran {result.clocks} of its {len(vectors)} clocks; see {trained.logs / 'csim.log'}"
        )
    detail = (
        "QKeras, the frozen core and the C++ under g++ agree on every bit" if result.passed else result.first_problem
    )
    if result.passed and extra is not None:
        detail += f", {len(extra):,} events of your files included"
    findings = Findings(
        (Check("csim", status(result.passed), detail, result.clocks, result.mismatches),),
        tools=tools,
    )
    return findings, files


def simulate_c(trained: Trained, events: Paths = ()) -> Record:
    """Run the C simulation unless it is up to date, and return its record. The `events` files add to its vectors."""
    extra = user_words(trained, events)
    design = trained.design
    vectors = [trained.registers.entry(), asdict(design.simulation), None if extra is None else words_digest([extra])]
    label = "the directed vectors and the sample"
    if extra is not None:
        label += f", with {len(extra):,} events of files"
    return CSIM.run(trained, lambda: _write_and_simulate(trained, extra), data=Data(digest(vectors), label))


def passing_csim(trained: Trained) -> Record | None:
    """Return the record of a passing C simulation, or None if the simulation fails.

    It is run unless this very code has left a passing run in build/hls, on whichever events.
    """
    record = CSIM.reusable(trained) or simulate_c(trained)
    return record if record.usable else None
