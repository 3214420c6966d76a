"""The form without a bus, in a stand-in for gtl_module that has its pipeline, its latency and no reset."""

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.integration import Wrappers
from tests.integration.boards import GLOBAL_TRIGGER, BenchFailed
from tests.integration.crossings import EMPTY, line, made_up_lines, stimulus
from tests.support import changed, read_h5, shared

pytestmark = pytest.mark.xdist_group("firmware")
COMPARED = ("loss1", "loss2", "region", "selected", "category", "accept")


def scored(board, lines, folder):
    (folder / "vector.txt").write_text("\n".join(lines))
    dae.score(board.root / "project", folder / "vector.txt", folder / "scores.h5")
    return read_h5(folder / "scores.h5")


def beside_a_condition(board, core, lines, **generics):
    """The results on the ticks where the board's own condition speaks of those crossings."""
    played = board.play("condition", core, stimulus(lines), **generics)
    return board.trained.ports.result.unpack(board.results(played))


def differing(fields, scores):
    return [name for name in COMPARED if not np.array_equal(fields[name], scores[name])]


@pytest.mark.parametrize(
    ("core", "generics"),
    [
        ("rtl", {}),
        (1, {"LATENCY": 2, "CORE_LATENCY": 1}),
        (2, {"LATENCY": 2, "CORE_LATENCY": 2}),
        (3, {"LATENCY": 4, "CORE_LATENCY": 3}),
    ],
)
def test_it_fires_on_the_crossing_that_the_boards_conditions_do(board, tmp_path, core, generics):
    lines = made_up_lines(200)
    scores = scored(board, lines, tmp_path)
    assert differing(beside_a_condition(board, core, lines, **generics), scores) == []
    assert 0 < scores["accept"].sum() < len(lines)


def test_real_crossings_give_the_bits_that_score_gives(board, tmp_path):
    text = shared("events/cms_l1_2024_collisions.txt").read_text()
    lines = [row for row in text.splitlines() if row.strip() and not row.startswith("#")]
    assert differing(beside_a_condition(board, "rtl", lines), scored(board, lines, tmp_path)) == []


def region_bits(scores):
    return [
        f"{int(selected) << int(region):04b}"
        for selected, region in zip(scores["selected"], scores["region"], strict=True)
    ]


def test_the_archives_example_gives_each_region_an_algorithm(board, tmp_path):
    many = made_up_lines(5000)
    bits = np.array(region_bits(scored(board, many, tmp_path)))
    lines = [many[at] for at in np.sort(np.concatenate([np.flatnonzero(bits == each)[:20] for each in set(bits)]))]
    bench = board.text("simulation/condition/bench.vhd")
    instance = bench[bench.index("wrapper : entity") :].partition(";\n")[0] + ";"
    pasted = board.edited(
        ("bench", instance, board.text("firmware/vhdl/gtl_module_instance.txt")),
        ("bench", " or is_x(accept & result_out)", ""),
    )
    algorithms = [row[2] for row in pasted.play("condition", "rtl", stimulus(lines)).rows]
    assert algorithms == region_bits(scored(board, lines, tmp_path))
    assert set(algorithms) == {"0000", "0001", "0010", "0100", "1000"}


def test_a_crossing_early_is_caught(board, tmp_path):
    lines = made_up_lines(50)
    unpadded = board.edited(("padding", "return LATENCY - REACHED", "return 0"))
    fields = beside_a_condition(unpadded, 1, lines, LATENCY=2, CORE_LATENCY=1)
    assert "loss1" in differing(fields, scored(board, lines, tmp_path))


def test_undefined_words_that_reach_the_core_are_caught(board):
    trusting = board.edited(("gt_objects", "return to_stdlogicvector(to_bitvector(word))", "return word"))
    with pytest.raises(BenchFailed, match="an input of the core is undefined"):
        beside_a_condition(trusting, 2, made_up_lines(5), LATENCY=2, CORE_LATENCY=2)


def test_an_orbit_with_1000_empty_crossings_counts_as_one_without_them(board, tmp_path):
    filled = made_up_lines(2564)
    orbit = np.full(3564, line(EMPTY), object)
    orbit[np.sort(np.random.default_rng(0).choice(3564, len(filled), replace=False))] = filled
    alone = scored(board, filled, tmp_path)
    assert alone["@counts"].min() > 0
    assert scored(board, orbit, tmp_path)["@counts"].tolist() == alone["@counts"].tolist()
    for core in ("rtl", board.rtl_latency):  # the second is the C++, which the emulator is built from
        fields = beside_a_condition(board, core, orbit)
        assert [fields[f"count{region}"][-1] for region in range(4)] == alone["@counts"].tolist()
        assert fields["accept"].sum() == alone["accept"].sum()


@pytest.mark.parametrize(
    ("expected", "clocks", "fits"), [(0, 4, True), (0, 5, False), (2, 2, True), (2, 3, False), (5, 2, False)]
)
def test_a_core_that_gtl_module_cannot_wait_for_gets_no_condition(expected, clocks, fits):
    wrappers = Wrappers(changed(GLOBAL_TRIGGER, "board", latency_crossings=expected), clocks)
    assert ("condition" in wrappers.names) == fits
    assert "gt" in wrappers.names
