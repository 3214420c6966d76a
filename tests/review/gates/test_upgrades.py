"""Verdicts rest on the generated firmware, and outlive a change of the package that leaves it as it was."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import PACKAGE, Check, digest
from doubleae_trigger.review.gates._gate import Gate
from tests.firmware.tools import reports
from tests.separable import make_separable
from tests.support import ROOT, check, doubleae, read_words

pytestmark = pytest.mark.xdist_group("gates")


def import_timing(project, slack):
    Path("vendor").mkdir(exist_ok=True)
    Path("vendor/timing.rpt").write_text(reports.timing(whs=slack))
    return dae.report(project, vendor="vendor")


def statuses(report):
    return {name: check(report, name)["status"] for name in ("csim", "timing")}


@pytest.mark.slow
def test_comments_in_the_package_change_no_verdict(separable, tmp_path):
    import_timing(separable, -0.267)
    copy = shutil.copytree(PACKAGE, tmp_path / "site/doubleae_trigger", ignore=shutil.ignore_patterns("_pools"))
    shutil.copytree(ROOT / "vivado_scripts", copy.parent / "vivado_scripts")
    comments = {"model/_frozen.py": "#", "firmware/hls/_project.py": "#", "firmware/hls/templates/core.cpp.j2": "//"}
    for name, mark in comments.items():
        with (copy / name).open("a") as source:
            source.write(f"{mark} a remark\n")
    result = doubleae("report", separable, "--json", env={**os.environ, "PYTHONPATH": str(copy.parent)})
    assert statuses(json.loads(result.stdout)) == {"csim": "pass", "timing": "fail"}, result.stderr


def upgrade(monkeypatch, added_line):
    """As a release does whose HLS has one more line."""
    from doubleae_trigger.firmware.hls import _project as _hls

    render = _hls.render
    monkeypatch.setattr("doubleae_trigger.project._cache._code_digest", lambda: added_line)
    monkeypatch.setattr(
        _hls, "render", lambda file, **values: render(file, **values) + (added_line if "core.cpp" in file else "")
    )


@pytest.mark.parametrize(
    ("added_line", "expected"),
    [
        ("/* a remark */\n", {"csim": "pass", "timing": "fail"}),
        ("#pragma HLS inline\n", {"csim": "not-run", "timing": "not-run"}),
    ],
)
def test_a_verdict_lapses_only_with_the_generated_code(separable, monkeypatch, added_line, expected):
    import_timing(separable, -0.267)
    upgrade(monkeypatch, added_line)
    report = dae.report(separable)
    assert statuses(report) == expected
    assert len(report["earlier_failures"]) == (expected["timing"] != "fail")


def store_as_format_1(project, generator):
    records = json.loads((project / "evidence.json").read_text())["records"]
    for record in records:
        if record["made_from"].pop("hls", None):
            record["made_from"]["generator"] = generator
    (project / "evidence.json").write_text(json.dumps({"format": 1, "sha256": digest(records), "records": records}))


def test_a_failure_of_an_unknown_generator_stays_until_its_check_runs_again(separable):
    import_timing(separable, -0.267)
    store_as_format_1(separable, "unknown")
    timing = check(dae.report(separable), "timing")
    assert timing["status"] == "fail"
    assert "not known whether this is of today's firmware" in timing["detail"]
    assert check(import_timing(separable, 0.1), "timing")["status"] == "pass"


def test_a_pass_of_an_unknown_generator_passes_nothing(separable):
    import_timing(separable, 0.1)
    store_as_format_1(separable, "unknown")
    shutil.rmtree(separable / "build")
    assert statuses(dae.report(separable)) == {"csim": "not-run", "timing": "not-run"}


def test_a_build_of_an_unknown_generator_is_stale_and_its_reports_pass_nothing(separable):
    store_as_format_1(separable, "unknown")
    (record,) = (each for each in dae.report(separable)["evidence"] if each["stage"] == "csim")
    entry = json.loads((path := separable / "build/stages/csim.json").read_text())
    path.write_text(
        json.dumps({"format": 1, "key": "", "request": "", "files": entry["files"], "result": record["id"]})
    )
    with pytest.raises(dae.CheckFailed, match="csim are stale"):
        dae.handoff(separable, "out")
    (separable / "build/hls/timing.rpt").write_text(reports.timing())
    assert check(dae.report(separable, vendor=separable / "build/hls"), "timing")["status"] == "not-run"


def test_a_failure_stands_while_todays_firmware_cannot_be_generated(separable, other_model):
    import_timing(separable, -0.267)
    shutil.copy(other_model, separable / "model.h5")
    shutil.rmtree(separable / "build")
    assert check(dae.report(separable), "timing")["status"] == "fail"


@pytest.fixture
def other_model(tmp_path):
    """The model of another core of the same design."""
    return make_separable(tmp_path / "other/project", offset=0.5) / "model.h5"


class CountingMet:
    def __init__(self, design):
        self.events = 0

    def add(self, batch):
        self.events += int((batch.selected_events.features.met > 100).sum())

    def record_values(self):
        return {"high_met": self.events}


def test_a_new_gate_needs_one_line_in_the_table(separable, monkeypatch):
    from doubleae_trigger.review.gates import _table

    def judge(measured, design):
        return Check("high-met", "fail", f"{measured['high_met']} events")

    monkeypatch.setattr(_table, "GATES", (*_table.GATES, Gate("high-met", "count", judge, counter=CountingMet)))
    expected = (read_words("train.npy")[np.isin(np.arange(20_000) % 10, (1, 6)), 0, 0] > 200).sum()
    with pytest.raises(dae.CheckFailed, match=rf"high-met failed \({expected} events; on train\.npy"):
        dae.handoff(separable, "out")
    assert check(dae.handoff(separable, "out", override="high-met", reason="a trial"), "high-met")["status"] == "fail"
    assert check(dae.calibrate(separable), "high-met")["status"] == "fail"
