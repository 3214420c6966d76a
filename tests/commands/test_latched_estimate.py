"""`estimate` on readout that has no counters of its own, with the counts of its luminosity sections."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run as run_command
from tests.latched import latched_rows, write_counts
from tests.separable import edit_registers, write_flavours
from tests.support import read_h5

pytestmark = pytest.mark.xdist_group("gates")
KEYS = ("observed", "predicted", "uncertainty", "totals", "categories")


def take_data(project, name, seed=1, datasets=(), lost=(), **attributes):
    """Writes NAME.h5 without the events of the `lost` sections, and returns the rows of all twenty."""
    dae.score(project, write_flavours("events.npy", seed), "scores.h5")
    scores = read_h5("scores.h5")
    scores["section"] = 1 + np.arange(20_000) // 1000
    counts = np.zeros((20, 2, 4), int)
    np.add.at(counts, (scores["section"] - 1, scores["category"], scores["region"]), scores["selected"])
    with h5py.File(f"{name}.h5", "w") as file:
        for dataset in ("loss1", "loss2", "category", *datasets):
            file[dataset] = scores[dataset][(scores["accept"] == 1) & ~np.isin(scores["section"], lost)]
        file.attrs.update(attributes)
    return latched_rows(counts, accepted=scores["accept"].reshape(20, -1).sum(axis=1))


def estimate(project, rows, scores="run.h5"):
    return dae.estimate(project, scores, counts=write_counts(Path("counts.csv"), rows))


def test_latched_counts_give_what_the_counters_of_the_whole_run_give(by_flavour):
    latched, whole = estimate(by_flavour, take_data(by_flavour, "run")), dae.estimate(by_flavour, "scores.h5")
    assert [latched[key] for key in KEYS] == [whole[key] for key in KEYS]
    assert (latched["sections"], latched["runs_with_counters"], latched["live_fractions"]) == (20, 1, [1.0])
    assert dae.estimate(by_flavour, "run.h5")["uncertainty"] > latched["uncertainty"]


def test_sections_without_counts_are_left_out_or_refused(by_flavour, caplog):
    lost = (2, 4, 6, 8, 10, 12, 14, 15)
    rows = [row for row in take_data(by_flavour, "run") if row["section"] not in lost]
    with pytest.raises(dae.InputError, match="add the dataset 'section'"):
        estimate(by_flavour, rows)
    take_data(by_flavour, "run", datasets=["section"])
    found = estimate(by_flavour, rows)
    assert found["totals"] == [sum(row[f"count{r}"] for row in rows) for r in range(4)]
    assert (found["observed"], found["missing_sections"]) == (found["totals"][3], 8)
    assert "events of sections without counts are left out" in caplog.text
    take_data(by_flavour, "run", lost=lost)
    assert estimate(by_flavour, rows) == found
    assert "must hold no event of them" in caplog.text


def test_runs_are_matched_by_their_number(by_flavour):
    rows = [row | {"run": n} for n in (6, 5) for row in take_data(by_flavour, f"run{n}", seed=n, run=n)]
    both = estimate(by_flavour, rows, ["run5.h5", "run6.h5"])
    each = [estimate(by_flavour, rows, f"run{n}.h5") for n in (5, 6)]
    assert both["predicted"] == pytest.approx(sum(one["predicted"] for one in each))
    assert (both["live_fractions"], each[0]["observed"]) == ([1, 1], sum(row["count3"] for row in rows[20:]))
    with pytest.raises(dae.InputError, match="is of run 5, which `counts=` lacks"):
        estimate(by_flavour, rows[:20], "run5.h5")


def test_a_change_of_registers_or_other_prescales_are_refused(by_flavour):
    rows = take_data(by_flavour, "run")
    with pytest.raises(dae.InputError, match="committed or reset in section 12"):
        estimate(by_flavour, [row | {"commits": 1 + (row["section"] >= 12)} for row in rows])
    with pytest.raises(dae.InputError, match="holds 2 runs for 1 scores files"):
        estimate(by_flavour, [row | {"run": row["section"] % 2} for row in rows])
    with pytest.raises(dae.InputError, match="give latched counts with `counts=`"):
        dae.estimate(by_flavour, "counts.csv")
    before = estimate(by_flavour, rows)
    edit_registers(by_flavour, prescales=[900, 300, 300, 100])
    assert estimate(by_flavour, rows) == before
    with pytest.raises(dae.InputError, match=r"the prescales \[900, 300, 300, 100\] of run.h5 would accept"):
        dae.estimate(by_flavour, "run.h5", counts="counts.csv", registers=by_flavour / "registers.json")


def through_the_board(project, factors):
    """Writes what four algorithms of the Global Trigger leave, with these factors in each of twenty sections."""
    dae.score(project, write_flavours("events.npy", 1), "scores.h5")
    scores = read_h5("scores.h5")
    scores["section"] = 1 + np.arange(20_000) // 1000
    recorded = np.zeros(20_000, bool)
    counts = np.zeros((20, 4), int)
    counters = [0, 0, 0, 0]
    for event in np.flatnonzero(scores["selected"]):
        section, region = scores["section"][event] - 1, scores["region"][event]
        counts[section, region] += 1
        counters[region] += 100
        if counters[region] >= round(100 * factors[section][region]):
            counters[region] -= round(100 * factors[section][region])
            recorded[event] = True
    with h5py.File("run.h5", "w") as file:
        for dataset in ("loss1", "loss2", "category", "section"):
            file[dataset] = scores[dataset][recorded]
    return [
        {"section": 1 + index}
        | {f"count{r}": n for r, n in enumerate(own)}
        | {f"prescale{r}": factor for r, factor in enumerate(factors[index])}
        for index, own in enumerate(counts)
    ]


@pytest.mark.parametrize("later", [(40.5, 6, 6, 1), (90, 12.25, 12, 1), (4, 1, 1, 1)])
def test_the_boards_prescales_give_the_estimate_of_the_chips_though_shifters_change_them(by_flavour, later):
    rows = through_the_board(by_flavour, [(40.5, 6, 6, 1)] * 12 + [later] * 8)
    board, chip = estimate(by_flavour, rows), dae.estimate(by_flavour, "scores.h5")
    assert (board["observed"], board["totals"]) == (chip["observed"], pytest.approx(chip["totals"]))
    assert board["predicted"] == pytest.approx(chip["predicted"], abs=board["uncertainty"])
    assert set(board["live_fractions"]) == {1}


def test_monitor_reads_the_boards_counts(by_flavour):
    rows = through_the_board(by_flavour, [(40, 5, 5, 1)] * 20)
    (run,) = dae.monitor(by_flavour, write_counts(Path("counts.csv"), rows), section_seconds=2, plot="m.png")["runs"]
    assert run["total"]["observed"] == [row["count3"] for row in rows]
    first = rows[0]
    accepted = first["count0"] / 40 + (first["count1"] + first["count2"]) / 5 + first["count3"]
    assert (run["input_rate_hz"], run["accepted_rate_hz"][0]) == (None, pytest.approx(accepted / 2))
    assert run_command(["monitor", str(by_flavour), "counts.csv", "--details"]) == 0


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"prescale0": 0.5}, "prescale0 is '0.5'; give the factor"),
        ({"prescale0": "4.000"}, "no mark for thousands"),
        ({"prescale0": 10}, "a prescale of 10 does not reduce"),
        ({"prescale3": 100}, "thin the signal region"),
    ],
)
def test_factors_that_are_not_the_boards_are_refused(by_flavour, edit, message):
    rows = through_the_board(by_flavour, [(40, 5, 5, 1)] * 20)
    with pytest.raises(dae.InputError, match=message):
        estimate(by_flavour, [row | edit for row in rows])


def test_a_change_of_the_boards_prescales_needs_each_events_section(by_flavour):
    rows = through_the_board(by_flavour, [(40, 5, 5, 1)] * 12 + [(80, 5, 5, 1)] * 8)
    with h5py.File("run.h5", "r+") as file:
        del file["section"]
    with pytest.raises(dae.InputError, match="the prescales change in section 13; add the dataset 'section'"):
        estimate(by_flavour, rows)
