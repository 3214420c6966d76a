import numpy as np
import pytest

from doubleae_trigger.firmware._vectors import Segment, expected_vectors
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


@pytest.mark.parametrize(("wrapper", "top"), [("axi", "tiny_axi"), ("gt", "tiny_gt"), ("emp", "emp_payload")])
def test_the_wrappers_are_vhdl_93_that_synthesizes(board, tmp_path, wrapper, top):
    sources = [board.root / name for name in board.sources(wrapper)]
    if wrapper == "emp":  # its `ctrs` takes its range from the framework
        sources[-1] = tmp_path / "payload.vhd"
        text = board.text("firmware/vhdl/emp_payload.vhd")
        sources[-1].write_text(text.replace("ttc_stuff_array", "ttc_stuff_array(N_REGION - 1 downto 0)"))
    generics = ["-gREGISTER_OUTPUTS=true", "-gDELAY=1"] * (wrapper == "gt")
    result = run(tool("ghdl"), "--synth", "--std=93", "--out=none", *generics, *sources, "-e", top, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "latch" not in result.stderr.replace("latched", "")
