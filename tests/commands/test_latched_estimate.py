"""`estimate` on readout that has no counters of its own, with the counts of its luminosity sections."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import doubleae_trigger as dae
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
    edit_registers(by_flavour, prescales=[900, 300, 300, 100])
    with pytest.raises(dae.InputError, match=r"the prescales \[900, 300, 300, 100\] of run.h5 would accept"):
        estimate(by_flavour, rows)
