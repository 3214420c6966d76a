"""Benchmarks of DisCo and of training."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import doubleae_trigger
from doubleae_trigger.design import design_text
from doubleae_trigger.project import DESIGN, PAPER, open_project
from scripts.benchmarks.baselines import quadratic_disco
from scripts.benchmarks.measuring import (
    ADC2021_EVENTS,
    REFERENCE,
    Cost,
    Line,
    alone,
    at_least,
    at_most,
    command,
    events_file,
    interleaved,
    peak_mb,
    reference_events,
    timed,
    warm,
)

_FEW_EVENTS = 15_000


def _losses(n: int) -> Any:
    return np.random.default_rng(0).exponential(size=(2, n)).astype(np.float32)


def _our_disco(n: int) -> Cost:
    """Its memory is what the call adds to a process that has loaded Numba."""
    from doubleae_trigger.training.objective import distance_correlation_squared

    distance_correlation_squared(_losses(100))
    losses, before = _losses(n), peak_mb()
    (cost,) = warm(partial(distance_correlation_squared, losses))
    return Cost(cost.seconds, cost.peak_mb - before)


def _quadratic_gradient() -> Any:
    from doubleae_trigger.model import tf

    def gradient(losses: Any) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(losses)
            value = quadratic_disco(losses)
        return tape.gradient(value, losses)

    return tf.function(gradient, autograph=False)


def _their_disco(n: int) -> Cost:
    gradient, losses = _quadratic_gradient(), _losses(n)
    gradient(losses).numpy()
    return timed(lambda: gradient(losses).numpy())


def disco(_: Path) -> Iterator[Line]:
    ours, theirs = interleaved(partial(alone, _our_disco, 10_000), partial(alone, _their_disco, 10_000))
    large = alone(_our_disco, 1_000_000)
    yield at_least("DisCo at 10,000, times faster", theirs.seconds / ours.seconds, 150, f"{ours}; n x n {theirs}")
    yield at_most("DisCo at 1,000,000, MB", large.peak_mb, 200, str(large))


def _paper_step(quadratic: bool) -> Cost:
    from doubleae_trigger.model import tf
    from doubleae_trigger.training._recipe import Recipe
    from doubleae_trigger.training._stepper import Stepper

    words = reference_events(30_000)[1]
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
            usual(batch.inputs).numpy()
            return timed(lambda: usual(batch.inputs).numpy())
        return warm(partial(stepper.step, batch, 0))[0]


def step(_: Path) -> Iterator[Line]:
    ours, theirs = interleaved(partial(alone, _paper_step, False), partial(alone, _paper_step, True))
    yield at_least("paper preset's step, times faster", theirs.seconds / ours.seconds, 10, f"{ours}; n x n {theirs}")


def _train(project: Path, path: Path) -> Cost:
    return timed(lambda: doubleae_trigger.train(project, background=path))


def train(folder: Path) -> Iterator[Line]:
    """Memory does not grow with the steps, so few are taken."""
    design = open_project(REFERENCE).design
    (project := folder / "project").mkdir()
    short = replace(design, training=replace(design.training, float_steps=200, quantized_steps=100))
    (project / DESIGN).write_text(design_text(short))
    cost = alone(_train, project, events_file(folder, ADC2021_EVENTS))
    yield at_most("train on 13.5 million, MB", cost.peak_mb, 6000, f"{cost}, 400 steps")


def train_few(folder: Path) -> Iterator[Line]:
    """The whole command with the reference's design, from a cold start."""
    trained, words = reference_events(_FEW_EVENTS)
    np.save(path := folder / "few.npy", trained.design.words.kinematics(words))

    def training() -> Cost:
        with TemporaryDirectory(dir=folder) as project:
            doubleae_trigger.init(project)
            return timed(lambda: command("train", project, "--background", path))

    (cost,) = interleaved(training)
    yield at_most(f"train on {_FEW_EVENTS:,} events, s", cost.seconds, 60)
