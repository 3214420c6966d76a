"""Writes small copies of the public CMS Level-1 data set, in either of its layouts."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from doubleae_trigger.events import GLOBAL_TRIGGER, arrange

LAYOUTS = ("zenodo", "huggingface")
_OBJECTS = {
    "muon": ("muons", ("muonIEt", "muonIEtaAtVtx", "muonIPhiAtVtx")),
    "jet": ("jets", ("jetIEt", "jetIEta", "jetIPhi")),
    "electron": ("egammas", ("egIEt", "egIEta", "egIPhi")),
    "tau": ("taus", ("tauIEt", "tauIEta", "tauIPhi")),
}
_PLAIN = ("event_info", "seeds")


def trigger_words(n_events, seed=0):
    """Sorted words of GLOBAL_TRIGGER, over the whole range of every word."""
    rng, words = np.random.default_rng(seed), GLOBAL_TRIGGER.empty(n_events)
    for c in GLOBAL_TRIGGER.layout:
        shape, (pt, eta, phi) = (n_events, c.size), c.formats
        codes = np.where(rng.random(shape) < 0.5, rng.integers(1, 12, shape), rng.integers(1, pt.max_code + 1, shape))
        words[:, c.slots, 0] = codes * (rng.random(shape) < 0.7)
        words[:, c.slots, 1] = rng.integers(eta.min_code, eta.max_code + 1, shape) if eta.bits else 0
        words[:, c.slots, 2] = rng.integers(0, c.phi_bins, shape) if phi.bits else 0
    return arrange(words, GLOBAL_TRIGGER, sort=True)


def _lists(values, filled=None):
    filled = np.ones(values.shape, bool) if filled is None else filled
    return pa.LargeListArray.from_arrays(np.append(0, filled.sum(axis=1).cumsum()), values[filled])


def _collections(words, pileup, taken, first_event, split):
    """Every column is a list, as on Zenodo."""
    tables = {}
    for kind, (folder, names) in _OBJECTS.items():
        objects = words[:, GLOBAL_TRIGGER.find(kind).slots][:, :: -1 if kind == "muon" else 1]  # muons are not sorted
        tables[folder] = {name: _lists(objects[..., i], objects[..., 0] > 0) for i, name in enumerate(names)}
    met, ht, towers = (words[:, GLOBAL_TRIGGER.find(kind).slots] for kind in ("met", "ht", "towers"))
    tables["MET"] = {"Et": _lists(met[..., 0]), "phi": _lists(met[..., 2])}
    tables["HT"] = {"Et": _lists(ht[..., 0]), "tower_count": _lists(towers[..., 0])}
    event = first_event + np.arange(len(words), dtype=np.uint64)
    numbers = {"run": 0 * event + 1, "lumi": event // 1000, "event": event, "bx": event % 3564, "orbit": event // 3564}
    numbers["nPV_True"] = pileup.astype(np.float32)
    tables["event_info"] = {name: _lists(values[:, None]) for name, values in numbers.items()}
    tables["event_info"]["split"] = pa.array([split] * len(words), pa.string())
    tables["seeds"] = {"L1bit": _lists(taken.astype(bool)[:, None])}
    return tables


def _write(path, columns, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, compression="snappy", **options)


def write_public_data(folder, words, pileup, taken, layout, sample="zerobias/ZB_run1"):
    """`words` are (N, 47, 3), of GLOBAL_TRIGGER. The first 60% are train, the next 20% valid, and the rest test."""
    n = len(words)
    words, pileup, taken = np.asarray(words, np.int16), np.broadcast_to(pileup, n), np.broadcast_to(taken, n)
    for split, start, stop in (("train", 0, n * 3 // 5), ("valid", n * 3 // 5, n * 4 // 5), ("test", n * 4 // 5, n)):
        tables = _collections(words[start:stop], pileup[start:stop], taken[start:stop], start, split)
        if layout == "zenodo":
            for name, columns in tables.items():
                _write(folder / sample / split / name / "00000.parquet", columns)
            continue
        assert layout == "huggingface"
        joined = {f"{key}_{name}": tables[key][name] for key in tables if key not in _PLAIN for name in tables[key]}
        joined |= {name: c if name == "split" else c.flatten() for key in _PLAIN for name, c in tables[key].items()}
        place, shard = folder / "data" / sample.partition("/")[2], f"{split}-00000-of-00001.parquet"
        _write(place / shard, joined)
        _write(place / "seeds" / shard, {name: joined[name] for name in ("L1bit", "event")})
    return folder
