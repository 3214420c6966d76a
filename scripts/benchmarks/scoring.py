"""Times the computing of the chip's outputs on the host, from file to file and in memory."""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import doubleae_trigger
from scripts.benchmarks.measuring import (
    ADC2021_EVENTS,
    REFERENCE,
    Cost,
    Line,
    at_least,
    at_most,
    events_file,
    in_new_process,
    medians_in_turn,
    reference_events,
    time_after_warm_up,
    time_call,
)

_PREDICTED_EVENTS = 10_000
_REPEATS = 10
_STRATEGIES = ("latency", "shift-add")


def _score(path: Path) -> None:
    doubleae_trigger.score(REFERENCE, path, path.with_name("scores.h5"))


def _first_score(path: Path) -> Cost:
    return time_call(partial(_score, path))


def _hls4ml_predict(folder: Path, strategy: str) -> Callable[[], object]:
    """Compile the networks with hls4ml, and return a call of its `predict` on ready inputs."""
    from doubleae_trigger.firmware.hls import convert
    from doubleae_trigger.model import build_model

    trained, words = reference_events(_PREDICTED_EVENTS)
    model = build_model(trained.load_model().quantized_twin, trained.core.preprocessing.output)
    graph = convert(model, trained.core, replace(trained.design.firmware, strategy=strategy), folder / strategy)
    with contextlib.redirect_stdout(io.StringIO()):
        graph.compile()
    inputs = trained.core.preprocessing.inputs(words)
    return partial(graph.predict, inputs)


@cache
def _plain_file(folder: Path) -> tuple[Path, int]:
    """Write the sample, repeated, as a float32 array, and return the file and its number of events."""
    (trained, words), path = reference_events(450_000), folder / "plain.npy"
    np.save(path, np.tile(trained.design.words.kinematics(words).astype(np.float32), (_REPEATS, 1, 1)))
    return path, _REPEATS * len(words)


def _score_and_predict(folder: Path, path: Path) -> list[Cost]:
    return time_after_warm_up(partial(_score, path), *(_hls4ml_predict(folder, strategy) for strategy in _STRATEGIES))


def score(folder: Path) -> Iterator[Line]:
    """Compare `score`, which goes from file to file, with hls4ml's `predict`, which runs the networks alone."""
    path, events = _plain_file(folder)
    scoring, *predicting = in_new_process(_score_and_predict, folder, path)
    first = in_new_process(_first_score, path)
    ours = events / scoring.seconds
    for strategy, cost in zip(_STRATEGIES, predicting, strict=True):
        theirs = _PREDICTED_EVENTS / cost.seconds
        detail = (
            f"{ours:,.0f} events/s ({scoring.seconds:.3g} s; a process's first call {first}); predict {theirs:,.0f}"
        )
        yield at_least(f"score over predict, {strategy}", ours / theirs, 100, detail)


def _in_memory(folder: Path, path: Path) -> list[Cost]:
    trigger = doubleae_trigger.load(REFERENCE)
    array = np.load(path)
    return time_after_warm_up(
        partial(trigger.losses, array), partial(trigger.decisions, array), _hls4ml_predict(folder, "shift-add")
    )


def api(folder: Path) -> Iterator[Line]:
    """Compare `Trigger.losses`, on pT, eta and phi in memory, with `predict`, which has one core and ready inputs."""
    path, events = _plain_file(folder)
    costs = in_new_process(_in_memory, folder, path)
    losses, decisions, predict = np.divide([events, events, _PREDICTED_EVENTS], [cost.seconds for cost in costs])
    detail = f"{losses:,.0f} events/s; predict {predict:,.0f}"
    yield at_least("losses over predict, shift-add", losses / predict, 500, detail)
    yield at_least("decisions over losses", decisions / losses, 0.5, f"{decisions:,.0f} events/s")


def size(folder: Path) -> Iterator[Line]:
    """Check that scoring ten times the events takes ten times as long, in bounded memory."""
    files = [events_file(folder, events) for events in (ADC2021_EVENTS // 10, ADC2021_EVENTS)]
    small, large = medians_in_turn(*(partial(in_new_process, _first_score, file) for file in files))
    yield at_most("score 13.5 million, MB", large.peak_mb, 1000, str(large))
    yield at_most("its time over 1.35 million's", large.seconds / small.seconds, 11, str(small))
