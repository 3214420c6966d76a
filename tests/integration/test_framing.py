import re

import numpy as np
import pytest

from doubleae_trigger.firmware import Segment, expected_vectors
from tests.integration.boards import BenchFailed, reads, writes
from tests.support import run, sample_words, tool

pytestmark = pytest.mark.xdist_group("firmware")
VALID = np.random.default_rng(0).random(40) < 0.7


def some_vectors(trained):
    segment = Segment(sample_words(len(VALID), trained.core.form), trained.registers, VALID)
    return expected_vectors(trained.core, trained.ports, [segment])


def check_framing(board, core, multiple, crossings, **generics):
    vectors = some_vectors(board.trained)
    played = board.play("ipbus", core, board.crossings(vectors.event), CLOCKS_PER_CROSSING=multiple, **generics)
    assert played.ticks.tolist() == (np.flatnonzero(VALID) + 1 + crossings).tolist()
    assert np.array_equal(board.results(played), vectors.result[VALID])


@pytest.mark.parametrize(
    ("latency", "multiple", "crossings"), [(1, 1, 2), (40, 1, 41), (1, 2, 1), (8, 5, 2), (6, 6, 2), (35, 12, 3)]
)
def test_each_crossing_gives_one_result_held_for_a_crossing(board, latency, multiple, crossings):
    check_framing(board, latency, multiple, crossings)


def test_our_rtl_on_the_crossing_clock_needs_no_further_register(board):
    check_framing(board, "rtl", 3, board.rtl_latency // 3 + 1)
    check_framing(board, "rtl", 1, board.rtl_latency, REGISTER_OUTPUTS="false")


def test_leaving_out_the_register_anywhere_else_is_caught(board):
    with pytest.raises(BenchFailed, match="between two edges"):
        check_framing(board, 2, 1, 2, REGISTER_OUTPUTS="false")
    lenient = board.edited(("bench", "assert now = 0 ns", "assert true"))  # as an integrator's own bench may be
    with pytest.raises(BenchFailed, match="REGISTER_OUTPUTS must be true"):
        check_framing(lenient, "rtl", 3, 1, REGISTER_OUTPUTS="false")


@pytest.mark.parametrize(
    "fault", [("(event_in(EVENT_VALID) and first)", "event_in(EVENT_VALID)"), ("when first = '1' else held", "")]
)
def test_an_event_on_every_clock_or_a_result_that_is_not_held_is_caught(board, fault):
    with pytest.raises(AssertionError):
        check_framing(board.edited(("framed", *fault)), 8, 5, 2)


def test_a_reset_discards_the_events_in_flight_and_keeps_the_registers(board):
    vectors, n = some_vectors(board.trained), int(VALID.sum())
    stimulus = board.crossings(vectors.event, starts=(38,))[: 1 + len(VALID)] + board.crossings(vectors.event)
    transactions = [
        *writes(lepton_pt=7),
        *writes(len(stimulus), end_section=1),
        *reads("lepton_pt", "section", "events_low"),
    ]
    played = board.play("ipbus", 9, stimulus, transactions, CLOCKS_PER_CROSSING=1)
    early = VALID & (np.arange(len(VALID)) + 1 + 10 <= 1 + len(VALID))
    assert np.array_equal(board.results(played), np.vstack([vectors.result[early], vectors.result[VALID]]))
    assert played.values[2:] == [7, 1, n]


@pytest.mark.parametrize(("latency", "multiple"), [(1, 1), (3, 1), (8, 5)])
def test_a_wrapper_pads_any_core_to_the_boards_latency(board, latency, multiple):
    check_framing(board, latency, multiple, 4, LATENCY=4, CORE_LATENCY=latency)


def test_a_core_that_is_too_slow_or_not_as_stated_stops_the_simulation(board):
    with pytest.raises(BenchFailed, match="takes 5 crossings, and LATENCY is 4"):
        check_framing(board, 4, 1, 4, LATENCY=4, CORE_LATENCY=4)
    for stated in (1, 3):
        with pytest.raises(BenchFailed, match="out of line"):
            check_framing(board, 2, 1, 4, LATENCY=4, CORE_LATENCY=stated)


def test_a_wrapper_with_a_bus_needs_no_reset(board):
    vectors = some_vectors(board.trained)
    stimulus = [f"0{row[1:]}" for row in board.crossings(vectors.event)]
    never = board.edited(("bench", "bus_rst : std_logic := '1'", "bus_rst : std_logic := '0'"))
    played = never.play("ipbus", "rtl", stimulus, [*writes(len(stimulus), end_section=1), *reads("events_low")])
    assert np.array_equal(board.results(played), vectors.result[VALID])
    assert played.values[-1] == VALID.sum()


def test_no_output_port_has_an_initial_value(board):
    """AMD's examples put them on internal signals."""
    pattern = r"\w+ : out [^;\n]*:="
    assert re.findall(pattern, "reply : out reply_t := NO_REPLY;")
    assert [
        found for path in board.root.glob("firmware/vhdl/*.vhd") for found in re.findall(pattern, path.read_text())
    ] == []


@pytest.mark.parametrize("wrapper", ["axi", "gt", "condition", "emp"])
def test_the_wrappers_are_vhdl_93_that_synthesizes(board, tmp_path, wrapper):
    sources = [board.root / name for name in board.sources(wrapper)]
    top = sources[-1].stem
    generics = ["-gDELAY=1", "-gLATENCY=5"] * (wrapper == "gt")
    result = run(tool("ghdl"), "--synth", "--std=93", "--out=none", *generics, *sources, "-e", top, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "latch" not in result.stderr.replace("latched", "")
