"""Files and frames as other tools write them, and the doubts that every command voices about events."""

import lzma
import shutil
from dataclasses import replace

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pytest
import uproot

import doubleae_trigger as dae
from doubleae_trigger.design import load_design
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from doubleae_trigger.events.simulation import Mixture
from doubleae_trigger.project.datasets._stream import crossings
from tests.events.readers.tables import records
from tests.support import EIGHT_CATEGORIES, REFERENCE, ROOT, read_words, sample_words, shared

FORM = WordFormat()
WORDS = sample_words(200)
CMS_L1 = ROOT / "hls_projects/cms-l1"


def write_tree(path, branches):
    with uproot.recreate(path) as file:
        file.mktree("Events", branches)
    return path


def flat(table):
    return {
        f"{name}_{field}" if field else name: table[name][field] if field else table[name]
        for name in table.fields
        for field in table[name].fields or [""]
    }


def test_records_in_an_rntuple_are_read_as_from_parquet(tmp_path):
    with uproot.recreate(tmp_path / "e.root") as file:
        file.mkrntuple("Events", records(WORDS))
    assert np.array_equal(read_words(tmp_path / "e.root"), WORDS)


def test_objects_as_x_y_and_z_give_the_same_words(tmp_path):
    table = records(WORDS)
    branches = {"met_px": table.MET_pt * np.cos(table.MET_phi), "met_py": table.MET_pt * np.sin(table.MET_phi)}
    named = {"met": ("met_px", "met_py")}
    for kind in ("electron", "muon", "jet"):
        own = table[kind.title()]
        components = own.pt * np.cos(own.phi), own.pt * np.sin(own.phi), own.pt * np.sinh(own.eta)
        named[kind] = tuple(f"{kind}_P{axis}" for axis in "xyz")
        branches |= dict(zip(named[kind], components, strict=True))
    assert np.array_equal(read_words(write_tree(tmp_path / "e.root", branches), **named), WORDS)


def test_gev_that_is_read_as_mev_is_refused(tmp_path):
    with pytest.raises(dae.InputError, match=r'unit of pT looks wrong.*pt_unit = "GeV"'):
        read_words(write_tree(tmp_path / "e.root", flat(records(WORDS))), pt_unit="MeV")


def test_a_table_without_met_is_not_recognised_and_no_jet_is_offered_for_it(tmp_path):
    path = write_tree(tmp_path / "e.root", flat(records(WORDS)[["Electron", "Muon", "Jet"]]))
    with pytest.raises(dae.InputError, match=r"format is not recognised.*has no MET_pt") as refusal:
        read_words(path)
    assert "Jet_pt" not in str(refusal.value)
    with pytest.raises(dae.InputError, match=r"no branch 'MET_pt'[^?]*$"):
        read_words(path, met=("MET_pt", "MET_phi"))
    with pytest.raises(dae.InputError, match="did you mean 'Muon_pt'"):
        read_words(path, muon=("muon_pt", "Muon_eta", "Muon_phi"))


def test_a_physlite_rntuple_takes_the_ttrees_recipe_with_its_weights_and_a_word_on_its_met(tmp_path, caplog):
    terms = ak.Array([[30e3, 5e3]] * 3)
    fields = {f"MET_Core_AnalysisMETAuxDyn:mp{axis}": terms for axis in "xy"}
    with uproot.recreate(tmp_path / "e.root") as file:
        file.mkrntuple("EventData", fields | {"EventInfoAuxDyn:mcEventWeights": ak.Array([[2.0, 9.0]] * 3)})
    met = tuple(name.replace(":", ".") for name in fields)
    (file,) = open_events(
        tmp_path / "e.root", ReadOptions(pt_unit="MeV", met=met, met_as="x-y", met_entry="first"), FORM
    )
    assert [batch.weights.tolist() for batch in file.batches()] == [[2, 2, 2]]
    assert "That is the soft term, and not the total" in caplog.text


def level_1(words, muons="L1Mu", *, central=False, with_bx=False):
    """Branches of the trigger's objects. A `central` NanoAOD has only the hard ones, and no tower count."""
    form = GLOBAL_TRIGGER
    branches = {}
    for kind, prefix in (("electron", "L1EG"), ("tau", "L1Tau"), ("jet", "L1Jet"), ("muon", muons)):
        own = words[:, form.slots_of(kind)]
        kept = own[..., 0] > (20 if central and kind != "muon" else 0)
        names = (
            ("hwPt", "hwEtaAtVtx", "hwPhiAtVtx")
            if kind == "muon"
            else ("hwPt" if with_bx else "hwEt", "hwEta", "hwPhi")
        )
        columns = dict(zip(names, own[kept].T, strict=True)) | ({"bx": 0 * own[kept][:, 0]} if with_bx else {})
        branches |= {
            f"{prefix}_{name}": ak.unflatten(values.copy(), kept.sum(axis=1)) for name, values in columns.items()
        }
    if with_bx:
        types = {"ht": 1, "met": 2} | ({} if central else {"towers": 21})
        sums = words[:, [form.find(kind).start for kind in types]]
        columns = {"hwPt": sums[..., 0], "hwPhi": sums[..., 2], "bx": 0 * sums[..., 0]}
        columns["etSumType"] = columns["bx"] + np.int16(list(types.values()))
        branches |= {f"L1EtSum_{name}": ak.from_regular(ak.Array(values.copy())) for name, values in columns.items()}
    return branches


@pytest.fixture(scope="module")
def zero_bias():
    return load_words([crossings(Mixture("test", (60.0, 60.0), 1), 300, GLOBAL_TRIGGER)])


def test_scoutings_muons_are_read_under_both_their_names(zero_bias, tmp_path):
    old, new = (write_tree(tmp_path / f"{name}.root", level_1(zero_bias, name)) for name in ("L1Muon", "L1Mu"))
    words = read_words(new, GLOBAL_TRIGGER)
    assert np.array_equal(words, read_words(old, GLOBAL_TRIGGER))
    assert words[:, GLOBAL_TRIGGER.slots_of("muon"), 0].any()


def warnings_of(path, project):
    return " | ".join(dae.inspect(path, project=project)["files"][0]["warnings"])


def test_central_nanoaod_is_named_for_its_cut_objects_and_its_missing_tower_count(zero_bias, tmp_path, caplog):
    assert warnings_of(write_tree(tmp_path / "uncut.root", level_1(zero_bias, with_bx=True)), CMS_L1) == ""
    path = write_tree(tmp_path / "central.root", level_1(zero_bias, with_bx=True, central=True))
    dae.score(CMS_L1, path, tmp_path / "s.h5")
    for words in ("has a tower count of 0", "seem to have been cut", "most often in towers"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("factor", "warning"),
    [
        (1, ""),
        (0.1, "no event that passes the preselection"),
        (6, "selected events in the signal region"),
        (20, "outside the range"),
    ],
)
def test_events_far_from_the_training_are_named(tmp_path, factor, warning):
    np.save(tmp_path / "e.npy", FORM.kinematics(sample_words(60, name="background_test")) * [factor, 1, 1])
    found = warnings_of(tmp_path / "e.npy", REFERENCE)
    assert warning in found
    assert bool(found) == bool(warning)


@pytest.fixture(scope="module")
def trigger():
    return dae.load(REFERENCE)


@pytest.fixture
def frame():
    return pd.DataFrame(FORM.kinematics(WORDS).reshape(len(WORDS), -1), columns=FORM.input_names)


def test_a_frame_is_read_by_its_columns_names(trigger, frame, caplog):
    expected = trigger.losses(frame.to_numpy())
    muons_first = frame[sorted(frame.columns, key=lambda name: not name.startswith("muon"))].assign(label=1)
    respelled = muons_first.rename(
        columns=lambda name: name.replace("electron", "Ele_").replace("muon", "mu").replace("_pt", "_pT")
    )
    for each in (muons_first, respelled, pd.DataFrame(frame.to_numpy())):
        assert np.array_equal(trigger.losses(each), expected)
    assert caplog.text == ""
    assert np.array_equal(trigger.losses(frame.set_axis([f"x{i}" for i in range(57)], axis=1)), expected)
    assert "taken in that order" in caplog.text


def test_a_frame_that_cannot_be_understood_names_its_column(trigger, frame):
    with pytest.raises(dae.InputError, match="'muon2_pt', and no column for its eta"):
        trigger.losses(frame.drop(columns="muon2_eta"))
    with pytest.raises(dae.InputError, match="'photon1_pt' is of no known object"):
        trigger.losses(frame.assign(photon1_pt=1.0))


def test_a_capture_may_be_an_xz_and_one_of_32_bit_words_is_named(small, tmp_path):
    np.save(tmp_path / "e.npy", FORM.kinematics(WORDS[:20]))
    dae.patterns(small, tmp_path / "e.npy", tmp_path)
    packed = lzma.compress((tmp_path / "expected_emp_v2.txt").read_bytes())
    (tmp_path / "c.xz").write_bytes(packed)
    assert dae.compare(small, tmp_path / "vectors.hex", tmp_path / "c.xz")["checks"][0]["mismatches"] == 0
    (tmp_path / "c.xz").write_bytes(packed[:-30])
    with pytest.raises(dae.InputError, match="truncated or damaged xz file"):
        dae.compare(small, tmp_path / "vectors.hex", tmp_path / "c.xz")
    (tmp_path / "c.txt").write_text("Board B\n Link : 00 01\nFrame 0000 : 1v00000001 0v00000000\n")
    with pytest.raises(dae.InputError, match="32-bit words"):
        dae.compare(small, tmp_path / "vectors.hex", tmp_path / "c.txt")


def opened_by_its_recipe(folder, name, tmp_path, **changes):
    (tmp_path / "design.toml").write_text("format = 2\n" + shared(f"failing/{folder}/events.toml").read_text())
    options = replace(load_design(tmp_path / "design.toml").events, **changes)
    return open_events(shared(f"failing/{folder}/{name}"), options, FORM)


def test_the_real_tables_give_their_known_values(tmp_path):
    muons = next(opened_by_its_recipe("cartesian", "hzz_first20.root", tmp_path)[0].batches()).raw
    found = muons.particles[0][muons.has_objects("muon")[0]]
    assert found == pytest.approx(np.array([(54.2, -0.15, -2.92), (37.7, -0.295, 0.018)]), abs=0.005, rel=0.002)
    with pytest.raises(dae.InputError, match="unit of pT looks wrong"):
        opened_by_its_recipe("gev-read-as-mev", "atlas_gev.root", tmp_path)
    words = load_words(opened_by_its_recipe("gev-read-as-mev", "atlas_gev.root", tmp_path, pt_unit="GeV"))
    assert np.count_nonzero(words[:, FORM.lepton_slots, 0].max(axis=1) >= 46) == 39
    assert next(opened_by_its_recipe("physlite-rntuple", "first10.root", tmp_path)[0].batches()).weights[
        0
    ] == pytest.approx(814.813)
    old, new = (read_words(shared(f"failing/scouting-2026/names_{year}.root"), GLOBAL_TRIGGER) for year in (2025, 2026))
    assert np.array_equal(old, new)
    ak.to_parquet(
        uproot.open(skim := shared("failing/uproot57-rntuple/skim.root"))["Events"].arrays(), tmp_path / "e.parquet"
    )
    assert np.array_equal(read_words(skim), read_words(tmp_path / "e.parquet"))
    with pytest.raises(dae.InputError, match="format is not recognised"):
        read_words(shared("failing/no-met-message/uproot-issue-750.root"))


def test_the_real_central_nanoaod_and_captures_give_their_known_values(tmp_path):
    assert "tower count of 0" in warnings_of(shared("failing/central-nanoaod/central.root"), CMS_L1)
    uncut = shared("failing/central-nanoaod/uncut.root")
    assert not warnings_of(uncut, CMS_L1)
    released = shutil.copytree(ROOT / "tests/released/format2_cms_l1", tmp_path / "released")
    scored = dae.score(released, uncut, tmp_path / "s.h5")
    assert scored["counts"][3] == 0
    with h5py.File(tmp_path / "s.h5") as file:
        assert np.bincount(file["category"]).tolist() == [45, 34, 18, 3]
    project = shutil.copytree(EIGHT_CATEGORIES, tmp_path / "p")
    vectors = shared("failing/captures/vectors.hex")
    assert dae.compare(project, vectors, shared("failing/captures/capture.txt.xz"))["checks"][0]["mismatches"] == 0
    with pytest.raises(dae.InputError, match="32-bit words"):
        dae.compare(project, vectors, shared("failing/captures/mp7_32bit.txt"))
