"""Every public function describes its arguments and its result, and has an example that runs."""

import doctest
import inspect
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base.schemas import CURVES
from doubleae_trigger.model import load_core, load_model, save_model
from tests.latched import latched_rows, write_counts
from tests.separable import write_events

CLASSES = {"Decisions": dae.Decisions, "Trigger": dae.Trigger}
MEMBERS = {
    f"{owner}.{name}": member
    for owner, cls in CLASSES.items()
    for name, member in vars(cls).items()
    if not name.startswith("_")
}
PUBLIC = {name: getattr(dae, name) for name in dae.__all__} | MEMBERS
FUNCTIONS = [name for name, member in PUBLIC.items() if inspect.isfunction(member)]
SLOW = {
    "adopt",
    "cosim",
    "evaluate",
    "generate",
    "handoff",
    "hls",
    "plot_evaluation",
    "replay",
    "scan",
    "synth",
    "train",
    "Trigger.export_keras",
    "Trigger.hls4ml_model",
    "Trigger.qkeras_model",
}


def section(name, heading):
    """Return the indented text under a heading of a docstring, or "" if there is no such heading."""
    match = re.search(rf"^{heading}:\n((?:    .*\n|\n)+)", inspect.getdoc(PUBLIC[name]) + "\n", re.MULTILINE)
    return match[1] if match else ""


def write_links():
    np.save("few.npy", np.load("events.npy")[:20])
    dae.patterns("my_trigger", "few.npy", "links")
    shutil.copy("links/expected_emp_v2.txt", "capture.txt")  # This is what a faultless board would give.


def write_a_steady_run():
    point = json.loads(Path("my_trigger/registers.json").read_text())
    counts = np.array([point["calibration"]["region_events"]]) * 10
    accepted = (counts * 100 // point["registers"]["prescales"]).sum()
    write_counts(Path("counts.csv"), latched_rows([counts] * 8, accepted=[accepted] * 8))


def add_training_curves():
    path = Path("my_trigger/model.h5")
    core, _ = load_core(Path("my_trigger/core.json"))
    curves = {name: [1.0, 0.9] for name in CURVES} | {"step": [10, 20]}
    save_model(path, replace(load_model(path, core), history={"float": curves}))


# Each of these is made only for the examples that name it.
MAKERS = {
    "signal.npy": lambda: write_events("signal.npy", seed=3, n=1000, scale=3.0),
    "simulation.npy": lambda: write_events("simulation.npy", seed=4, scale=1.3),
    "counts.csv": write_a_steady_run,
    "links/": write_links,
    ".history": add_training_curves,
}


@pytest.fixture
def users_folder(separable, monkeypatch):
    """A working folder with the trained project my_trigger, and events.npy, which it has not seen."""
    separable.rename("my_trigger")
    Path("good.npy").rename("events.npy")
    # Each worker process of a scan would load TensorFlow again.
    monkeypatch.setattr(
        "doubleae_trigger.commands._scan.ordered_map", lambda function, items, **_: map(function, items)
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_opens_with_a_sentence(name):
    assert re.fullmatch(r"[A-Z].*\.", inspect.getdoc(PUBLIC[name]).splitlines()[0])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_its_result(name):
    arguments = [argument for argument in inspect.signature(PUBLIC[name]).parameters if argument != "self"]
    assert re.findall(r"^    (\w+): \S", section(name, "Args"), re.MULTILINE) == arguments
    assert section(name, "Returns").strip()
    assert ">>> " in section(name, "Example")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name in SLOW else name for name in [*FUNCTIONS, *CLASSES]]
)
def test_the_example_runs(name, users_folder):
    text = section(name, "Example")
    for mention, make in MAKERS.items():
        if mention in text:
            make()
    example = doctest.DocTestParser().get_doctest(text, {"dae": dae, "np": np}, name, None, 0)
    failures = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=failures.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(failures)
