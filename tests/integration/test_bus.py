from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware import Segment, expected_vectors
from doubleae_trigger.model import register_fields
from tests.integration.boards import BenchFailed, reads, writes
from tests.latched import write_counts
from tests.support import sample_words

pytestmark = pytest.mark.xdist_group("firmware")
BUS = {"BUS_PERIOD_PS": 11_300}
COUNTED = ("events", "accepted", "count0", "count1", "count2", "count3", "count3_c0", "count0_c3", "count3_c5")
SNAPSHOT = reads("section", "commits", *(f"{name}_low" for name in COUNTED), "section")


def extremes(trained):
    """Two sets of registers, which put every event in region 3 and in region 0. A mix would give 1 or 2."""
    pairs, largest = len(trained.core.categories), trained.core.loss.max_code
    low = replace(trained.registers, prescales=(0, 100, 100, 250)).with_thresholds([(0, 0)] * pairs)
    high = replace(trained.registers, prescales=(330, 100, 100, 0)).with_thresholds([(largest, largest)] * pairs)
    return low, high


def loading(registers, at=0):
    return writes(at, **{name: value for name, value in register_fields(registers).items() if name != "counter_reset"})


def vectors_under(trained, words, valid, changes):
    """`changes` has the first event, the registers and whether the counters are reset, for each run of events."""
    ends = [*(first for first, *_ in changes[1:]), len(words)]
    segments = [Segment(words[a:b], r, valid[a:b], reset) for (a, r, reset), b in zip(changes, ends, strict=True)]
    return expected_vectors(trained.core, trained.ports, segments)


def counted(fields, events):
    """What a section of those events must latch."""
    valid, accept, selected, region, category = (
        fields[name][events] for name in ("valid", "accept", "selected", "region", "category")
    )
    counts = {"events": valid.sum(), "accepted": accept.sum()}
    for r in range(4):
        counts[f"count{r}"] = (selected & (region == r)).sum()
        counts |= {f"count{r}_c{c}": (selected & (region == r) & (category == c)).sum() for c in range(6)}
    return [int(counts[name]) for name in COUNTED]


def check_running(board, wrapper, core, multiple):
    """Events stream in while the bus reads, commits twice and resets the counters."""
    trained, n = board.trained, 900 + 600 // multiple
    words, valid = sample_words(n, trained.core.form), np.random.default_rng(1).random(n) < 0.9
    starts = [n // 5, 2 * n // 5 + 1, 3 * n // 4]
    valid[np.add.outer(starts, [-1, 0])] = True
    low, high = extremes(trained)
    transactions = [
        *loading(low),
        *writes(commit=1),
        *SNAPSHOT * 4,
        *writes(counter_reset=1),
        *SNAPSHOT * 3,
        *loading(high),
        *writes(commit=1),
        *SNAPSHOT * 2,
        (starts[-1] - 10, "r", "section", 0),  # so that this reading straddles a boundary
        *SNAPSHOT[1:],
        *SNAPSHOT * 2,
        *writes(n + 50, end_section=1),
        *SNAPSHOT,
    ]
    changes = [(0, trained.registers, False)]
    vectors = vectors_under(trained, words, valid, changes)
    stimulus = board.crossings(vectors.event, starts)
    played = board.play(wrapper, core, stimulus, transactions, CLOCKS_PER_CROSSING=multiple, **BUS)
    results, sent = board.results(played), np.flatnonzero(valid)
    assert len(results) == len(sent), "events were lost"

    commands = [i for i, (_, _, word, _) in enumerate(transactions) if word in ("commit", "counter_reset")]
    for command, change in zip(commands, [(low, False), (low, True), (high, False)], strict=True):
        first = np.flatnonzero((results != vectors.result[valid]).any(axis=1))[0]
        before, after = played.replies[command - 1][0], played.replies[command][0]
        assert sent[first - 1] < after, "a change came late"
        assert before - 1 <= sent[first], "an event saw registers that were not committed"
        changes.append((sent[first], *change))
        vectors = vectors_under(trained, words, valid, changes)
    assert np.array_equal(results, vectors.result[valid]), "the results differ after the last commit"

    fields = trained.ports.result.unpack(vectors.result)
    values = [value for (_, operation, *_), value in zip(transactions, played.values, strict=True) if operation == "r"]
    snapshots = np.reshape(values, (-1, len(SNAPSHOT))).tolist()
    whole = sorted({tuple(row[:-1]) for row in snapshots if row[0] == row[-1] != 0})
    assert whole == [
        (number, sum(first < end for first, *_ in changes[1:]), *counted(fields, slice(start, end)))
        for number, (start, end) in enumerate(pairwise([0, *starts, n]), start=1)
    ], "the latched counts differ"
    assert sum(row[2] for row in whole) == len(sent)
    assert any(row[0] != row[-1] for row in snapshots), "no reading straddled a boundary"


@pytest.mark.parametrize(
    ("wrapper", "core", "multiple"), [("ipbus", "rtl", 1), ("axi", "rtl", 3), ("ipbus", 1, 2), ("axi", 40, 1)]
)
def test_commits_apply_to_whole_events_and_the_sections_add_up(board, wrapper, core, multiple):
    check_running(board, wrapper, core, multiple)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (("register_bank", "registers_in <= committed;", "registers_in <= shadow;"), "not committed"),
        (("register_bank", "committed(REGISTER_COUNTER_RESET) <= '0';", ""), "not committed"),
        (("sections", "(0 => hits(i), others => '0')", "(others => '0')"), "latched counts differ"),
        (("sections", "latch <= reached;", "latch <= start;"), "latched counts differ"),
        (("sections", "hits <= decoded;", "hits <= decoded; last_section.counts <= running;"), "latched counts differ"),
    ],
    ids=["no shadow", "reset sticks", "event lost at the boundary", "boundary not delayed", "counts not latched"],
)
def test_a_planted_fault_is_caught(board, fault, message):
    with pytest.raises(AssertionError, match=message):
        check_running(board.edited(fault), "ipbus", "rtl", 1)


def test_a_commit_at_a_boundary_counts_in_the_section_of_its_first_event(board):
    trained = board.trained
    vectors = vectors_under(
        trained, sample_words(60, trained.core.form), np.ones(60, bool), [(0, trained.registers, 0)]
    )
    transactions = [*writes(lepton_pt=511, commit=1), *reads("commits", "count0_low", "events_low", at=100)]

    def play(starts):
        return board.play("ipbus", 7, board.crossings(vectors.event, starts), transactions, CLOCKS_PER_CROSSING=1)

    first = int(np.flatnonzero((board.results(play(())) != vectors.result).any(axis=1))[0])
    assert [play([start]).values[2::2] for start in (first, first + 1)] == [[0, first], [1, first + 1]]


def test_monitor_reads_what_the_slave_latches(board, tmp_path):
    trained, starts = board.trained, [0, 400, 800]
    words = sample_words(1200, trained.core.form)
    vectors = vectors_under(trained, words, np.ones(1200, bool), [(0, trained.registers, 0)])
    names = ["section", "commits", *(name for name in board.addresses if name.endswith("_low"))]
    transactions = [read for start in starts for read in reads(*names, at=start + 20)]
    values = board.play("ipbus", "rtl", board.crossings(vectors.event, starts), transactions, **BUS).values
    columns = [name.removesuffix("_low") for name in names]
    rows = [dict(zip(columns, row, strict=True)) for row in np.reshape(values, (3, -1)).tolist()]
    assert [row["events"] for row in rows] == [0, 400, 400]
    (run,) = dae.monitor(board.root / "project", write_counts(tmp_path / "counts.csv", rows))["runs"]
    fields = trained.ports.result.unpack(vectors.result[:800])

    assert sum(run["total"]["observed"]) == np.sum(fields["selected"] & (fields["region"] == 3)) > 0


def test_counts_carry_into_their_high_words_and_saturate(board):
    trained = board.trained
    vectors = vectors_under(
        trained, sample_words(20, trained.core.form), np.ones(20, bool), [(0, trained.registers, 0)]
    )
    loaded = 'running <= (events => x"12FFFFFFFB", others => x"FFFFFFFFFE");'
    played = board.edited(("sections", "running <= NO_SECTION.counts;", loaded)).play(
        "axi",
        3,
        board.crossings(vectors.event, [18]),
        reads("events_high", "events_low", "count0_high", "count0_low", at=40),
    )
    assert played.values == [0x13, 18 - 5, 0xFF, 0xFFFFFFFF]


def idle(board):
    return board.crossings(np.zeros((1, board.trained.ports.event.limbs), np.uint64))


@pytest.mark.parametrize("wrapper", ["ipbus", "axi"])
def test_the_slave_refuses_what_the_interface_sheet_forbids(board, wrapper):
    calibrated = register_fields(board.trained.registers)
    steps = [
        *zip(reads(*calibrated), calibrated.values(), strict=True),
        ((0, "r", "core_id", 0), int(board.trained.core_sha256[:8], 16)),
        *(((0, "w", "prescale2", value), None) for value in (1, 99, 2**28)),
        ((0, "w", "threshold1", board.trained.core.loss.max_code + 1), None),
        ((0, "w", "commit", 2), None),
        ((0, "w", "count0_low", 0), None),
        ((0, "w", len(board.addresses), 0), None),
        ((0, "r", len(board.addresses), 0), None),
        *[((0, "b", "prescale2", 200), None)] * (wrapper == "axi"),
        *zip(reads("prescale2", "uncommitted"), (calibrated["prescale2"], 0), strict=True),
        *(((0, operation, "prescale2", value), value) for value in (0, 100, 2**28 - 1) for operation in "wr"),
        *zip([*writes(commit=0), *reads("uncommitted")], (0, 1), strict=True),
        *zip(
            [*writes(commit=1, counter_reset=1), *reads("uncommitted", "commit", "counter_reset")],
            (1, 1, 0, 0, 0),
            strict=True,
        ),
    ]
    assert board.play(wrapper, 1, idle(board), [step for step, _ in steps]).values == [value for _, value in steps]


def test_axi_serves_a_write_and_a_read_that_come_together(board):
    transactions = [(0, operation, "lepton_pt", value) for value in range(1, 13) for operation in "xrr"]
    together, after, _ = np.reshape(board.play("axi", 1, idle(board), transactions).values, (-1, 3)).T
    assert after.tolist() == list(range(1, 13))
    assert set(after - together) == {0, 1}  # in either order


def test_an_axi_response_that_does_not_wait_is_caught(board):
    hasty = board.edited(("axi_slave", "s_axi_rready = '1'", "true"))
    with pytest.raises(BenchFailed, match="changed before RREADY"):
        hasty.play("axi", 1, idle(board), reads("section", "section"))


@pytest.mark.parametrize("wrapper", ["ipbus", "axi"])
def test_a_stopped_core_clock_gives_errors_and_does_not_hang_the_bus(board, wrapper):
    transactions = [(5, "c", 0, 0), *reads("core_id", "core_id"), (0, "c", 0, 1), *reads("prescale3")]
    values = board.play(wrapper, 1, idle(board), transactions).values
    assert values == [0, None, None, 1, board.trained.registers.prescales[3]]
