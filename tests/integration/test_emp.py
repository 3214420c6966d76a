import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware import Segment, expected_vectors
from doubleae_trigger.integration import link_maps
from doubleae_trigger.integration._benches import frame_lines
from tests.integration.boards import DRAIN, reads
from tests.support import sample_words

pytestmark = pytest.mark.xdist_group("firmware")
IDLE = f"10000 {0:016x} 10000 {0:016x}"
STROBE, ORBIT, START, LAST, VALID = range(5)


def stimulus(frames, oc0=()):
    return [f"1 0 {IDLE}", *(f"0 {i in oc0:d} {frame}" for i, frame in enumerate([*frames, *[IDLE] * DRAIN]))]


def flagged(frame, flag, value, links=(0, 1)):
    tokens = frame.split()
    for link in links:
        tokens[2 * link] = f"{tokens[2 * link][:flag]}{value:d}{tokens[2 * link][flag + 1 :]}"
    return " ".join(tokens)


def play_the_pattern(board, core):
    """The archive's input file, and the capture in the format of its expected file."""
    header, rows = np.split(board.text("vectors/input_emp_v2.txt").splitlines(), [4])
    assert header[-1].split() == ["Link", "004", "009"]
    frames = [f"1{nine} {data9} 1{four} {data4}" for _, _, four, data4, nine, data9 in map(str.split, rows)]
    played = board.play("emp", core, stimulus(frames))
    assert np.diff(played.ticks).tolist() == [1] * (len(frames) - 1)
    order = np.argsort(board.trained.design.links.outputs)
    lines = [
        f"Frame {frame:04d}  " + "".join(f"  {row[2 * i][1:]} {row[2 * i + 1].lower()}" for i in order)
        for frame, row in enumerate(played.rows)
    ]
    return played.ticks[0], [*board.text("vectors/expected_emp_v2.txt").splitlines()[:4], *lines]


def test_the_input_pattern_gives_the_expected_pattern_with_every_flag(board):
    for core, latency in (("rtl", board.rtl_latency), (23, 23)):
        first_tick, capture = play_the_pattern(board, core)
        assert capture == board.text("vectors/expected_emp_v2.txt").splitlines()
        assert first_tick == 1 + 3 + latency + 1


def test_compare_finds_two_swapped_output_links(board, tmp_path):
    _, capture = play_the_pattern(board.edited(("emp", "q(OUTPUTS(i))", "q(OUTPUTS((7 - i) mod 7))")), 1)
    (tmp_path / "capture.txt").write_text("\n".join(capture))
    result = dae.compare(board.root / "project", board.root / "vectors/vectors.hex", tmp_path / "capture.txt")
    assert result["verdict"] == "fail"


def framed(board, n, kept):
    """The three frames of each of n events, and the output frames if only those `kept` arrive."""
    trained, (inputs, outputs) = board.trained, link_maps(board.trained)
    words = sample_words(n, trained.core.form)
    sent, arriving = (
        expected_vectors(trained.core, trained.ports, [Segment(some, trained.registers)])
        for some in (words, words[kept])
    )
    frames = frame_lines(inputs, sent.event)
    return [frames[i : i + 3] for i in range(0, 3 * n, 3)], frame_lines(outputs, arriving.result)


def test_gaps_and_long_packets_are_taken_and_broken_events_are_dropped_and_counted(board):
    e, expected = framed(board, 8, [0, 1, 2, 4, 7])
    noise = f"01111 {2**64 - 1:016x} 01111 {2**64 - 1:016x}"  # without a strobe
    frames = [
        *[e[0][0], noise, e[0][1], noise, noise, e[0][2], IDLE],
        *[flagged(flagged(frame, START, False), LAST, False) for frame in e[1] + e[2]],
        *e[3][:2],  # cut short by the next packet
        *e[4],
        *[e[5][0], IDLE],  # and by a gap
        *[e[6][0], flagged(e[6][1], VALID, False, [1]), e[6][2]],
        *e[7],
    ]
    played = board.play("emp", 5, stimulus(frames), reads("input_errors", at=60))
    assert [" ".join(row) for row in played.rows] == expected
    assert played.values == [3]


def test_a_reset_in_a_long_packet_waits_for_the_next(board):
    e, expected = framed(board, 4, [3])
    first, *rest = (flagged(frame, START, False) for frame in e[0] + e[1] + e[2])
    played = board.play("emp", 5, [f"1 0 {first}", *stimulus([*rest, *e[3]])[1:]])
    assert [row[1::2] for row in played.rows] == [frame.split()[1::2] for frame in expected]


def test_a_section_is_a_number_of_orbits_from_the_last_orbit_reset(board):
    events, _ = framed(board, 330, [0])
    orbits = np.cumsum([0, 30, 31, 32, 33, 64, 35, 36])  # the first event of each
    frames = [flagged(frame, ORBIT, i in orbits and j == 0) for i, e in enumerate(events) for j, frame in enumerate(e)]
    ends = orbits[[2, 4, 5, 7]]  # the reset in the fifth orbit ends a section early
    transactions = [step for end in ends for step in reads("section", "events_low", at=3 * end + 40)]
    played = board.play(
        "emp", 11, stimulus(frames, [3 * 140]), transactions, ORBITS_PER_SECTION=2, BUS_PERIOD_PS=11_300
    )
    assert played.values == [2, 61, 3, 65, 4, 64, 5, 71]
    assert [i for i, row in enumerate(played.rows) if row[0][ORBIT] == "1"] == (3 * orbits).tolist()
