"""The tutorial and the notebook as a user meets them: from an installed wheel, outside the checkout."""

import json
import os
import re
import shlex
import sys
import zipfile

import pytest

from doubleae_trigger.design import Design, Inputs, Network, Simulation, Training, design_text
from doubleae_trigger.events import ADC2021
from tests.manual import blocks
from tests.support import NO_PHYSICS_GATES, ROOT, check, edit_design, figures, run

pytestmark = pytest.mark.slow

GATES = ("csim", "float-agreement", "closure", "rtl-sim", "timing", "budget")
# The default budget, with a network and a training that take seconds.
_KEPT = ("met", "electron1", "electron2", "electron3", "muon1", "muon2", "muon3", "jet1", "jet2", "jet3")
QUICK = Design(
    inputs=Inputs(fraction_bits=4, drop=tuple(n for n in ADC2021.input_names if n.removesuffix("_pt") not in _KEPT)),
    network=Network(hidden=(), latent=3, weight_bits=(7,), activation_bits=(8,), sparsity=(0.0,), error_bits=7),
    training=Training(batch=3000, float_steps=800, quantized_steps=450),
    simulation=Simulation(events=1000),
    tolerances=NO_PHYSICS_GATES,
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    built = run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    wheel = next(folder.glob("*.whl"))
    assert wheel.stat().st_size < 35e6
    with zipfile.ZipFile(wheel) as contents:
        assert not [name for name in contents.namelist() if "/build/" in name or name.startswith("tests")]
    options = "--no-deps", "--no-index", "--no-compile", "--target", folder / "site"
    installed = run(sys.executable, "-m", "pip", "install", *options, wheel)
    assert installed.returncode == 0, installed.stderr
    return folder / "site"


class User:
    def __init__(self, site, folder):
        self.site, self.folder = site, folder
        shipped = self.python("from doubleae_trigger.base import shipped_path; print(shipped_path('vivado_scripts'))")
        assert shipped.startswith(str(site))

    def _run(self, *command):
        result = run(*command, cwd=self.folder, env={**os.environ, "PYTHONPATH": str(self.site)})
        assert result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
        return result.stdout

    def python(self, script):
        return self._run(sys.executable, "-c", script)

    def types(self, line):
        program, *arguments = shlex.split(line, comments=True)
        if program == "python":
            return self._run(sys.executable, *arguments)
        without_amd = ["--no-vendor"] * (arguments[0] in ("cosim", "synth"))
        return self._run(self.site / "bin" / program, *arguments, *without_amd)

    def follows(self, page):
        """Run a guide's commands and examples, in their order."""
        for language, block in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            if language == "sh":
                for line in block.splitlines():
                    self.types(line)
            elif "device." not in block:  # That one needs a board, and test_uhal.py gives it one.
                self.python(block)

    def report(self, project):
        return json.loads((self.folder / project / "build/report.json").read_text())


@pytest.fixture
def user(site, tmp_path):
    return User(site, tmp_path)


def test_the_tutorial_and_the_guides_run_from_a_file_to_a_handoff(user):
    """This is a test of the commands, so its design has tolerances that any fit meets.

    At the default ones a sound training fails a gate now and then, and each processor gives another fit. The gates
    still run here, and must find events enough to pass. test_physics.py holds the shipped weights to the
    default tolerances.
    """
    lines = iter(line for block in blocks("docs/tutorial.md", "sh")[:-1] for line in block.splitlines())
    user.types(next(lines))
    user.python(*blocks("docs/tutorial.md", "python"))
    for line in lines:
        if line.startswith("doubleae train"):  # after the reader's edit of the design
            (user.folder / "my_trigger/design.toml").write_text(design_text(QUICK))
        user.types(line)
    assert len(list(user.folder.glob("delivery/*.tar.gz"))) == 1
    assert all((user.folder / name).exists() for name in ("scores.h5", "my_trigger/build/hls/scripts/csynth.tcl"))
    # This is also the test of the real Yosys, on a small design.
    report = user.report("my_trigger")
    mapped = figures(report, "yosys")
    assert (500 < mapped["lut"] < 5000, mapped["ff"] > 4 * 40, mapped["dsp"], mapped["bram"]) == (True, True, 0, 0)
    assert {check(report, name)["status"] for name in GATES} == {"pass"}
    assert report["loosened_tolerances"]["closure"] == QUICK.tolerances.closure
    for guide in ("review", "amd-tools", "integration", "search", "operation"):
        user.follows(f"docs/{guide}.md")
    assert all((user.folder / name).exists() for name in ("capture.txt", "lepton.png", "workspace.json", "fill.png"))


def test_the_tutorial_runs_for_the_cms_l1_preset(user):
    init, *lines = blocks("docs/tutorial.md", "sh")[-1].splitlines()
    user.types(init)
    edit_design(user.folder / "my_l1", "simulation", events=100)
    printed = [user.types(line) for line in lines]
    for crossings in user.folder.glob("crossings*.h5"):
        crossings.unlink()
    assert {check(user.report("my_l1"), name)["status"] for name in ("csim", "closure", "float-agreement")} == {"pass"}
    assert "predicted" in printed[-1]


def test_the_notebook_finds_its_signal_and_none_in_background(user):
    found = "[quiet, mixed, quiet_limit, len(hidden), other]"
    printed = user.python(f"{(ROOT / 'examples/search.py').read_text()}\nimport json\nprint(json.dumps({found}))")
    quiet, mixed, quiet_limit, hidden, other = json.loads(printed.splitlines()[-1])
    assert quiet["global_significance"] < 2
    assert mixed["global_significance"] > 5
    assert other["quoted"]["significance"] is None
    assert quiet_limit < hidden
