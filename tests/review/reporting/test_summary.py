"""What a reviewer reads first: the cards and the registers on the review page."""

import html
import json
import re

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import Figure
from doubleae_trigger.cli._main import run
from doubleae_trigger.design import Budget
from doubleae_trigger.review.gates import budget_rows
from doubleae_trigger.review.reporting import hertz
from doubleae_trigger.review.reporting._review_tables import ladder_summary
from doubleae_trigger.review.reporting._summary import cards
from doubleae_trigger.review.reporting._tables import ratio_text
from tests.separable import edit_registers, write_events
from tests.support import edit_design

HELD_OUT = np.isin(np.arange(40_000) % 10, (1, 6))  # of train.npy
WITHIN = {"latency_ns": 30, "ii": 1, "lut": 9000, "ff": 7000, "dsp": 0, "bram": 0}


def page(project):
    return html.unescape((project / "build/report.html").read_text())


def shown_cards(project):
    found = re.findall(r'<div class="card ([\w-]+)"><span>(\w+)</span>.*?<b>(.*?)</b>', page(project))
    return {title: (state, value) for state, title, value in found}


def rows_of(project, title):
    table = page(project).partition(f"<h3>{title}</h3>")[2].partition("</table>")[0]
    return [re.findall(r"<td.*?>(.*?)</td>", row) for row in table.split("<tr>")[2:]]


def test_the_page_opens_with_the_verdict_and_four_figures_of_todays_registers(by_flavour):
    result = dae.calibrate(by_flavour, rate_hz=20_000)
    dae.report(by_flavour)
    trigger, shown = dae.load(by_flavour), shown_cards(by_flavour)
    counts = trigger.decisions(np.load("train.npy")[HELD_OUT]).counts
    ratio = counts[:, 3].sum() / (counts[:, 1] * counts[:, 2] / counts[:, 0]).sum()
    assert list(shown) == ["Rate", "Closure", "Latency", "Size"]
    assert (
        page(by_flavour).index('class="verdict')
        < page(by_flavour).index('class="card')
        < page(by_flavour).index("<h2>")
    )
    assert shown["Rate"][1] == hertz(result["rate_hz"])
    assert float(shown["Closure"][1].split()[0]) == pytest.approx(ratio, abs=0.005)
    assert shown["Latency"] == shown["Size"] == ("not-run", "not run")
    for row, thresholds, own in zip(rows_of(by_flavour, "Thresholds"), trigger.thresholds, counts, strict=True):
        count, mse, passing = (float(cell.replace(",", "").rstrip("%")) for cell in row[4:7])
        expected = thresholds[1], thresholds[1] / (57 * 4**5), 100 * own[2:].sum() / own.sum()
        assert (count, mse, passing) == pytest.approx(expected, rel=0.005)


def test_edited_registers_change_the_rate_and_are_put_in_words(separable):
    edit_design(separable, "trigger", input_rate_hz=1e6)
    edit_registers(separable, prescales=[0, 250, 100, 100])
    dae.report(separable)
    assert [row[2] for row in rows_of(separable, "Prescales")] == ["none", "1 in 2.50", "all", "all"]
    counts = dae.load(separable).decisions(np.load("train.npy")).counts[0]
    kilohertz, unit = shown_cards(separable)["Rate"][1].split()
    assert (float(kilohertz), unit) == (pytest.approx(counts @ [0, 0.4, 1, 1] / 20, rel=0.06), "kHz")


def test_a_failed_closure_is_a_failed_card(separable):
    assert shown_cards(separable)["Closure"][0] == "pass"
    dae.calibrate(separable, background="bad.npy")
    dae.report(separable)
    state, value = shown_cards(separable)["Closure"]
    assert (state, float(value.split()[0]) > 1.5, "<b>Failed</b>closure" in page(separable)) == ("fail", True, True)


@pytest.mark.parametrize(
    ("further", "timing", "latency", "size"),
    [
        ([], "pass", ("pass", "30 ns"), ("pass", "9,000 LUT")),
        ([], "fail", ("fail", "30 ns"), ("pass", "9,000 LUT")),
        ([Figure("lut", 11_000, "vivado", "Vivado")], "pass", ("pass", "30 ns"), ("pass", "11,000 LUT")),
        ([Figure("lut", 90_000, "hls-estimate", "Vitis")], "pass", ("pass", "30 ns"), ("pass", "9,000 LUT")),
        ([Figure("dsp", 2, "vivado", "Vivado")], "pass", ("pass", "30 ns"), ("fail", "9,000 LUT")),
        ([Figure("latency_ns", 55, "hls-estimate", "Vitis")], "pass", ("fail", "55 ns"), ("pass", "9,000 LUT")),
        (
            [Figure("lut", 5, "vivado", "Vivado", caveat="another part")],
            "pass",
            ("pass", "30 ns"),
            ("pass", "9,000 LUT"),
        ),
    ],
)
def test_latency_and_size_show_the_figure_that_decides(further, timing, latency, size):
    figures = [*(Figure(name, value, "yosys", "a tool, on our RTL") for name, value in WITHIN.items()), *further]
    states = {"closure": "not-run", "rate": "not-run", "timing": timing}
    report = {
        "checks": [{"name": name, "status": state, "detail": ""} for name, state in states.items()],
        "working_point": {
            "rates": None,
            "closure": None,
            "corrected_closure": None,
            "transfer_factor": None,
            "categories": [],
        },
        "held_out": True,
    }
    assert [(card.status, card.value) for card in cards(report, budget_rows(figures, Budget()))[2:]] == [latency, size]


@pytest.mark.parametrize(
    ("rate", "text"), [(0.5, "0.5 Hz"), (246.4, "246 Hz"), (1234, "1.23 kHz"), (28.6e6, "28.6 MHz")]
)
def test_a_rate_has_three_digits_and_its_unit(rate, text):
    assert hertz(rate) == text


SURE, UNSURE, MISS = (True, 0.05), (True, 0.23), (False, 0.05)


@pytest.mark.parametrize(
    ("rows", "sentence"),
    [
        ([SURE, SURE], "It closes down to 0.5%, which is the last counted."),
        ([SURE, UNSURE, MISS], "It closes down to 1%; too few events at 0.5%; it misses at 0.2%."),
        ([SURE, MISS, SURE], "It closes down to 1%; it misses at 0.5%."),
        ([UNSURE, SURE], "It does not show closure; too few events at 1%."),
        ([], "It does not show closure; too few events."),
    ],
)
def test_the_ladder_claims_closure_only_where_a_miss_would_have_shown(rows, sentence):
    ladder = [
        {
            "efficiency": e,
            "closure": {"name": f"at {100 * e:g}%", "closes": closes, "ratio": {"value": 1, "sigma": sigma}},
        }
        for e, (closes, sigma) in zip((0.01, 0.005, 0.002), rows, strict=False)
    ]
    assert ladder_summary({"ladder": ladder}) == sentence
    assert ["too few to tell" in ratio_text(rung["closure"]) for rung in ladder] == [row == UNSURE for row in rows]


def test_the_top_of_the_page_gives_what_evaluate_found_and_the_details_are_folded(separable):
    assert "closure under cuts are not known" in page(separable)
    signal = write_events("hard.npy", 3, n=300, scale=2)
    found = dae.evaluate(separable, signal=signal)["in_use"]["selections"]
    missed = {row["name"] for rows in found.values() for row in rows if row["closes"] is False}
    kept = np.mean(dae.load(separable).decisions(np.load(signal))["region"] == 3)
    top = page(separable).partition("<h2")[0]
    for text in (f"misses under {len(missed)} of", f"hard {kept:.1%} (", "Trained on train.npy"):
        assert text in top
    assert re.findall(r'<details open><summary><h2 id="(\w+)"', page(separable)) == ["checks"]


def test_a_long_signal_name_keeps_clear_of_its_figures_and_the_result_can_be_drawn(separable, capsys):
    name = "GluGluHToAATo4Mu_MH-125_MA-15_TuneCP5_13p6TeV_powheg-pythia8"
    run(["evaluate", str(separable), "--signal", write_events(f"{name}.npy", 3, n=300, scale=2)])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith(name) and "%" not in line]
    assert lines
    assert all(re.match(r"\s{2,}\d", line.removeprefix(name)) for line in lines)
    evaluation = json.loads((separable / "build/evaluation/evaluation.json").read_text())
    figures = dae.plot_evaluation(evaluation)
    del evaluation["in_use"]["inputs"]  # as 0.2.0 stored it
    assert set(figures) - set(dae.plot_evaluation(evaluation)) == {"inputs_by_region"}
    labels = figures["firmware_roc_sic"].axes[0].get_legend_handles_labels()[1]
    assert "GluGluHToAATo4Mu_…powheg-pythia8" in labels
