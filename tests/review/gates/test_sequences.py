"""Random sequences of commands and edits, against a model of what must stand.

The model knows nothing of evidence.json. It remembers which checks failed for which core, thresholds
and clock, and counts every figure again from `score`.
"""

import json
import re
import shutil
from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
import pytest
from scipy.stats import fisher_exact

import doubleae_trigger as dae
from doubleae_trigger.base import Check, Findings, digest
from doubleae_trigger.project import Evidence, _evidence, firmware_inputs
from doubleae_trigger.project.datasets import _rates
from tests.firmware.tools import reports
from tests.separable import edit_registers, make_separable, stored_registers
from tests.support import archived, check, edit_design, figures, read_h5, smaller_split

pytestmark = pytest.mark.xdist_group("gates")
FILES = ("train.npy", "good.npy", "bad.npy")
STEPS = 60


@pytest.fixture(scope="module")
@smaller_split()
def cores(_separable, tmp_path_factory):
    """Two projects with different cores, each after its C simulation."""
    other = make_separable(tmp_path_factory.mktemp("other") / "project", offset=0.5)
    assert dae.hls(other)["verdict"] == "pass"
    return _separable / "project", other


class Machine:
    def __init__(self, project, cores, seed):
        self.project, self.cores, self.random = project, cores, Random(seed)
        self.events = {name: np.load(name) for name in FILES}
        self.core = self.model = 0
        self.clock_mhz, self.data = 200.0, "train.npy"
        self.closures = {}  # by core, thresholds and file, and whether the file was split
        self.unchecked = set()
        self.hold_slack = {}  # by core and clock
        self.log, self.outcomes = [], Counter()
        self.measured(self.data)

    @property
    def thresholds(self):
        return tuple(stored_registers(self.project)[f"threshold{i}"] for i in (1, 2))

    def counts(self, name, rows):
        np.save("counted.npy", self.events[name][rows])
        dae.score(self.project, "counted.npy", "counted.h5")
        return np.bincount(read_h5("counted.h5")["region"], minlength=4)

    def held_out(self, name):
        if name == "train.npy":
            return np.isin(np.arange(20_000) % 10, (1, 6))
        return slice(1, None, 2) if name == self.data else slice(None)

    def measured(self, name):
        n0, n1, n2, n3 = self.counts(name, self.held_out(name))
        predicted = n1 * n2 / n0
        sigma = np.sqrt(1 / predicted + 1 / n0 + 1 / n1 + 1 / n2)
        if 2.5 * sigma <= 0.3:
            state = "fail" if abs(n3 / predicted - 1) > 2.5 * sigma else "pass"
        else:
            chance = min(fisher_exact([[n0, n1], [n2, n3]], side).pvalue for side in ("less", "greater"))
            state = "fail" if chance < 0.0062 else "not-run"
        key = self.core, self.thresholds, name, name in (self.data, "train.npy")
        if not Path("train.npy").exists():  # nobody can then tell that the events are held out
            state = "not-run" if state == "pass" else state
            if key in self.closures and key not in self.unchecked:
                key = (*key, "unchecked")
            self.unchecked.add(key)
        else:
            self.unchecked.discard(key)
        self.closures[key] = state

    @property
    def own(self):
        return self.core, self.thresholds, self.data, True

    def reviewed(self):
        """Every report measures closure, where it has not been and the events are there."""
        if (self.own not in self.closures or self.own in self.unchecked) and Path(self.data).exists():
            self.measured(self.data)

    def standing_failures(self):
        failures = [
            key for key, state in self.closures.items() if (*key[:2], state) == (self.core, self.thresholds, "fail")
        ]
        return failures + ["hold"] * (self.hold_slack.get((self.core, self.clock_mhz), 0) < 0)

    def attempt(self, name, command):
        try:
            command()
        except dae.InputError:
            assert not Path(name).exists() or self.model != self.core
            return False
        return True

    def calibrate(self):
        name, efficiency = self.random.choice([*FILES, "good.npy"]), self.random.choice([0.05, 0.1])
        if self.attempt(name, lambda: dae.calibrate(self.project, background=name, efficiency=efficiency)):
            self.data = name
            self.measured(name)
        return name, efficiency

    def edit_threshold(self):
        step = self.random.choice([-700, 700])
        edit_registers(self.project, threshold1=self.thresholds[0] + step)
        return step

    def edit_prescales(self):
        edit_registers(self.project, prescales=[self.random.randrange(100, 2000), 300, 300, 100])

    def edit_clock(self):
        self.clock_mhz = 160.0 if self.clock_mhz == 200 and self.random.random() < 0.4 else 200.0
        edit_design(self.project, "firmware", clock_mhz=self.clock_mhz)
        return self.clock_mhz

    def edit_tolerance(self):
        edit_design(self.project, "tolerances", max_auc_loss=self.random.uniform(0.03, 0.05))

    def swap_model(self):
        self.model = self.core if self.model != self.core or self.random.random() < 0.5 else 1 - self.core
        shutil.copy(self.cores[self.model] / "model.h5", self.project)
        return self.model

    def swap_core(self):
        """As a new training does."""
        self.core = self.model = 1 - self.core
        for name in ("model.h5", "core.json", "registers.json"):
            shutil.copy(self.cores[self.core] / name, self.project)
        self.data = "train.npy"
        return self.core

    def move_file(self):
        gone = [name for name in FILES if not Path(name).exists()]
        name = self.random.choice(gone or FILES)
        shutil.move(*((f"away-{name}", name) if gone else (name, f"away-{name}")))
        return name

    def remove_build(self):
        shutil.rmtree(self.project / "build", ignore_errors=True)

    def evaluate(self):
        name = self.random.choice(FILES)
        if self.attempt(name, lambda: dae.evaluate(self.project, background=name)):
            self.measured(name)
            self.reviewed()
        return name

    def import_timing(self):
        slack = self.random.choice([-1, 1, 1]) * (len(self.log) + 1) / 1000
        Path("vendor").mkdir(exist_ok=True)
        Path("vendor/timing.rpt").write_text(reports.timing(whs=slack, period_ns=1000 / self.clock_mhz))
        dae.report(self.project, vendor="vendor")
        self.hold_slack[self.core, self.clock_mhz] = slack
        self.reviewed()
        return slack

    def report(self):
        verdict = self.random.choice([dae.report, dae.hls])(self.project)["verdict"]
        self.reviewed()
        assert (verdict == "fail") == bool(self.standing_failures() or self.model != self.core), "a failure was lost"

    def handoff(self):
        try:
            result = dae.handoff(self.project, "out")
        except dae.CheckFailed as error:
            if "are stale" not in str(error):  # a stale build stops it before any review
                self.reviewed()
                assert self.standing_failures() or self.model != self.core or self.own not in self.closures
            self.outcomes["blocked"] += 1
            return str(error)
        self.reviewed()
        assert not self.standing_failures(), "a failure was lost"
        assert self.model == self.core
        self.check_figures(result)
        self.outcomes["passed"] += 1
        return "passed"

    def check_figures(self, result):
        report, registers = json.loads(archived(result, "report.json")), stored_registers(self.project)
        assert report["registers"] == registers
        assert figures(report, "vivado").get("whs_ns") == self.hold_slack.get((self.core, self.clock_mhz))
        assert f"at {self.clock_mhz:g} MHz" in archived(result, "interface.md")
        closure = check(report, "closure")
        assert closure["status"] == self.closures.get(self.own, "not-run")
        if closure["status"] == "pass":
            observed = self.counts(self.data, self.held_out(self.data))[3]
            assert closure["detail"].startswith(f"the signal region has {observed} events")
        counts = self.counts(self.data, slice(8, None, 10) if self.data == "train.npy" else slice(None, None, 2))
        rate_hz = 1e5 * sum(100 * counts / registers["prescales"]) / counts.sum()
        stated = re.search(r"calibrated \| (\S+)", archived(result, "registers/rates.md"))[1]
        assert stated == f"{rate_hz:.4g}" or (stated == "not" and not Path(self.data).exists()), "a stale rate"

    def run(self, steps):
        weights = {
            self.calibrate: 4,
            self.edit_threshold: 2,
            self.edit_prescales: 1,
            self.edit_clock: 1,
            self.edit_tolerance: 1,
            self.swap_model: 1,
            self.swap_core: 1,
            self.move_file: 2,
            self.remove_build: 2,
            self.evaluate: 2,
            self.import_timing: 2,
            self.report: 4,
            self.handoff: 7,
        }
        for step in self.random.choices(list(weights), list(weights.values()), k=steps):
            print(step.__name__, end=" ")  # pytest shows the sequence of a failing test
            self.log.append(step())
            print(self.log[-1])


@pytest.fixture
def machine(separable, cores, monkeypatch):
    """The C simulation has its own tests and takes ten seconds, so here it copies the passing run of its core."""

    def simulated(trained, _):
        source = next(c for c in cores if (c / "core.json").read_bytes() == (trained.folder / "core.json").read_bytes())
        shutil.rmtree(trained.build / "hls", ignore_errors=True)
        folder = shutil.copytree(source / "build/hls", trained.build / "hls", ignore=shutil.ignore_patterns("obj"))
        return Findings((Check("csim", "pass"),)), [folder / "vectors.hex"]

    # So has the hash of the generated HLS, which would take a conversion after each removal of build/.
    monkeypatch.setitem(_evidence._TODAY, "hls", lambda trained: digest(firmware_inputs(trained)))

    monkeypatch.setattr("doubleae_trigger.review.measuring._csim._write_and_simulate", simulated)
    return lambda seed: Machine(separable, cores, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_handoff_passes_beside_a_standing_failure_or_a_stale_figure(machine, seed):
    (ran := machine(seed)).run(STEPS)
    assert min(ran.outcomes["passed"], ran.outcomes["blocked"]) > 0


def forget_all_but_the_newest(monkeypatch):
    add = Evidence.add

    def forgetting(self, record):
        self.records = [
            other for other in self.records if other.stage != record.stage or other.made_from != record.made_from
        ]
        return add(self, record)

    monkeypatch.setattr(Evidence, "add", forgetting)


def trust_the_stored_counts(monkeypatch):
    monkeypatch.setattr(_rates, "shipped_calibration", lambda trained, _=None: trained.calibration)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "message"), [(forget_all_but_the_newest, "a failure was lost"), (trust_the_stored_counts, "a stale rate")]
)
def test_the_sequences_find_a_planted_fault(machine, monkeypatch, plant, message):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=message):
        machine(0).run(5 * STEPS)
