"""Benchmarks of the chip's outputs on the host: from file to file, and in memory."""

import contextlib
import io
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import doubleae_trigger
from scripts.bench_measuring import (
    ADC2021_EVENTS,
    REFERENCE,
    Cost,
    Line,
    alone,
    at_least,
    at_most,
    events_file,
    reference_events,
    timed,
)

_PREDICTED_EVENTS, _REPEATS = 10_000, 10


def _score(path: Path, repeats: int = 1) -> Cost:
    score = doubleae_trigger.score
    return timed(lambda: score(REFERENCE, path, path.with_name("scores.h5")), repeats)


def _hls4ml_predict(folder: Path, strategy: str, events: int) -> Cost:
    from doubleae_trigger.firmware._hls4ml_networks import convert
    from doubleae_trigger.training._keras_models import build_model

    trained, words = reference_events(events)
    model = build_model(trained.load_model().quantized_twin, trained.core.preprocessing.output)
    graph = convert(model, trained.core, replace(trained.design.firmware, strategy=strategy), folder / strategy)
    with contextlib.redirect_stdout(io.StringIO()):
        graph.compile()
    inputs = trained.core.preprocessing.inputs(words)
    return timed(lambda: graph.predict(inputs), 3)


@cache
def _predict_rate(folder: Path, strategy: str) -> float:
    return _PREDICTED_EVENTS / alone(_hls4ml_predict, folder, strategy, _PREDICTED_EVENTS).seconds


@cache
def _plain_file(folder: Path) -> tuple[Path, int]:
    """The sample repeated as float32, and its number of events."""
    (trained, words), path = reference_events(450_000), folder / "plain.npy"
    np.save(path, np.tile(trained.design.words.kinematics(words).astype(np.float32), (_REPEATS, 1, 1)))
    return path, _REPEATS * len(words)


def score(folder: Path) -> Iterator[Line]:
    """Both sides are timed after a warm-up. Ours goes from file to file; predict runs the networks alone."""
    path, events = _plain_file(folder)
    warm, first = alone(_score, path, 3), alone(_score, path)
    for strategy in ("latency", "shift-add"):
        ours, theirs = events / warm.seconds, _predict_rate(folder, strategy)
        detail = f"{ours:,.0f} events/s ({warm}; a process's first call {first}); predict {theirs:,.0f}"
        yield at_least(f"score over predict, {strategy}", ours / theirs, 100, detail)


def _in_memory(path: Path, method: str, one_core: bool = False) -> Cost:
    if one_core:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    work, array = getattr(doubleae_trigger.load(REFERENCE), method), np.load(path)
    return timed(lambda: work(array), 5)


def api(folder: Path) -> Iterator[Line]:
    """From pT, eta and phi in memory, after a warm-up. predict has one core, and gets its inputs ready made."""
    (path, events), theirs = _plain_file(folder), _predict_rate(folder, "shift-add")
    ours, on_one_core = (events / alone(_in_memory, path, "losses", one).seconds for one in (False, True))
    deciding = events / alone(_in_memory, path, "decisions").seconds
    detail = f"{ours:,.0f} events/s, {on_one_core:,.0f} on one core; predict {theirs:,.0f}; decisions {deciding:,.0f}"
    yield at_least("losses over predict, shift-add", ours / theirs, 500, detail)


def size(folder: Path) -> Iterator[Line]:
    small, large = (alone(_score, events_file(folder, n)) for n in (ADC2021_EVENTS // 10, ADC2021_EVENTS))
    yield at_most("score 13.5 million, MB", large.peak_mb, 1000, str(large))
    yield at_most("its time over 1.35 million's", large.seconds / small.seconds, 11, str(small))
