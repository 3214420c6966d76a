import json
import os
import re
import shutil

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.abcd import Tails, closure, core_losses
from doubleae_trigger.base.schemas import MAHALANOBIS, OR_OF_CUTS
from doubleae_trigger.cli._main import run as run_here
from doubleae_trigger.events import Variation, apply_variations, habits_of
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.project.datasets._sample import SAMPLE
from doubleae_trigger.review.gates import judge_project, require_clearance
from doubleae_trigger.review.measuring import _evaluation
from doubleae_trigger.studies._yardsticks import sic_at, supervised_sic
from tests.support import (
    REFERENCE,
    RELEASED_REFERENCE,
    check,
    copy_reference,
    edit_design,
    forget_origin,
    run,
    sample_particles,
    sample_words,
    tool,
    write_h5,
)

LOST_JETS = Variation("efficiency", "jet", 0.05)


def closure_on_the_test_split(efficiency, variations=()):
    """Return the reference's plain closure under these variations, at thresholds that are set without them."""
    core = load_trained(open_project(REFERENCE)).core
    words = sample_words(None, name="background_test")
    thresholds = Tails(core_losses(core, [words])).diagonal(efficiency)
    varied = apply_variations(words, core.form, habits_of(words, None, core.form), variations).words
    return closure(Tails(core_losses(core, [varied])).regions(thresholds)).ratio


@pytest.mark.slow
def test_the_reference_closes_within_15_per_cent_at_a_thousandth():
    assert closure_on_the_test_split(0.001) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_lost_jets_move_the_references_closure_by_under_a_tenth():
    assert closure_on_the_test_split(0.01, [LOST_JETS]) == pytest.approx(closure_on_the_test_split(0.01), rel=0.1)


@pytest.mark.slow
def test_the_reference_closes_and_keeps_its_sensitivity_on_the_test_split(tmp_path, whole_test_split):
    reference = copy_reference(tmp_path / "reference")
    result = dae.evaluate(reference)
    assert (result["verdict"], result["events"]["background"]) == ("pass", 1_000_000)
    points = {point["efficiency"]: point for point in result["firmware"]["diagonal_closure"]}
    for efficiency, allowed in {0.05: 0.1, 0.02: 0.1, 0.01: 0.1, 0.005: 0.1, 0.002: 0.15}.items():
        assert abs(points[efficiency]["ratio"] - 1) <= allowed, points[efficiency]  # the gate judges the corrected one
    assert {entry["status"] for entry in result["checks"]} == {"pass"}
    in_use = result["in_use"]
    assert all(0.5 < row["ratio"]["value"] < 2 for row in in_use["selections"]["at 1%"])
    at_1_percent = {row["name"]: row["closure"]["at 1%"]["ratio"]["value"] for row in in_use["variations"]}
    unchanged = at_1_percent.pop("unchanged")
    del at_1_percent[LOST_JETS.name]  # it has its own test
    assert list(at_1_percent.values()) == pytest.approx([unchanged] * 35, rel=0.1)
    kept = next(point for point in in_use["review"]["total"] if point["name"] == "working point")["signals"]
    assert all(kept[name]["firmware"]["value"] > 0.9 for name in HEAVY_SIGNALS)
    assert all(in_use["signals"][name]["hard_kept"]["value"] > 0.99 for name in ("wprime", "zprime"))
    sics = [in_use["signals"][name]["sic"] for name in SIGNALS]
    over_the_cuts = [each["firmware"]["value"] / each[OR_OF_CUTS]["value"] for each in sics]
    assert np.prod(over_the_cuts) ** 0.25 > 0.9
    assert min(over_the_cuts) > 0.7
    assert all(each["firmware"]["value"] > 0.6 * each[MAHALANOBIS]["value"] for each in sics)
    at_working_point = {row["name"]: row["closure"]["working point"]["ratio"]["value"] for row in in_use["variations"]}
    offsets = [ratio / at_working_point["unchanged"] for name, ratio in at_working_point.items() if "offset" in name]
    assert offsets == pytest.approx([1] * 4, abs=0.05)
    assert all(0.6 < row["ratio"]["value"] < 1.4 for row in in_use["selections"]["working point"] if row["ratio"])
    floating, firmware = (result[twin]["sic_at_1_percent"]["mean"]["value"] for twin in ("float", "firmware"))
    assert firmware >= 0.95 * floating
    assert all(auc["value"] > 0.75 for auc in result["firmware"]["signals"]["a4l"]["auc"])
    for pulls in result["pseudo_experiments"]["pulls"].values():
        assert abs(pulls["mean"]["value"]) < 0.1
        assert abs(pulls["width"]["value"] - 1) < 0.1
    predicted, observed = result["accepted_share"].values()
    assert abs(predicted["value"] - observed["value"]) < 3 * np.hypot(predicted["sigma"], observed["sigma"])
    folder = reference / "build/evaluation"
    assert len(list(folder.glob("*.pdf"))) == len(list(folder.glob("*.png"))) == 15
    assert json.loads((folder / "evaluation.json").read_text())["sample"] == "our own Pythia simulation, not ADC2021"
    assert (reference / "build/report.html").read_text().count("<img") == 18
    assert "two or more leptons" in (reference / "build/report.html").read_text()
    dae.calibrate(reference, efficiency=0.002)
    dae.report(reference)
    assert (reference / "build/report.html").read_text().count("<img") == 3
    assert "two or more leptons" not in (reference / "build/report.html").read_text()


@pytest.mark.slow
def test_the_stress_tests_find_what_was_wrong_with_the_released_reference(tmp_path, without_plots, capsys):
    project = shutil.copytree(RELEASED_REFERENCE, tmp_path / "released")
    edit_design(project, "tolerances", min_wild_share=0.95)
    assert (
        run_here(["evaluate", str(project), "--details", "--background", str(SAMPLE / "background_validation2.h5")])
        == 1
    )
    lines = {re.split(r"\s{2,}", line)[0]: line for line in capsys.readouterr().out.splitlines()}
    assert all("misses" in lines[row] for row in ("two or more jets", "no jet", "pile-up, 0.4 more jets"))
    assert (lines["closure"].split()[1], lines["wild-events"].split()[1]) == ("pass", "fail")
    with pytest.raises(dae.CheckFailed, match="wild-events failed"):
        require_clearance(judge_project(load_trained(open_project(project))), (), "")


def test_a_cut_on_tied_values_passes_its_ties_at_random():
    background, signal = np.repeat([1, 2, 3], [9000, 950, 50]), np.repeat([1, 2, 3], [10, 38, 52])
    assert sic_at(0.01, background, signal)["value"] == pytest.approx((52 + 38 * 50 / 950) / 100 / 0.1)
    assert sic_at(0.0005, background, signal) is None


def test_the_supervised_ceiling_learns_a_signal_and_not_its_own_noise():
    events = np.random.default_rng(0).normal(size=(22_000, 4))
    assert supervised_sic(0.01, events[:20_000], events[20_000:] + 5 * np.eye(4)[0])["value"] > 9
    assert supervised_sic(0.01, events[:20_000], events[20_000:])["value"] < 0.25


def test_correlated_losses_fail_the_closure_gate(small):
    edit_design(small, "tolerances", closure=0.025, closure_sigmas=2.5)
    report = dae.report(small)
    assert (report["verdict"], check(report, "closure")["status"]) == ("fail", "fail")


@pytest.mark.slow
def test_closure_says_when_events_are_too_few(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(_evaluation, "pseudo_experiments", lambda *_: {})
    result = dae.evaluate(reference, background=write_h5(tmp_path / "e.h5", sample_particles(2000, "background_test")))
    assert check(result, "closure")["status"] == "not-run"
    assert "too few events to tell" in check(result, "closure")["detail"]
    assert min(point["efficiency"] for point in result["firmware"]["diagonal_closure"]) == 0.005
    assert result["in_use"]["signals"]["wprime"]["sic"]["supervised"] is None
    assert (reference / "build/report.html").read_text().count("too few") > 20


def test_each_float_tolerance_can_fail_the_build(reference, without_plots):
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
