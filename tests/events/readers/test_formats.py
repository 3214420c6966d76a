"""Each format, on a small file that the test builds."""

import gzip
import math
import pickle

import awkward as ak
import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

import doubleae_trigger as dae
from doubleae_trigger import InputError
from doubleae_trigger.base import SettingError, parse, read_text
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat, global_trigger_words, recode_words
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from doubleae_trigger.events.readers._options import ObjectFilter
from tests.events.readers.examples import MET_LAST, WORDS, documented, of
from tests.events.readers.tables import write_root
from tests.support import read_words, sample_particles, sample_words, write_h5

SUM_TYPES = {"ht": 1, "met": 2, "towers": 21}
NANO = {"electron": "L1EG_", "tau": "L1Tau_", "jet": "L1Jet_"}


def write_trees(path, **trees):
    with uproot.recreate(path) as file:
        for name, branches in trees.items():
            arrays = {key: ak.Array(values) for key, values in branches.items()}
            file.mktree(name, {key: array.type.content for key, array in arrays.items()}).extend(arrays)
    return path


def lists(kind, crossings):
    """pT, eta, phi, crossing and sum type, as lists of integers. Other crossings hold other events' objects."""
    kinds, parts = [("ht", 0), *SUM_TYPES.items()] if kind == "sums" else [(kind, 0)], []
    for bx in crossings:
        for each, code in kinds:
            objects = np.roll(of(each), bx + (kind == "sums" and code == 0), axis=0)
            parts.append(np.dstack([objects, np.broadcast_to([bx, code], (*objects.shape[:2], 2))]))
    table = np.hstack(parts)
    kept = (table[..., 0] > 0) | (kind == "sums")
    return [ak.unflatten(table[..., i][kept], kept.sum(axis=1)) for i in range(5)]


def in_gev(kind, pt, eta, phi):
    """As CMSSW converts them."""
    eta, phi = (eta * 0.087 / 8, phi * math.tau / 576) if kind == "muon" else (eta * 0.0435, phi * 0.0435)
    values = (pt - (kind == "muon")) / 2, eta, ak.where(phi > math.pi, phi - math.tau, phi)
    return [ak.values_astype(each, np.float32) for each in values]


def l1ntuple_branches():
    branches = {}
    for kind, prefix in {"electron": "eg", "tau": "tau", "jet": "jet", "muon": "muon", "sums": "sum"}.items():
        at = "AtVtx" if kind == "muon" else ""
        names = "IEt", f"IEta{at}", f"IPhi{at}", "Bx", "Type"
        branches |= {prefix + name: values for name, values in zip(names, lists(kind, (-1, 0, 2)), strict=True)}
    return branches


def l1ntuple(path):
    event = {"event": np.arange(300), "nPV_True": np.full(300, 49)}
    write_trees(path, **{"l1UpgradeEmuTree/L1UpgradeTree": l1ntuple_branches(), "l1EventTree/L1EventTree": event})


def nano_branches(*, hardware=False, scouting=False):
    branches = {}
    for kind, prefix in (NANO | {"muon": "L1Muon_" if scouting else "L1Mu_", "sums": "L1EtSum_"}).items():
        *values, bx, types = lists(kind, (0,) if scouting else (-2, 0, 1))
        values, at = values if hardware else in_gev(kind, *values), "AtVtx" if kind == "muon" else ""
        if scouting:
            values[0] = values[0] * (1 + (types == 21))
        names = ("hwPt", f"hwEta{at}", f"hwPhi{at}") if hardware else ("pt", f"eta{at}", f"phi{at}")
        branches |= {prefix + name: each for name, each in zip(names, values, strict=True)}
        branches |= {f"{prefix}etSumType": types} | ({} if scouting else {f"{prefix}bx": bx})
    return branches


def scouting_with_plain_sums(path):
    branches = {name: values for name, values in nano_branches(scouting=True).items() if "EtSum" not in name}
    met, ht, towers = (of(kind)[:, 0] for kind in ("met", "ht", "towers"))
    sums = {"missEt": met[:, 0] / 2, "missEtPhi": met[:, 2] * 0.0435, "totalHt": ht[:, 0] / 2}
    sums["towerCount"] = towers[:, 0].copy()
    write_trees(path, Events=branches | {f"L1EtSum_{name}": values for name, values in sums.items()})


def vectors(path, words=WORDS):
    def packed(kind, *shifts):
        formats = GLOBAL_TRIGGER.find(kind).formats
        objects = of(kind, words).astype(np.int64)
        return sum(objects[..., i] % 2 ** formats[i].bits << shift for i, shift in enumerate(shifts))

    calo = [packed("electron", 0, 9, 17), packed("tau", 0, 9, 17), packed("jet", 0, 11, 19), packed("ht", 0) * 0]
    calo += [packed("ht", 0) + packed("towers", 12) + (15 << 28), packed("met", 0, 0, 12)]
    with gzip.open(path, "wt") as stream:
        for muons, others in zip(packed("muon", 10, 23, 0), np.hstack(calo), strict=True):
            print("0001", *(f"{word:016x}" for word in muons), *(f"{word:08x}" for word in others), file=stream)
    return path


LEVEL1 = {
    "L1Ntuple": l1ntuple,
    "Level-1 NanoAOD, ROOT": lambda path: write_trees(path, Events=nano_branches()),
    "Level-1 NanoAOD, Parquet": lambda path: ak.to_parquet(ak.Array(nano_branches(hardware=True)), path),
    "Level-1 scouting": lambda path: write_trees(path, Events=nano_branches(scouting=True)),
    "Level-1 scouting NanoAOD": scouting_with_plain_sums,
    "test vector": vectors,
}


@pytest.mark.parametrize("kind", LEVEL1)
def test_the_global_triggers_integers_come_out_unchanged(tmp_path, caplog, kind):
    LEVEL1[kind](path := tmp_path / "events")
    (file,) = pickle.loads(pickle.dumps(open_events(path, ReadOptions(), GLOBAL_TRIGGER)))
    assert kind in file.source.description
    assert (of("muon")[..., 0] == 1).any()
    assert np.array_equal(load_words([file]), WORDS)
    assert np.array_equal(next(file.batches(17, 40)).words, WORDS[17:40])
    fewer = global_trigger_words(electron=4, jet=10, tau=1)
    assert np.array_equal(read_words(path, fewer), recode_words(WORDS, GLOBAL_TRIGGER, fewer))
    assert not caplog.records


def test_an_l1ntuple_takes_identifiers_and_pileup_from_its_event_tree(tmp_path):
    l1ntuple(tmp_path / "n.root")
    found = next(open_events(tmp_path / "n.root", ReadOptions(), WordFormat())[0].batches(5, 7)).identifiers
    assert {name: values.tolist() for name, values in found.items()} == {"event": [5, 6], "pileup": [49, 49]}


@pytest.mark.parametrize(("order", "etas"), [("sort", [0, 4, 2, 1]), ("as-stored", [0, 1, 2, 4])])
def test_of_equal_pt_the_default_layout_keeps_the_triggers_first(tmp_path, order, etas):
    words = GLOBAL_TRIGGER.empty(1)
    of("electron", words)[0, :6, :2] = (9, 1), (9, 2), (9, 4), (9, 7), (9, 8), (20, 0)
    assert read_words(vectors(tmp_path / "v", words), order=order)[0, 1:5, 1].tolist() == etas


def test_inspect_counts_the_objects_that_a_test_vector_loses(tmp_path):
    (file,) = dae.inspect(vectors(tmp_path / "v"))["files"]
    jets = np.count_nonzero(of("jet")[:, 10:, 0])
    muons = np.count_nonzero(of("muon")[..., 0]) - np.count_nonzero(of("muon")[:, :4, 0] > 1)
    assert file["collections"]["jet"]["dropped"] == jets > 0
    assert file["objects_dropped"] == jets + muons + np.count_nonzero(of("electron")[:, 4:, 0])
    assert file["not_in_layout"] == ["tau", "ht", "towers"]


def test_gzipped_text_is_bounded_and_its_damage_is_named(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"0" * 2**21))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(tmp_path / "t.gz", 2**20)
    (tmp_path / "v").write_bytes(vectors(tmp_path / "v").read_bytes()[:9000])
    with pytest.raises(InputError, match="v is a truncated or damaged gzip"):
        read_words(tmp_path / "v")


def test_a_mapping_selects_by_type_and_crossing_and_warns_of_what_it_leaves_empty(tmp_path, caplog):
    path = write_trees(tmp_path / "t.root", l1tree=l1ntuple_branches())
    words = read_words(path, GLOBAL_TRIGGER, **documented("l1tree"))
    assert all(np.array_equal(of(kind, words), of(kind)) for kind in ("met", "ht", "jet"))
    (warning,) = caplog.messages
    assert "t.root gives no electron, muon, tau, towers" in warning
    with pytest.raises(InputError, match=r"event 0: sumIEt has \d+ entries.*one MET.*events\.where"):
        read_words(path, **documented("l1tree") | {"where": ()})
    with pytest.raises(InputError, match=r"no tree 'Events', and holds \[l1tree\].*events\.dataset"):
        read_words(path, dataset="Events")


def offline(prefixes, fields=("pt", "eta", "phi"), unit=1.0):
    """One event, with an object of each kind."""
    values = (20.0 * unit, 0.435, math.pi / 2)
    return {prefix + field: [[value]] for prefix in prefixes for field, value in zip(fields, values, strict=True)}


def assert_offline(words, met=(60, 0, 36)):
    assert words[0, [0, 1, 5, 9]].tolist() == [list(met), *[[40, 10, 36]] * 3]


def test_delphes_is_recognised_and_its_weights_are_read(tmp_path, caplog):
    branches = offline(("Electron.", "Muon.", "Jet."), ("PT", "Eta", "Phi"))
    branches |= {"MissingET.MET": [[30.0]], "MissingET.Phi": [[math.pi / 2]], "Event.Number": [[7]]}
    path = write_trees(tmp_path / "d.root", Delphes=branches | {"Event.Weight": [[0.5]]})
    batch = next(open_events(path, ReadOptions(), WordFormat())[0].batches())
    assert_offline(batch.words)
    assert batch.identifiers["Event.Number"].tolist() == [7]
    assert (batch.weights.tolist(), "event weights (Event.Weight)" in caplog.text) == ([0.5], True)


@pytest.mark.parametrize(
    ("suffix", "name", "setting", "expected"),
    [
        ("h5", "genWeight", "", [2, -1]),
        ("npz", "weights", "", [2, -1]),
        ("root", "Generator_weight", "", [2, -1]),
        ("root", "EventInfoAuxDyn.mcEventWeights", "", [2, -1]),
        ("parquet", "mine", "mine", [2, -1]),
        ("parquet", "mine", "", None),
        ("root", "genWeight", "none", None),
    ],
)
def test_weights_are_read_from_every_format(suffix, name, setting, expected, tmp_path):
    path = tmp_path / f"e.{suffix}"
    weights = [[2.0, 5.0], [-1.0, 5.0]] if "mcEvent" in name else [2.0, -1.0]
    branches = offline(("Electron_", "Muon_", "Jet_")) | {"MET_pt": [30.0], "MET_phi": [1.0]}
    branches = {key: values * 2 for key, values in branches.items()} | {name: weights}
    if suffix == "root":
        write_trees(path, Events=branches)
    elif suffix == "parquet":
        ak.to_parquet(ak.Array(branches), path)
    elif suffix == "npz":
        np.savez(path, events=sample_particles(2), **{name: weights})
    else:
        write_h5(write_h5(path, sample_particles(2)), weights, name)
    found = next(open_events(path, ReadOptions(weight=setting), WordFormat())[0].batches()).weights
    assert (found if found is None else found.tolist()) == expected
    with pytest.raises(dae.InputError, match=r"no branch 'other'.*events\.weight"):
        open_events(path, ReadOptions(weight="other"), WordFormat())


def test_hlt_scouting_is_recognised(tmp_path):
    branches = offline(("ScoutingElectron_", "ScoutingMuonVtx_", "ScoutingPFJetRecluster_"))
    branches |= {"ScoutingMET_pt": [30.0], "ScoutingMET_phi": [math.pi / 2]}
    assert_offline(read_words(write_trees(tmp_path / "s.root", Events=branches)))


NANOAOD = offline(("Electron_", "Muon_", "Jet_")) | {"MET_pt": [30.0], "MET_phi": [math.pi / 2]}


@pytest.mark.parametrize("nested", [False, True])
def test_nanoaod_is_read_from_parquet(tmp_path, nested):
    columns = NANOAOD
    if nested:
        records = {name.partition("_")[0]: {} for name in NANOAOD}
        for name, values in NANOAOD.items():
            records[name.partition("_")[0]][name.partition("_")[2]] = values
        columns = {name: ak.zip(fields) for name, fields in records.items()}
    ak.to_parquet(ak.Array(columns), tmp_path / "n.parquet")
    assert_offline(read_words(tmp_path / "n.parquet"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"MET_pt": pa.array([None], pa.float32())}, {}, "event 0, MET_pt: NaN"),
        ({"Jet_eta": [["a"]]}, {}, "Jet_eta holds neither numbers"),
        ({"Jet_eta": [[1.0, 2.0]]}, {}, "not flat lists of one length"),
        ({"event": [[1, 2]]}, {}, "event is not one number for each event"),
        ({}, {"pileup": "mu"}, r"no branch 'mu'.*events\.pileup"),
        ({}, {"format": "delphes"}, r"no branch 'MissingET\.MET'"),
        ({}, {"where": (ObjectFilter("jet", "Jet_id", (1,)),)}, r"no branch 'Jet_id'.*events\.where"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, columns, options, message):
    pq.write_table(pa.table(NANOAOD | columns), tmp_path / "bad.parquet")
    with pytest.raises(InputError, match=rf"bad\.parquet.*{message}"):
        read_words(tmp_path / "bad.parquet", **options)


def test_named_sums_and_flags_add_to_a_format_and_counts_have_no_unit(tmp_path):
    branches = NANOAOD | {"MET_pt": [30e3], "sum": [50e3], "n": [700], "L1_any": [True], "mu": [55.5]}
    form = WordFormat(collections=tuple(map(CollectionWords, ("met", "ht", "towers", "taken"))))
    options = ReadOptions(pt_unit="MeV", ht=("sum",), towers=("n",), taken=("L1_any",), pileup="mu")
    batch = next(open_events(write_trees(tmp_path / "n.root", Events=branches), options, form)[0].batches())
    assert (batch.words[0, :, 0].tolist(), batch.identifiers["pileup"].tolist()) == ([60, 100, 700, 1], [55.5])


def test_the_layout_or_a_setting_chooses_between_offline_and_level1_objects(tmp_path, caplog):
    both = {name: values[:1] for name, values in nano_branches().items()} | NANOAOD
    assert_offline(read_words(path := write_trees(tmp_path / "n.root", Events=both)))
    assert 'events.format = "l1-nanoaod"' in caplog.text
    assert np.array_equal(read_words(path, GLOBAL_TRIGGER), WORDS[:1])
    assert read_words(path, format="l1-nanoaod")[0, 9, 0] == of("jet")[0, 0, 0]


def test_physlite_is_read_as_the_manual_says(tmp_path):
    branches = offline([f"Analysis{kind}AuxDyn." for kind in ("Electrons", "Muons", "Jets")], unit=1000.0)
    branches |= {"MET_Core_AnalysisMETAuxDyn.mpx": [[-3e3, 0.0]], "MET_Core_AnalysisMETAuxDyn.mpy": [[0.0, 30e3]]}
    path, options = write_trees(tmp_path / "p.root", CollectionTree=branches), documented("AuxDyn")
    assert_offline(read_words(path, **options), met=(6, 0, -72))
    assert_offline(read_words(path, **options | {"met_entry": "last"}))
    path = write_trees(tmp_path / "q.root", CollectionTree=branches | {"along": [-3e3], "across": [0.0]})
    with pytest.raises(InputError, match=r"along: negative pT.*events\.met_as"):
        read_words(path, **options | {"met": ("along", "across"), "met_as": "pt-phi"})


def test_atlas_leptons_are_split_by_type(tmp_path):
    branches = {"lep_pt": [[30e3, 20e3, 10e3]], "lep_eta": [[0.0] * 3], "lep_phi": [[0.0] * 3]}
    branches |= {"lep_type": [[13, 11, 13]], "met_et": [5e3], "met_phi": [0.0]}
    words = read_words(write_trees(tmp_path / "a.root", mini=branches), **documented("lep_type"))
    assert words[0, :7, 0].tolist() == [10, 40, 0, 0, 0, 60, 20]


def test_an_array_of_hardware_units_is_read_by_its_slot_order(tmp_path, caplog):
    kinds = "met", "electron", "muon", "jet"
    path = write_h5(tmp_path / "e.h5", np.hstack([of(kind) for kind in kinds]).astype(np.float32))
    with pytest.raises(InputError, match=r"events\.slot_order"):
        read_words(path)
    with pytest.raises(InputError, match=r'events\.pt_unit = "hardware"'):
        read_words(path, **documented("slot_order") | {"pt_unit": "auto"})
    words = read_words(path, GLOBAL_TRIGGER, **documented("slot_order"))
    assert all(np.array_equal(of(kind, words), of(kind)) for kind in kinds)
    assert "gives no tau, ht, towers" in caplog.text
    with pytest.raises(InputError, match="not a whole number"):
        read_words(write_h5(tmp_path / "gev.h5", sample_particles(9)), pt_unit="hardware")


@pytest.mark.parametrize(
    ("change", "options"),
    [(lambda p: np.roll(p, -1, axis=1), MET_LAST), (lambda p: p[..., [0, 2, 1]], {"columns": ("pt", "phi", "eta")})],
)
def test_a_met_with_an_eta_shows_another_order(tmp_path, change, options):
    path = write_h5(tmp_path / "e.h5", change(sample_particles(200)[..., :3]))
    with pytest.raises(InputError, match=rf"MET has an eta.*events\.{next(iter(options))}"):
        read_words(path)
    assert np.array_equal(read_words(path, **options), sample_words(200))
    assert read_words(path, met_has_eta=True)[:, 0, 1].any()


def test_a_second_met_in_an_array_is_refused(tmp_path):
    with pytest.raises(InputError, match="event 0, object 1: a second MET"):
        read_words(write_h5(tmp_path / "e.h5", np.array([[[20.0, 0, 0, 1], [30, 0, 0, 1]]])))


def test_hdf5_may_have_a_plugin_filter_weights_and_pileup(tmp_path, caplog):
    path = write_h5(tmp_path / "e.h5", sample_particles(200), **hdf5plugin.Blosc())
    with h5py.File(path, "a") as file:
        file["weight"] = file["nPV_True"] = np.ones(200)
    assert np.array_equal(read_words(path), sample_words(200))
    assert "event weights (weight)" in caplog.text
    assert dae.inspect(path)["files"][0]["identifiers"] == ["pileup", "weight"]


@pytest.mark.parametrize(("write", "name"), [(write_root, "MET_phi"), (write_h5, "met phi")])
def test_nan_is_named_and_can_be_skipped(tmp_path, caplog, write, name):
    particles, bad = sample_particles(9000), [17, 18, 8500, 8999]
    particles[bad, 0, 2] = np.nan
    write(tmp_path / "e", particles)
    with pytest.raises(InputError, match=rf"event 17, {name}: NaN.*events\.not_finite"):
        read_words(tmp_path / "e")
    (file,) = open_events(tmp_path / "e", ReadOptions(not_finite="skip"), WordFormat())
    expected = np.delete(sample_words(9000), bad, axis=0)
    assert np.array_equal(load_words([file]), expected)
    assert np.array_equal(np.concatenate([batch.words for batch in file.batches(17, 8600)]), expected[17:8600])
    assert "4 of 9,000 events" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"ht": ["a", "b"]}, "needs 1 branch name, not 2"),
        ({"columns": ["pt", "eta", "eta"]}, "each of pt, eta and phi"),
        ({"where": [{"name": "met"}]}, "give a branch"),
        ({"slot_order": [{"name": "met", "slots": 2}]}, "slots must be 1"),
        ({"met_as": "x-y"}, "needs the two branches"),
    ],
)
def test_a_senseless_setting_is_refused(table, message):
    with pytest.raises(SettingError, match=message):
        parse(ReadOptions, table)
