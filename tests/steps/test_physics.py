import json
import os
import re

import numpy as np

import doubleae_trigger as dae
from doubleae_trigger.steps import _evaluate
from tests.support import check, edit_design, forget_origin, run, sample_particles, tool, write_h5


def test_the_reference_closes_and_keeps_its_sensitivity_on_the_test_split(reference):
    result = dae.evaluate(reference)
    assert (result["verdict"], result["events"]["background"]) == ("pass", 400_000)
    points = {point["efficiency"]: point for point in result["firmware"]["diagonal_closure"]}
    for efficiency in (0.05, 0.02, 0.01, 0.005, 0.002, 0.001):
        assert abs(points[efficiency]["ratio"] - 1) <= max(0.025, 2.5 * points[efficiency]["sigma"]), points[efficiency]
    assert 0.0001 in points
    floating, firmware = (result[twin]["sic_at_1_percent"]["mean"]["value"] for twin in ("float", "firmware"))
    assert firmware >= 0.95 * floating
    assert all(auc["value"] > 0.8 for auc in result["firmware"]["signals"]["a4l"]["auc"])
    for pulls in result["pseudo_experiments"]["pulls"].values():
        assert abs(pulls["mean"]["value"]) < 0.1
        assert abs(pulls["width"]["value"] - 1) < 0.1
    predicted, observed = result["accepted_share"].values()
    assert abs(predicted["value"] - observed["value"]) < 3 * np.hypot(predicted["sigma"], observed["sigma"])
    folder = reference / "build/evaluation"
    assert len(list(folder.glob("*.pdf"))) == len(list(folder.glob("*.png"))) == 10
    assert json.loads((folder / "evaluation.json").read_text())["sample"] == "our own Pythia simulation, not ADC2021"
    assert (reference / "build/report.html").read_text().count("<img") == 12
    dae.calibrate(reference, efficiency=0.002)
    dae.report(reference)
    assert (reference / "build/report.html").read_text().count("<img") == 2


def test_correlated_losses_fail_the_closure_gate(small):
    edit_design(small, "tolerances", closure=0.025, closure_sigmas=2.5)
    report = dae.report(small)
    assert (report["verdict"], check(report, "closure")["status"]) == ("fail", "fail")


def test_closure_says_when_events_are_too_few(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(_evaluate, "write_study_plots", lambda *_: [])
    monkeypatch.setattr(_evaluate, "pseudo_experiments", lambda *_: {})
    result = dae.evaluate(reference, background=write_h5(tmp_path / "e.h5", sample_particles(2000, "background_test")))
    assert check(result, "closure")["status"] == "not-run"
    assert "too few events to tell" in check(result, "closure")["detail"]
    assert min(point["efficiency"] for point in result["firmware"]["diagonal_closure"]) == 0.005


def test_each_float_tolerance_can_fail_the_build(reference):
    assert check(dae.report(reference), "float-agreement")["status"] == "pass"
    strict = {"min_loss_correlation": 0.9999, "min_sic_ratio": 2.0}
    edit_design(reference, "tolerances", **strict)
    failed = check(dae.report(reference), "float-agreement")
    assert (failed["status"], re.findall(r"tolerances\.(\w+)", failed["detail"])) == ("fail", list(strict))


def test_the_page_is_self_contained_escapes_text_and_renders_in_a_browser(small, tmp_path):
    browser = tool("chromium")
    core = json.loads((small / "core.json").read_text())
    core["trained_with"]["background"] = [{"path": "<img src=x>.h5", "events": 1, "words_sha256": ""}]
    (small / "core.json").write_text(json.dumps(core))
    forget_origin(small)
    dae.report(small)
    page = small / "build/report.html"
    assert not re.search(r"<script|<link|<img src=x|https?://", page.read_text())
    offline = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", *(f"--disable-{feature}" for feature in offline)]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it refuses to start as root otherwise
    shown = run(browser, *flags, f"--user-data-dir={tmp_path}/profile", "--dump-dom", page.as_uri(), timeout=120).stdout
    assert "No check has run" in shown
    assert "&lt;img src=x&gt;.h5" in shown
