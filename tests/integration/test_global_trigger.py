import gzip

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import Design
from doubleae_trigger.integration import Wrappers
from tests.integration.boards import DRAIN, GLOBAL_TRIGGER, reads, writes
from tests.integration.crossings import JET, MET, line, made_up_lines, stimulus
from tests.support import changed, read_h5, shared

pytestmark = pytest.mark.xdist_group("firmware")
REAL = (
    "events/cms_l1_2024_collisions.txt",
    *(f"level1/{name}.txt.gz" for name in ("accepted_2024", "ttbar", "zero_bias_like", "zz4mu")),
)


def check_against_score(board, core, path, folder, crossings, **generics):
    """Plays the file's own text, in two sections."""
    dae.score(board.root / "project", path, folder / "scores.h5")
    scores = read_h5(folder / "scores.h5")
    text = (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()).decode()
    lines = [row for row in text.splitlines() if row.strip() and not row.startswith("#")]
    n, names = len(lines), ["events_low", "accepted_low", *(f"count{region}_low" for region in range(4))]
    transactions = [*reads(*names, at=n // 2 + 50), *writes(n + DRAIN, end_section=1), *reads(*names, "input_errors")]
    played = board.play("gt", core, stimulus(lines, [n // 2]), transactions, **{"CLOCKS_PER_CROSSING": 1} | generics)
    fields = board.trained.ports.result.unpack(board.results(played))
    assert played.ticks.tolist() == list(range(1 + crossings, 1 + crossings + n))
    for name in ("loss1", "loss2", "region", "selected", "category", "accept"):
        assert np.array_equal(fields[name], scores[name]), f"{name} differs"
    assert np.add(played.values[:6], played.values[7:13]).tolist() == [n, scores["accept"].sum(), *scores["@counts"]]
    assert played.values[-1] == 0
    return scores


@pytest.fixture
def made_up(tmp_path):
    (tmp_path / "vector.txt").write_text("\n".join(made_up_lines(200)))
    return tmp_path / "vector.txt"


def test_a_test_vector_gives_the_bits_that_score_gives(board, made_up, tmp_path):
    check_against_score(board, "rtl", made_up, tmp_path, board.rtl_latency, REGISTER_OUTPUTS="false")
    scores = check_against_score(board, 7, made_up, tmp_path, 4, CLOCKS_PER_CROSSING=6, DELAY=2)
    assert all(len(set(scores[name])) > 1 for name in ("accept", "selected", "region", "category"))


@pytest.mark.parametrize("name", REAL)
def test_a_real_test_vector_gives_the_bits_that_score_gives(board, tmp_path, name):
    check_against_score(board, "rtl", shared(name), tmp_path, board.rtl_latency + 1)


@pytest.mark.parametrize(
    "fault",
    [
        ("mu(0)(31 downto 23)", "mu(0)(30 downto 22)"),
        ("return NONE", "return defined(code)"),
        ("<= defined(jet(1)", "<= defined(jet(2)"),
    ],
)
def test_a_miswired_word_is_caught(board, made_up, tmp_path, fault):
    with pytest.raises(AssertionError, match="loss1 differs"):
        check_against_score(board.edited(("gt_objects", *fault)), 1, made_up, tmp_path, 2)


def test_valid_and_taken_reach_the_core_and_malformed_crossings_are_counted(board):
    def having(column, word):
        return line([word * (index == column) for index in range(47)])

    crossings = [
        f"1 0 {having(JET, 50)}",
        f"1 1 {having(JET, 50)}",
        f"0 0 {having(JET + 1, 50)}",
        f"1 0 {having(JET + 11, 50)}",  # after a gap, so that the core sees an empty crossing
        f"1 0 {having(MET, 50 | 144 << 12)}",  # beyond a full turn
        f"1 0 {having(MET, 50 | 143 << 12)}",
    ]
    reset, *idle = stimulus([])
    played = board.play("gt", 2, [reset, *(f"0 0 {row}" for row in crossings), *idle], reads("input_errors", at=20))
    assert board.trained.ports.result.unpack(board.results(played))["selected"].tolist() == [1, 0, 0, 1, 1]
    assert played.values == [2]


@pytest.mark.parametrize(
    ("design", "names", "remedy"),
    [
        (Design(), ["ipbus", "axi", "emp"], "the words of 'met' are not the Global Trigger's"),
        (changed(GLOBAL_TRIGGER, "events", order="sort"), ["ipbus", "axi", "emp"], 'events.order = "as-stored"'),
        (changed(GLOBAL_TRIGGER, "firmware", clock_mhz=39.0), ["emp"], "firmware.clock_mhz"),
    ],
)
def test_a_design_that_could_not_agree_with_score_gets_no_wrapper(design, names, remedy):
    assert Wrappers(design, 2).names == names
    assert remedy in Wrappers(design, 2).obstacles["gt"]
