import contextlib

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

from doubleae_trigger import InputError
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events.readers import ReadOptions, open_events
from doubleae_trigger.events.readers._packed import write_packed
from tests.events.readers.tables import SLOTS, write_root
from tests.support import read_words, sample_particles, sample_words, shared, write_h5

N = 9000  # more than one batch


@pytest.fixture(scope="module")
def particles():
    return sample_particles(N)


@pytest.fixture(scope="module")
def words():
    return sample_words(N)


def save(function, path, *arrays, **named):
    with path.open("wb") as stream:
        function(stream, *arrays, **named)


def shuffled(particles):
    result, rng = particles.copy(), np.random.default_rng(1)
    for slots in SLOTS.values():
        result[:, slots] = result[:, slots][:, rng.permutation(slots.stop - slots.start)]
    return result


def positive_phi(particles):
    result = particles.copy()
    result[..., 2] %= 2 * np.pi
    return result


SAVED = {
    "raw": write_h5,
    "float32": lambda path, p: write_h5(path, p.astype(np.float32)),
    "big-endian": lambda path, p: write_h5(path, p.astype(">f8")),
    "column chunks": lambda path, p: write_h5(path, p, chunks=(N, 2, 1), compression="gzip"),
    "small chunks": lambda path, p: write_h5(path, p, chunks=(77, 19, 4), compression="lzf"),
    "flat": lambda path, p: write_h5(path, p[..., :3].reshape(N, 57), "Data"),
    "no classes": lambda path, p: write_h5(path, p[..., :3], "group/X_test"),
    "unsorted": lambda path, p: write_h5(path, shuffled(p)),
    "phi from 0": lambda path, p: write_h5(path, positive_phi(p)),
    "more slots": lambda path, p: write_h5(path, np.pad(p, ((0, 0), (0, 6), (0, 0)))[:, ::-1]),
    "npy": lambda path, p: save(np.save, path, p),
    "npy by columns": lambda path, p: save(np.save, path, np.asfortranarray(p.astype(">f4"))),
    "npz": lambda path, p: save(np.savez_compressed, path, events=p[..., :3], other=np.arange(3)),
    "nanoaod": write_root,
}


@pytest.mark.parametrize("how", SAVED)
def test_the_same_events_give_the_same_words_however_saved(tmp_path, particles, words, how):
    path = tmp_path / "événements [1] a:b.dat"
    SAVED[how](tmp_path / "plain", particles)
    (tmp_path / "plain").rename(path)
    assert np.array_equal(read_words(path), words)
    (file,) = open_events(path, ReadOptions(), WordFormat())
    assert np.array_equal(np.concatenate([batch.words for batch in file.batches(100, 8500)]), words[100:8500])


def test_the_packed_format_keeps_every_word(tmp_path, words):
    write_packed(tmp_path / "p.h5", words, WordFormat(), "test")
    (file,) = open_events(tmp_path / "p.h5", ReadOptions(), WordFormat())
    assert np.array_equal(np.concatenate([batch.words for batch in file.batches(100, N)]), words[100:])


def test_globs_match_in_sorted_order(tmp_path, particles, words):
    write_h5(tmp_path / "b.h5", particles[50:90])
    write_h5(tmp_path / "a.h5", particles[:50])
    assert np.array_equal(read_words(tmp_path / "*.h5"), words[:90])


def test_only_the_hardest_of_too_many_objects_are_kept(tmp_path):
    jets = np.array([[[10.0 + i, 0, 0, 4] for i in range(14)]])
    assert read_words(write_h5(tmp_path / "e.h5", jets))[0, 9:, 0].tolist() == list(range(46, 26, -2))


def test_as_stored_keeps_the_files_order(tmp_path):
    event = np.zeros((1, 19, 3))
    event[0, 9:11, 0] = 20, 30
    assert read_words(write_h5(tmp_path / "e.h5", event), order="as-stored")[0, 9:11, 0].tolist() == [40, 60]


def test_a_flat_tree_is_read_through_its_mapping(tmp_path, particles, words):
    write_root(tmp_path / "f.root", particles[:200], lambda kind, field: f"{field}Of{kind}", "l1")
    with pytest.raises(InputError, match=r"format is not recognised.*events\.met"):
        read_words(tmp_path / "f.root")
    mapping = {kind.lower(): tuple(f"{field}Of{kind}" for field in ("pt", "eta", "phi")) for kind in SLOTS}
    assert np.array_equal(read_words(tmp_path / "f.root", met=("ptOfMET", "phiOfMET"), **mapping), words[:200])


@pytest.mark.parametrize(
    ("change", "message", "setting"),
    [
        (lambda p: p * [1000, 1, 1, 1], r"looks like MeV.*events\.pt_unit", {"pt_unit": "MeV"}),
        (lambda p: p[:, [0, 5, 6, 7, 8, 1, 2, 3, 4, *range(9, 19)]], r"events\.slots", {"slots": "by-class"}),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(tmp_path, particles, words, change, message, setting):
    path = write_h5(tmp_path / "e.h5", change(particles))
    with pytest.raises(InputError, match=message):
        read_words(path)
    assert np.array_equal(read_words(path, **setting), words)


def test_several_datasets_need_a_choice(tmp_path, particles, words):
    write_h5(tmp_path / "e.h5", particles[:10], "X_train")
    write_h5(tmp_path / "e.h5", particles[10:20], "X_test")
    with pytest.raises(InputError, match=r"X_test, X_train.*events\.dataset"):
        read_words(tmp_path / "e.h5")
    assert np.array_equal(read_words(tmp_path / "e.h5", dataset="X_test"), words[10:20])


def with_value(index, value):
    def write(path, particles):
        damaged = particles.copy()
        damaged[index] = value
        write_h5(path, damaged)

    return write


def cut(write):
    def write_half(path, particles):
        write(path, particles)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    return write_half


def declaring(n_events):
    def write(path, _):
        with h5py.File(path, "w") as file:
            file.create_dataset("Particles", (n_events, 19, 4), float, chunks=(1000, 19, 4))

    return write


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path, p: None, "does not exist"),
        (lambda path, p: path.mkdir(), "not a regular file"),
        (lambda path, p: path.touch(), "is empty"),
        (lambda path, p: path.write_text("pt,eta\n1,2\n"), "not an events file"),
        (lambda path, p: write_h5(path, p[:0]), "holds no events"),
        (lambda path, p: write_h5(path, p[:, :18, :3]), r"\(9000, 18, 3\).*must be numbers shaped"),
        (lambda path, p: write_h5(path, p / [p[..., 0].max(), 1, 1, 1]), "already normalised"),
        (lambda path, p: write_h5(path, p * [1, 1, 57.3, 1]), "radians"),
        (lambda path, p: write_h5(path, p * [1, 1, 1, 0.105]), "not a class"),
        (lambda path, p: save(np.save, path, np.array([{}], object)), "must be numbers"),
        (with_value((8500, 9, 1), np.nan), "event 8500, jet1 eta: NaN"),
        (with_value((3, 0, 0), -1), "event 3, met: negative pT"),
        (cut(write_h5), "truncated"),
        (cut(SAVED["npy"]), "truncated"),
        (cut(SAVED["npz"]), "truncated"),
        (cut(write_root), "truncated"),
        (declaring(10**12), "the limit is 1,000,000,000"),
        (declaring(10**6), "never written"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, particles, write, message):
    write(tmp_path / "bad.dat", particles)
    with pytest.raises(InputError, match=message) as caught:
        read_words(tmp_path / "bad.dat")
    assert "bad.dat" in str(caught.value)


def trigger_line(bx=7):
    muons = [(-8 & 0x1FF) << 23 | 51 << 10 | 432] + [0] * 7
    egammas = [0] * 11 + [36 << 17 | 10 << 9 | 60]
    jets = [100 << 19 | (-100 & 0xFF) << 11 | 2047] + [0] * 11
    calo = [*egammas, *[0x1FF] * 12, *jets, 0xFFF, 0xFFF, 72 << 12 | 90, 0]
    return " ".join([f"{bx:04d}", *(f"{word:016x}" for word in muons), *(f"{word:08x}" for word in calo)])


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_global_trigger_line_decodes_by_its_bit_fields(tmp_path, encoding):
    (tmp_path / "v.txt").write_bytes(f"\r\n{trigger_line()}\r\n\r\n".encode(encoding))
    (event,) = read_words(tmp_path / "v.txt")
    assert event[[0, 1, 5, 9]].tolist() == [[90, 0, -72], [60, 10, 36], [50, -2, -36], [2047, -100, -44]]
    assert np.count_nonzero(event[:, 0]) == 4


def test_a_cut_global_trigger_line_is_named(tmp_path):
    (tmp_path / "v.txt").write_text(trigger_line() + "\n" + trigger_line()[:300])
    with pytest.raises(InputError, match="line 2"):
        read_words(tmp_path / "v.txt")


@given(st.integers(0, 1000), st.integers(0, 30), st.binary(max_size=8))
def test_a_mangled_global_trigger_file_is_read_or_refused_but_never_crashes(tmp_path, at, removed, inserted):
    text = (trigger_line() + "\n" + trigger_line()).encode()
    (tmp_path / "v.txt").write_bytes(text[:at] + inserted + text[at + removed :])
    with contextlib.suppress(InputError):
        assert read_words(tmp_path / "v.txt").shape[1:] == (19, 3)


def test_real_trigger_text_equals_its_decoded_copy():
    text, decoded = (read_words(shared(f"events/cms_l1_2024_collisions.{kind}")) for kind in ("txt", "h5"))
    assert len(text) == 3564
    assert np.array_equal(text, decoded)


@pytest.mark.parametrize("name", ["nanoaod_2015_ttbar.root", "nanoaod_dimuon.root"])
def test_real_nanoaod_gives_its_leading_jet(name):
    path = shared(f"events/{name}")
    with uproot.open(path) as file:
        leading = ak.fill_none(ak.max(file["Events"]["Jet_pt"].array(), axis=1), 0).to_numpy()
    assert np.abs(read_words(path)[:, 9, 0] * 0.5 - leading).max() <= 0.251
