import gzip
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from scripts.studies.drift_study import Fill
from tests.latched import latched_rows, write_counts
from tests.support import EIGHT_CATEGORIES

FILL = Fill(1e7, sections=40)
PLAIN = (
    "section,events,accepted,commits,count0,count1,count2,count3\n"
    "1,2345678,900,1,400000,12000,10000,330\n"
    "2,2345679,800,1,200000,6001,5000,150\n"
)


def fill_rows(first=1, **planted):
    return latched_rows(replace(FILL, **planted).counts(np.random.default_rng(first)), first)


@pytest.fixture(scope="module")
def eight(tmp_path_factory):
    """A core of eight categories, whose working point has the counts of the beginning of `FILL`."""
    folder = shutil.copytree(EIGHT_CATEGORIES, tmp_path_factory.mktemp("monitor") / "project")
    counts = FILL.counts(np.random.default_rng(0))[:4].sum(axis=0)
    stored = json.loads((folder / "registers.json").read_text())
    stored["calibration"] = {
        "events": int(counts.sum()),
        "region_events": counts.sum(axis=0).tolist(),
        "category_events": counts.tolist(),
        "input_rate_hz": FILL.selected / 23.31,
    }
    (folder / "registers.json").write_text(json.dumps(stored))
    return folder


def test_rates_and_ratios_are_those_worked_out_by_hand(eight, tmp_path):
    counts = np.zeros((2, 8, 4), int)
    counts[:, 0], counts[0, 5] = (1000, 100, 50, 10), (400, 20, 40, 1)
    path = write_counts(tmp_path / "c.csv", latched_rows(counts, 7))
    (found,) = dae.monitor(eight, path, section_seconds=2)["runs"]
    assert (found["sections"], found["input_rate_hz"], found["accepted_rate_hz"]) == ([7, 8], [1621, 1160], [5.5, 5])
    assert (found["total"]["predicted"], found["total"]["ratio"]) == ([7, 5], [11 / 7, 2])
    assert (found["categories"][5]["ratio"], found["categories"][5]["rate_hz"]) == ([0.5, None], [0.5, 0])
    assert found["categories"][0]["uncertainty"][0] == pytest.approx(5 * (1 / 1000 + 1 / 100 + 1 / 50) ** 0.5)
    assert [(drift["quantity"], drift["category"]) for drift in found["drifts"]] == [("mix", 5)]
    few = replace(FILL, selected=20_000, sections=2, falling=False).counts(np.random.default_rng(0))
    assert dae.monitor(eight, write_counts(path, latched_rows(few)))["verdict"] == "not-run"


def test_drift_exits_1_and_a_steady_fill_0(eight, tmp_path, capsys):
    assert run(["monitor", str(eight), str(write_counts(tmp_path / "a.csv", fill_rows())), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == "pass"
    path = write_counts(tmp_path / "b.csv", fill_rows(closure=lambda time: np.where(time > 0.8, 1.6, 1)))
    assert run(["monitor", str(eight), str(path)]) == 1
    assert re.search(r"c0: observed over predicted changed x 1\.[56].* to sections 33 to 40", capsys.readouterr().out)


def test_a_plot_is_drawn_of_empty_sections_gaps_and_commits(small, tmp_path):
    rows = latched_rows([[(0, 0, 0, 0)], *[[(810, 90, 90, 10)]] * 3])
    path = write_counts(tmp_path / "c.csv", [*rows[:2], rows[3] | {"commits": 2}])
    assert run(["monitor", str(small), str(path), "--tolerance", "99", "--plot", str(tmp_path / "c.png")]) == 0
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert dae.plot_monitor(dae.monitor(small, path), label="run 7").get_suptitle().endswith("Counts: run 7")


def test_gaps_and_commits_are_reported_and_new_registers_are_no_drift(eight, tmp_path, caplog):
    rows = fill_rows() + fill_rows(41, share=0.08)
    path = write_counts(tmp_path / "c.csv", rows)
    assert dae.monitor(eight, path)["verdict"] == "fail"
    rows = [row | {"commits": 1 + (row["section"] > 40)} for row in rows if row["section"] not in (5, 6, 9)]
    (found,) = dae.monitor(eight, write_counts(path, rows[::-1]))["runs"]
    assert (found["drifts"], found["missing"], found["registers_changed"]) == ([], [[5, 6], [9, 9]], [41])
    assert [bool(stretch["departures"]) for stretch in found["stretches"]] == [False, True]
    assert ("lacks sections 5 to 6, 9" in caplog.text, "reset in sections 41" in caplog.text) == (True, True)
    always = write_counts(path, [row | {"commits": row["section"]} for row in rows])
    assert dae.monitor(eight, always)["verdict"] == "not-run"


def test_each_run_is_judged_alone_and_may_span_files(eight, tmp_path, caplog):
    first, second = fill_rows(), fill_rows(closure=lambda time: np.full_like(time, 3))
    rows = [row | {"run": label, "seconds": 60} for label, own in ((7, first), ("8.0", second)) for row in own]
    write_counts(tmp_path / "1.csv", rows[:50]), write_counts(tmp_path / "2.csv", rows[50:])
    found = dae.monitor(eight, tmp_path / "?.csv")["runs"]
    assert [(each["run"], sum(each["seconds"]), each["verdict"]) for each in found] == [
        ("7", 2400, "pass"),
        ("8", 2400, "fail"),
    ]
    assert re.search(r"run 8 of .* does not close: observed over predicted is 1\.[67]", caplog.text)


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        gzip.compress(PLAIN.encode()),
        ("Zähler\nsep=;\n\n" + PLAIN.upper().replace(",", " ; ").replace("\n", ";;\n;;\n")).encode("cp1252"),
        ("# " + PLAIN.replace(",", "   ") + "# the end").encode(),
        re.sub(r"\d{4,}", lambda n: f'"{int(n[0]):,}"', PLAIN).encode(),
        re.sub(r"\b\d+", lambda n: f"{int(n[0]):.18e}", PLAIN).encode(),
        re.sub(r"\b\d+", lambda n: hex(int(n[0])), PLAIN).encode(),
        PLAIN.replace("\n2", "\n" + PLAIN.partition("\n")[0] + "\n2").encode(),
        re.sub(r"(?m)^(?=\d)", "1,x,", "format,note," + PLAIN).encode(),
    ],
    ids=["excel", "utf-16", "gzip", "european", "spaces", "thousands", "numpy", "hex", "joined", "more columns"],
)
def test_the_file_is_read_as_people_save_it(small, tmp_path, saved):
    (tmp_path / "c.csv").write_bytes(saved)
    (found,) = dae.monitor(small, tmp_path / "c.csv", section_seconds=1)["runs"]
    assert (found["input_rate_hz"], found["total"]["predicted"]) == ([2345678, 2345679], [300, 150.025])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n2,", "\n1,", "section 1 is at .*line 2 and again at .*line 3.*column 'run'"),
        ("2345679", "211150", "line 3: the regions count 211,151 events"),
        (",800,", ",211152,", "line 3: accepted is 211,152"),
        ("2345679", str(2**40 - 1), "line 3: events is saturated"),
        ("2345679", "2.34568E+06", "line 3: events is 2.34568E.06, which has lost digits"),
        ("2345679", "9" * 19, "too large for a counter"),
        ("12000", "12.000", "line 2: count1 is 12.000, which can be read in two ways"),
        (",330", ",-3", "line 2: count3 is '-3'"),
        (",330", ",3.5", "line 2: count3 is '3.5'"),
        (",330", ",", "line 2: count3 is empty"),
        (",5000,150\n", ",50", "line 3: 7 cells under 8 names"),
        ("commits", "comits", "no column 'commits'"),
        ("count2", "count1", "'count1' twice"),
        ("count3\n", "count3,count0_c0\n", "8 cells under 9 names"),
        (PLAIN, "", "no header"),
        (PLAIN.partition("\n")[2], "", "no section"),
        (PLAIN, "format," + PLAIN.replace("\n1", "\n2,1").replace("\n2,23", "\n2,2,23"), "format version 2"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_by_line_and_column(small, tmp_path, old, new, message):
    (path := tmp_path / "c.csv").write_text(PLAIN.replace(old, new))
    with pytest.raises(dae.InputError, match=message):
        dae.monitor(small, path)


def test_torn_rows_running_totals_and_counts_of_another_core_are_refused(eight, small, tmp_path):
    rows, path = fill_rows(), tmp_path / "c.csv"
    with pytest.raises(dae.InputError, match="'count0_c0', and this project's core has no categories"):
        dae.monitor(small, write_counts(path, rows))
    with pytest.raises(dae.InputError, match="also an input"):
        dae.monitor(eight, write_counts(tmp_path / "c.png", rows), plot=tmp_path / "c.png")
    with pytest.raises(dae.InputError, match="`tolerance=` must be"):
        dae.monitor(eight, path, tolerance=float("nan"))
    rows[3]["count2_c4"] += 1
    with pytest.raises(dae.InputError, match=r"line 5: count2 is .* its categories add up to"):
        dae.monitor(eight, write_counts(path, rows))
    with pytest.raises(dae.InputError, match="running totals"):
        dae.monitor(eight, write_counts(path, latched_rows(FILL.counts(np.random.default_rng(0)).cumsum(axis=0))))
    path.write_text(PLAIN)
    with pytest.raises(dae.InputError, match="no column 'count0_c0'; this project's core has 8 categories"):
        dae.monitor(eight, path)


@pytest.mark.parametrize(
    ("planted", "words"),
    [
        ({"selected": 4e7}, r"the accepted rate is 2\.\d+ times"),
        ({"share": 0.045}, r"share of the events is 2\.0\d times"),
        ({"share": 0.02}, r"share of the events is 0\.[34]\d* times"),
        ({"closure": lambda time: np.full_like(time, 30)}, r"observed over predicted is (9|10)\.\d+ times"),
    ],
)
def test_a_run_that_is_off_from_its_beginning_fails_and_says_why(eight, tmp_path, capsys, planted, words):
    counts = replace(FILL, falling=planted.get("selected") is not None, **planted).counts(np.random.default_rng(0))
    kept = counts.sum(axis=1) @ np.divide(100, dae.load(eight).registers["prescales"])
    assert run(["monitor", str(eight), str(write_counts(tmp_path / "c.csv", latched_rows(counts, accepted=kept)))]) == 1
    printed = capsys.readouterr().out
    assert re.search(words, printed), printed
    assert re.search(r"rate +[\d,.]+ Hz accepted, and [\d,.]+ Hz in the calibration", printed)
    assert "DRIFT" not in printed


@pytest.mark.parametrize("spelling", ["0x{:08x}", "{:08X}", "{}", "{}.0"])
def test_the_counts_of_another_core_are_refused(eight, tmp_path, spelling):
    ours = int(json.loads((eight / "registers.json").read_text())["core_sha256"][:8], 16)

    def monitored(core_id):
        rows = [row | {"core_id": spelling.format(core_id)} for row in fill_rows()]
        return dae.monitor(eight, write_counts(tmp_path / "c.csv", rows))

    assert monitored(ours)["verdict"] == "pass"
    with pytest.raises(dae.InputError, match=r"line 2: core_id .* another core took this run"):
        monitored(ours ^ 1)
