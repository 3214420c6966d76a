import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import doubleae_trigger as dae
from doubleae_trigger.integration import LINK_FORMATS, pattern_text
from doubleae_trigger.integration._links import Pattern, parse_pattern
from tests.support import check, edit_design, make_project, sample_particles, shared, write_h5

PATTERN = Pattern(
    (2, 17, 104), np.random.default_rng(0).integers(2**64, size=(4, 3), dtype=np.uint64), np.eye(4, 3) == 0
)
# What CMSSW's reader demands of each line, in order; the last is every frame's.
CMSSW_LINES = {
    "emp_v1": ["Board .+", r"\s*Quad/Chan :.*", r"\s*Link :(\s+\d+){3}", r"Frame \d{4} :(\s+[01]v[0-9a-f]{16}){3}"],
    "emp_v2": [
        "ID: .+",
        re.escape("Metadata: (strobe,) start of orbit, start of packet, end of packet, valid"),
        "",
        r"\s*Link  (\s*\d+){3}",
        r"Frame \d{4}  (\s\s+[01]{4} [0-9a-f]{16}){3}",
    ],
    "apx": [
        "#Sideband ON",
        r"#LinkLabel(\s+LINK_\d+){3}",
        "#BeginData",
        r"0x[0-9a-f]+(\s+0x[0-9a-f]+\s+0x[0-9a-f]{16}){3}",
    ],
}


@pytest.mark.parametrize("link_format", LINK_FORMATS)
def test_a_pattern_meets_cmssws_grammar_and_reads_back(link_format):
    text, grammar = pattern_text(PATTERN, link_format, "board", 2), CMSSW_LINES[link_format]
    for line, expected in zip(text.splitlines(), grammar + grammar[-1:] * 3, strict=True):
        assert re.fullmatch(expected, line)
    back = parse_pattern(Path("p"), text.replace("\n", "\r\n\r\n"))
    assert back.channels == PATTERN.channels
    assert np.array_equal(back.data, PATTERN.data)
    assert np.array_equal(back.valid, PATTERN.valid)


def test_real_emp_files_are_read():
    first, second = (
        parse_pattern(p, p.read_text())
        for p in map(shared, ("link-patterns/emp_v1.txt", "link-patterns/emp_v2_no_header.txt"))
    )
    assert first.channels[:3] == second.channels[:3] == (0, 1, 2)
    assert (first.valid[5, 0], first.valid[6, 0], first.data[6, 0], first.data[7, 1]) == (False, True, 0xFF86, 0xE8)
    assert second.valid[:7, :4].all()


def without_sideband(text, tag="#Sideband OFF\n"):
    return re.sub(r" 0x[0-9a-f]{2} ", " ", text).replace("#Sideband ON\n", tag)


APX = pattern_text(PATTERN, "apx", "board", 1)


@pytest.mark.parametrize("tag", ["#Sideband OFF\n", ""])
def test_apx_words_are_all_valid_unless_they_have_a_sideband(tag):
    bare = parse_pattern(Path("p"), without_sideband(APX, tag))
    assert bare.channels == PATTERN.channels
    assert np.array_equal(bare.data, PATTERN.data)
    assert bare.valid.all()
    assert np.array_equal(parse_pattern(Path("p"), APX.replace("#Sideband ON\n", tag)).valid, PATTERN.valid)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (without_sideband(APX)[:-5], 7),
        (without_sideband(APX).rpartition(" ")[0], 7),
        (without_sideband(APX).replace("0x0002 ", "0x0003 "), 6),
        (without_sideband(APX).replace("0x0001 ", "0x0001 0x01 "), 5),
        (without_sideband(APX, "#Sideband ON\n"), 4),
    ],
    ids=["cut word", "lost link", "lost frame", "stray sideband", "promised sideband"],
)
def test_a_damaged_apx_file_without_a_sideband_is_refused(text, line):
    with pytest.raises(dae.InputError, match=f"p, line {line}: .*cut off or damaged"):
        parse_pattern(Path("p"), text)


def test_a_real_apx_file_without_a_sideband_is_read():
    path = shared("failing/apx_sideband_off.txt")
    pattern = parse_pattern(path, path.read_text())
    assert (pattern.channels, pattern.data.shape, pattern.valid.all()) == ((0, 1, 2, 3), (40, 4), True)
    assert (pattern.data[0, 0], pattern.data[39, 2]) == (0x662074B6, 0x60000000)


@settings(max_examples=400)
@given(
    st.sampled_from([*(pattern_text(PATTERN, name, "board", 1) for name in LINK_FORMATS), without_sideband(APX)]),
    st.integers(0, 500),
    st.integers(0, 30),
    st.text("01fvsx: \n#Link", max_size=6) | st.text(max_size=3),
)
def test_a_mangled_pattern_is_read_or_refused_but_never_crashes(text, at, removed, inserted):
    with contextlib.suppress(dae.InputError):
        pattern = parse_pattern(Path("p"), text[:at] + inserted + text[at + removed :])
        assert pattern is None or pattern.data.shape[1] == len(pattern.channels)


@pytest.fixture
def folder(small, tmp_path):
    edit_design(small, "links", inputs=(40, 8, 9), outputs=(7, 3), frames_per_event=3)
    dae.patterns(small, write_h5(tmp_path / "e.h5", sample_particles(50)), tmp_path / "p")
    return tmp_path / "p"


def test_words_fill_each_links_frames_in_turn(folder):
    pattern = parse_pattern(Path("p"), (folder / "input_apx.txt").read_text())
    event = int((folder / "vectors.hex").read_text().splitlines()[2].split()[0], 16)
    words = [int(pattern.data[3 + frame, pattern.channels.index(link)]) for link in (40, 8, 9) for frame in range(3)]
    assert sum(word << 64 * index for index, word in enumerate(words)) == event


def delayed(folder, frames, edit=lambda data: None, length=None):
    pattern = parse_pattern(Path("p"), (folder / "expected_emp_v2.txt").read_text())
    edit(pattern.data)
    late = Pattern(
        pattern.channels, *(np.pad(array, ((frames, 0), (0, 0)))[:length] for array in (pattern.data, pattern.valid))
    )
    (folder / "capture.txt").write_text(pattern_text(late, "emp_v1", "board", 3))
    return folder / "capture.txt"


@pytest.mark.slow
def test_compare_holds_plain_vectors_to_the_project(small, folder, tmp_path):
    with pytest.raises(dae.InputError, match="is of another core"):
        dae.compare(make_project(tmp_path / "other", seed=8), folder / "vectors.hex", delayed(folder, 3))
    for noted in (False, True):
        if noted:
            dae.calibrate(small, efficiency=0.05)
        detail = check(dae.compare(small, folder / "vectors.hex", delayed(folder, 3)), "compare")["detail"]
        assert ("for other registers" in detail) == noted


def test_compare_takes_vectors_that_were_trimmed_to_a_short_capture(small, folder, tmp_path):
    lines = (folder / "vectors.hex").read_text().splitlines()
    (trimmed := tmp_path / "trimmed.hex").write_text("\n".join([lines[0], "# the first 20", *lines[1:21]]))
    found = check(dae.compare(small, trimmed, delayed(folder, 3)), "compare")
    assert (found["status"], found["events"]) == ("pass", 20)
    with pytest.raises(dae.InputError, match="is of another core"):
        dae.compare(make_project(tmp_path / "other", seed=8), trimmed, delayed(folder, 3))


def test_compare_finds_the_offset_and_locates_a_flipped_bit(small, folder):
    clean = dae.compare(small, folder / "vectors.hex", delayed(folder, 17))
    assert (clean["verdict"], clean["offset_frames"], clean["differences"]) == ("pass", 17, [])

    def flip(data):
        data[3 * 20, 1] ^= np.uint64(1 << 5)

    result = dae.compare(small, folder / "expected_apx.txt", delayed(folder, 4, flip))
    ((event, field, expected, observed),) = (difference.values() for difference in result["differences"])
    assert (result["verdict"], event, field, expected ^ observed) == ("fail", 20, "loss1", 1)
    assert dae.compare(small, folder / "vectors.hex", folder / "capture.txt", ignore=("loss1",))["verdict"] == "pass"


def test_compare_finds_the_offset_without_a_sideband(small, folder):
    late = parse_pattern(Path("p"), delayed(folder, 5).read_text())
    (folder / "bare.txt").write_text(without_sideband(pattern_text(late, "apx", "board", 3)))
    result = dae.compare(small, folder / "vectors.hex", folder / "bare.txt")
    assert (result["verdict"], result["offset_frames"]) == ("pass", 5)


def test_a_short_or_silent_capture_fails(small, folder):
    assert (
        check(dae.compare(small, folder / "vectors.hex", delayed(folder, 0, length=120)), "compare")["mismatches"] == 10
    )
    assert dae.compare(small, folder / "vectors.hex", delayed(folder, 90, length=90))["verdict"] == "fail"


def test_a_mapping_with_too_few_links_is_refused(small, tmp_path):
    edit_design(small, "links", inputs=(1, 2))
    with pytest.raises(dae.InputError, match=r"links\.inputs names 2 channels.*need 9"):
        dae.patterns(small, write_h5(tmp_path / "e.h5", sample_particles(2)), tmp_path / "p")


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
def test_patterns_come_back_from_the_rtl_without_a_difference(small, folder, real):
    if real:
        dae.patterns(small, shared("events/cms_l1_2024_collisions.h5"), folder)
    dae.replay(small, folder / "input_emp_v1.txt", folder / "capture.txt", link_format="apx")
    result = dae.compare(small, folder / "vectors.hex", folder / "capture.txt")
    assert (result["verdict"], check(result, "compare")["events"]) == ("pass", 3564 if real else 50)
    assert result["offset_frames"] > 0
