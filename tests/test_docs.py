import json
import re
import shlex

import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.design._design import Design
from doubleae_trigger.design._file import design_text
from doubleae_trigger.design._sections import Inputs, Network, Simulation, Training
from doubleae_trigger.events._adc2021 import ADC2021
from doubleae_trigger.steps import _vendor
from scripts.make_reference_docs import PAGES
from tests.support import ROOT, changed, check, figures, sample_particles, write_h5


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


GATES = ("csim", "float-agreement", "closure", "rtl-sim", "timing", "budget")
# The default tolerances and budget, with a network and a training that take seconds.
_KEPT = ("met", "electron1", "electron2", "electron3", "muon1", "muon2", "muon3", "jet1", "jet2", "jet3")
QUICK = Design(
    inputs=Inputs(fraction_bits=4, drop=tuple(n for n in ADC2021.input_names if n.removesuffix("_pt") not in _KEPT)),
    network=Network(hidden=(), latent=3, weight_bits=(7,), activation_bits=(8,), sparsity=(0.0,), error_bits=7),
    training=Training(batch=3000, float_steps=800, quantized_steps=450),
    simulation=Simulation(events=1000),
)


def train_until_the_physics_passes(project, arguments):
    """A sound training fails a gate now and then, and another processor gives another fit. So, as the
    tutorial says, try the next seed."""
    for seed in (1, 2, 3):
        (project / "design.toml").write_text(design_text(changed(QUICK, "training", seed=seed)))
        assert run(arguments[0]) == run(arguments[1]) == 0
        if {check(dae.report(project), name)["status"] for name in ("closure", "float-agreement")} == {"pass"}:
            return


@pytest.mark.slow
def test_the_tutorial_runs_from_a_file_to_a_handoff(tmp_path, monkeypatch):
    monkeypatch.setattr(_vendor, "find_vitis", lambda: None)
    monkeypatch.chdir(tmp_path)
    write_h5(tmp_path / "my_events.h5", sample_particles(150_000))
    write_h5(tmp_path / "my_run.h5", sample_particles(20_000, "background_test"))
    lines = [line for block in blocks("docs/tutorial.md", "sh") for line in block.splitlines()]
    assert all(line.startswith("doubleae ") for line in lines)
    commands = iter(shlex.split(line, comments=True)[1:] for line in lines)
    for arguments in commands:
        if arguments[0] == "train":  # and calibrate, after the reader's edit of the design
            train_until_the_physics_passes(tmp_path / "my_trigger", [arguments, next(commands)])
        else:
            assert run(arguments) == 0, arguments
    assert len(list(tmp_path.glob("delivery/*.tar.gz"))) == 1
    # This is also the test of the real Yosys, on a small design.
    report = json.loads((tmp_path / "my_trigger/build/report.json").read_text())
    mapped = figures(report, "yosys")
    assert (500 < mapped["lut"] < 5000, mapped["ff"] > 4 * 40, mapped["dsp"], mapped["bram"]) == (True, True, 0, 0)
    assert {check(report, name)["status"] for name in GATES} == {"pass"}
    assert report["loosened_tolerances"] == {}


def test_the_api_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_h5(tmp_path / "events.h5", sample_particles(20_000))
    (example,) = blocks("docs/api.md", "python")
    exec(example)
    assert "predicted" in capsys.readouterr().out


def test_the_generated_references_are_current():
    for name, text in PAGES.items():
        assert (ROOT / "docs" / name).read_text() == text(), "run: python -m scripts.make_reference_docs"


def test_every_link_leads_to_a_file():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
