"""`make bench`: the host side beside its baselines. `ARGS="disco score"` picks sections.

Each measurement runs in a process of its own, so that its peak memory is its own.
"""

import contextlib
import io
import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

import doubleae_trigger
from doubleae_trigger.base._files import shipped
from doubleae_trigger.base._memory import keep_freed_memory
from doubleae_trigger.design._file import design_text
from doubleae_trigger.events._adc2021 import N_SLOTS, with_classes
from doubleae_trigger.events._reading import load_words
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._data import TRAIN, sample_files
from doubleae_trigger.project._folder import DESIGN, Trained, load_trained, open_project
from doubleae_trigger.project._presets import PAPER
from scripts.baselines import quadratic_disco

REFERENCE = shipped("hls_projects") / "reference"
ADC2021_EVENTS = 13_500_000


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.4g} s, {self.peak_mb:.0f} MB"


@dataclass(frozen=True)
class Line:
    what: str
    value: float
    target: str
    holds: bool
    detail: str


def _at_least(what: str, value: float, target: float, detail: str) -> Line:
    return Line(what, value, f">= {target:g}", value >= target, detail)


def _at_most(what: str, value: float, target: float, detail: str = "") -> Line:
    return Line(what, value, f"<= {target:g}", value <= target, detail)


def _peak_mb() -> float:
    """VmHWM, since ru_maxrss starts from the parent's."""
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS, in bytes


def _timed(work: Callable[[], object], repeats: int = 1) -> Cost:
    """The median, after one warm-up where there are repeats."""
    seconds = []
    for _ in range(repeats + (repeats > 1)):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return Cost(float(np.median(seconds[-repeats:])), _peak_mb())


def _alone(measure: Callable[..., Cost], *arguments: Any) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), keep_freed_memory) as pool:
        return pool.submit(measure, *arguments).result()


def _reference(events: int) -> tuple[Trained, Words]:
    trained = load_trained(open_project(REFERENCE))
    return trained, load_words(sample_files(trained, "background", TRAIN), events)


def _losses(n: int) -> Any:
    return np.random.default_rng(0).exponential(size=(2, n)).astype(np.float32)


def _our_disco(n: int) -> Cost:
    """Its memory is what the call adds to a process that has loaded Numba."""
    from doubleae_trigger.training.objective._disco import distance_correlation_squared

    distance_correlation_squared(_losses(100))
    losses, before = _losses(n), _peak_mb()
    cost = _timed(lambda: distance_correlation_squared(losses), 20 if n < 100_000 else 1)
    return Cost(cost.seconds, cost.peak_mb - before)


def _quadratic_gradient() -> Any:
    from doubleae_trigger.training._keras_models import tf

    def gradient(losses: Any) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(losses)
            value = quadratic_disco(losses)
        return tape.gradient(value, losses)

    return tf.function(gradient, autograph=False)


def _their_disco(n: int) -> Cost:
    gradient, losses = _quadratic_gradient(), _losses(n)
    return _timed(lambda: gradient(losses).numpy(), 3)


def disco(_: Path) -> Iterator[Line]:
    ours, theirs, large = _alone(_our_disco, 10_000), _alone(_their_disco, 10_000), _alone(_our_disco, 1_000_000)
    yield _at_least("DisCo at 10,000, times faster", theirs.seconds / ours.seconds, 150, f"{ours}; n x n {theirs}")
    yield _at_most("DisCo at 1,000,000, MB", large.peak_mb, 200, str(large))


def _paper_step(quadratic: bool) -> Cost:
    from doubleae_trigger.training._keras_models import tf
    from doubleae_trigger.training._recipe import Recipe
    from doubleae_trigger.training._stepper import Stepper

    words = _reference(30_000)[1]
    recipe = Recipe(PAPER, words, words)
    stepper, batch = Stepper(recipe.initial(2), recipe.phase("step", 1), recipe.preprocessing), recipe.batches.at(0, 0)

    def usual_step(inputs: Any) -> Any:
        with tf.GradientTape() as tape:
            losses = tf.stack([tf.reduce_mean(tf.square(out - inputs), axis=1) for out in stepper.model(inputs)])
            value = tf.reduce_sum(tf.reduce_mean(losses, axis=1)) + PAPER.training.disco_weight * quadratic_disco(
                losses
            )
        stepper.optimizer.apply(tape.gradient(value, stepper.trained), stepper.trained)
        return value

    usual = tf.function(usual_step, autograph=False)
    with threadpool_limits(1, "blas"):
        if quadratic:
            return _timed(lambda: usual(recipe.preprocessing.inputs(batch.words)).numpy(), 3)
        return _timed(lambda: stepper.step(batch, 0), 15)


def step(_: Path) -> Iterator[Line]:
    ours, theirs = _alone(_paper_step, False), _alone(_paper_step, True)
    yield _at_least("paper preset's step, times faster", theirs.seconds / ours.seconds, 10, f"{ours}; n x n {theirs}")


def _events_file(folder: Path, events: int) -> Path:
    """The sample repeated, in ADC2021's layout: float64, chunked and compressed."""
    if not (path := folder / f"{events}.h5").exists():
        trained, words = _reference(2000 * 225)
        particles = with_classes(trained.design.words.kinematics(words))
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset(
                "Particles", (events, N_SLOTS, 4), float, chunks=(2000, N_SLOTS, 4), compression=1
            )
            dataset[: len(particles)] = particles
            for start in range(len(particles), events, 2000):  # copied without compressing each again
                mask, chunk = dataset.id.read_direct_chunk((start % len(particles), 0, 0))
                dataset.id.write_direct_chunk((start, 0, 0), chunk, mask)
    return path


def _score(path: Path, repeats: int = 1) -> Cost:
    score = doubleae_trigger.score
    return _timed(lambda: score(REFERENCE, path, path.with_name("scores.h5")), repeats)


def _hls4ml_predict(folder: Path, strategy: str, events: int) -> Cost:
    from doubleae_trigger.firmware._hls4ml_networks import convert
    from doubleae_trigger.training._keras_models import build_model

    trained, words = _reference(events)
    model = build_model(trained.load_model().quantized_twin, trained.core.preprocessing.output)
    graph = convert(model, trained.core, replace(trained.design.firmware, strategy=strategy), folder / strategy)
    with contextlib.redirect_stdout(io.StringIO()):
        graph.compile()
    inputs = trained.core.preprocessing.inputs(words)
    return _timed(lambda: graph.predict(inputs), 3)


def score(folder: Path) -> Iterator[Line]:
    """Both sides are timed after a warm-up. Ours goes from file to file; predict runs the networks alone."""
    (trained, words), path = _reference(450_000), folder / "plain.npy"
    np.save(path, np.tile(trained.design.words.kinematics(words).astype(np.float32), (10, 1, 1)))
    warm, first = _alone(_score, path, 3), _alone(_score, path)
    ours = 10 * len(words) / warm.seconds
    for strategy in ("latency", "shift-add"):
        theirs = 10_000 / _alone(_hls4ml_predict, folder, strategy, 10_000).seconds
        detail = f"{ours:,.0f} events/s ({warm}; a process's first call {first}); predict {theirs:,.0f}"
        yield _at_least(f"score over predict, {strategy}", ours / theirs, 100, detail)


def size(folder: Path) -> Iterator[Line]:
    small, large = (_alone(_score, _events_file(folder, n)) for n in (ADC2021_EVENTS // 10, ADC2021_EVENTS))
    yield _at_most("score 13.5 million, MB", large.peak_mb, 1000, str(large))
    yield _at_most("its time over 1.35 million's", large.seconds / small.seconds, 11, str(small))


def _train(project: Path, path: Path) -> Cost:
    return _timed(lambda: doubleae_trigger.train(project, background=path))


def train(folder: Path) -> Iterator[Line]:
    """Memory does not grow with the steps, so few are taken."""
    design = open_project(REFERENCE).design
    (project := folder / "project").mkdir()
    short = replace(design, training=replace(design.training, float_steps=200, quantized_steps=100))
    (project / DESIGN).write_text(design_text(short))
    cost = _alone(_train, project, _events_file(folder, ADC2021_EVENTS))
    yield _at_most("train on 13.5 million, MB", cost.peak_mb, 6000, f"{cost}, 400 steps")


def _generate(path: Path, crossings: int) -> Cost:
    return _timed(lambda: doubleae_trigger.generate("zero-bias", crossings, path, pileup=60))


def generate(folder: Path) -> Iterator[Line]:
    """Into a file, with the time that a new process takes to start drawing."""
    cost = _alone(_generate, folder / "crossings.h5", crossings := 10_000_000)
    yield _at_least("zero-bias crossings a second", crossings / cost.seconds, 200_000, str(cost))


def startup(_: Path) -> Iterator[Line]:
    command = [sys.executable, "-m", "doubleae_trigger", "--help"]
    yield _at_most(
        "doubleae --help, s", _timed(lambda: subprocess.run(command, capture_output=True, check=True), 5).seconds, 0.5
    )


def main(names: list[str]) -> int:
    sections = {section.__name__: section for section in (startup, disco, step, score, size, train, generate)}
    if unknown := set(names) - set(sections):
        sys.exit(f"there is no section {unknown.pop()}; choose from {', '.join(sections)}")
    missed = 0
    with TemporaryDirectory() as scratch:
        for line in (line for name in names or sections for line in sections[name](Path(scratch))):
            print(
                f"{line.what:<36}{line.value:>9.4g} {line.target:<8}{'ok' if line.holds else 'MISSED':<7}{line.detail}",
                flush=True,
            )
            missed += not line.holds
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
