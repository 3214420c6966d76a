"""Times DisCo and training, and measures their memory."""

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
    at_least,
    at_most,
    command,
    events_file,
    in_new_process,
    medians_in_turn,
    peak_mb,
    reference_events,
    time_after_warm_up,
    time_call,
)

_FEW_EVENTS = 15_000


def _losses(n: int) -> Any:
    return np.random.default_rng(0).exponential(size=(2, n)).astype(np.float32)


def _our_disco(n: int) -> Cost:
    """Time our DisCo on `n` events. Its memory is what the call adds to a process that has loaded Numba."""
    from doubleae_trigger.training.objective import distance_correlation_squared

    distance_correlation_squared(_losses(100))
    losses, before = _losses(n), peak_mb()
    (cost,) = time_after_warm_up(partial(distance_correlation_squared, losses))
    return Cost(cost.seconds, cost.peak_mb - before)


def _quadratic_gradient() -> Any:
    """Return a TensorFlow function that gives the gradient of the n x n DisCo."""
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
    return time_call(lambda: gradient(losses).numpy())


def disco(_: Path) -> Iterator[Line]:
    """Compare our DisCo with the n x n one, and measure its memory on a million events."""
    ours, theirs = medians_in_turn(
        partial(in_new_process, _our_disco, 10_000), partial(in_new_process, _their_disco, 10_000)
    )
    large = in_new_process(_our_disco, 1_000_000)
    yield at_least("DisCo at 10,000, times faster", theirs.seconds / ours.seconds, 150, f"{ours}; n x n {theirs}")
    yield at_most("DisCo at 1,000,000, MB", large.peak_mb, 200, str(large))


def _paper_step(quadratic: bool) -> Cost:
    """Time one training step of the paper preset, with our DisCo or with the `quadratic` one."""
    from doubleae_trigger.model import tf
    from doubleae_trigger.training._recipe import Recipe
    from doubleae_trigger.training._stepper import Stepper

    words = reference_events(30_000)[1]
    recipe = Recipe(PAPER, words, words)
    stepper, batch = (
        Stepper(recipe.initial_networks([0, 1]), recipe.phase("step", 1), recipe.preprocessing),
        recipe.batches.draw_batch(0, 0),
    )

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
            return time_call(lambda: usual(batch.inputs).numpy())
        return time_after_warm_up(partial(stepper.step, batch, 0))[0]


def step(_: Path) -> Iterator[Line]:
    ours, theirs = medians_in_turn(
        partial(in_new_process, _paper_step, False), partial(in_new_process, _paper_step, True)
    )
    yield at_least("paper preset's step, times faster", theirs.seconds / ours.seconds, 10, f"{ours}; n x n {theirs}")


def _train(project: Path, path: Path) -> Cost:
    return time_call(lambda: doubleae_trigger.train(project, background=path))


def train(folder: Path) -> Iterator[Line]:
    """Measure the memory of a training on ADC2021's number of events. It takes few steps, which add no memory."""
    design = open_project(REFERENCE).design
    project = folder / "project"
    project.mkdir()
    short = replace(design, training=replace(design.training, float_steps=200, quantized_steps=100))
    (project / DESIGN).write_text(design_text(short))
    cost = in_new_process(_train, project, events_file(folder, ADC2021_EVENTS))
    yield at_most("train on 13.5 million, MB", cost.peak_mb, 6000, f"{cost}, 400 steps")


def train_few(folder: Path) -> Iterator[Line]:
    """Time the whole `train` command on few events, with the design of the `reference` preset, from a cold start."""
    trained, words = reference_events(_FEW_EVENTS)
    path = folder / "few.npy"
    np.save(path, trained.design.words.kinematics(words))

    def training() -> Cost:
        with TemporaryDirectory(dir=folder) as project:
            doubleae_trigger.init(project)
            return time_call(lambda: command("train", project, "--background", path))

    (cost,) = medians_in_turn(training)
    yield at_most(f"train on {_FEW_EVENTS:,} events, s", cost.seconds, 60)
