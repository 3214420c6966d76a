"""Stores and loads the pools of single collisions, before any detector, that crossings are mixed from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from doubleae_trigger.base import PACKAGE, Floats, Ints, atomic_hdf5, check_format

FORMAT = 1
POOLS = PACKAGE / "_pools"
POOL_NAMES = ("train", "validation", "test")  # no collision is in two of them
JET, ELECTRON, MUON, NEUTRINO = range(4)
# A candidate is four bytes. Its pT steps by 3%, far below any resolution that it will meet.
LEAST_PT_GEV, PT_STEP, ETA_STEP, PHI_STEPS = 2.0, 1.03, 0.0435, 144


@dataclass(frozen=True, eq=False)
class Pool:
    """Holds weighted collisions, each as its candidates (jets and prompt leptons) and a sum of soft pT."""

    sizes: Ints  # each collision's number of candidates
    soft_gev: Ints  # the sum of the pT that is in none of them
    weights: Floats  # its cross section, in mb
    candidates: Ints  # (n, 4): the kind, and the codes of pT, eta and phi

    @classmethod
    def join_pools(cls, parts: Sequence["Pool"]) -> "Pool":
        """Join several pools into one, in their order."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


def encode_candidates(candidates: Floats) -> Ints:
    """Convert (n, 4) rows of kind, pT in GeV, eta and phi to the integer codes that a pool holds."""
    kind, pt, eta, phi = candidates.T
    pt_code = np.log(np.maximum(pt / LEAST_PT_GEV, 1)) / np.log(PT_STEP)
    phi_code = np.rint(phi * PHI_STEPS / (2 * np.pi)) % PHI_STEPS
    return np.rint([kind, pt_code.clip(0, 255), (eta / ETA_STEP).clip(-127, 127), phi_code]).T.astype(np.int16)


def write_pool(path: Path, pool: Pool) -> None:
    """Write a pool as a compressed HDF5 file, with its weights rounded to steps of about 1%."""
    kind, pt, eta, phi = pool.candidates.T
    columns = {
        "sizes": pool.sizes.astype(np.uint8),
        "soft_gev": pool.soft_gev.astype(np.uint16),
        "log2_weight_x64": np.rint(64 * np.log2(pool.weights)).astype(np.int16),
        **{name: column.astype(np.uint8) for name, column in (("kind", kind), ("pt", pt), ("phi", phi))},
        "eta": eta.astype(np.int8),
    }
    with atomic_hdf5(path) as file:
        file.attrs["format"] = FORMAT
        for name, values in columns.items():
            chunks = (min(len(values), 2**20),)
            file.create_dataset(name, data=values, chunks=chunks, shuffle=True, compression=9, fletcher32=True)


@cache
def load_pool(name: str) -> Pool:
    """Load the shipped pool of this name."""
    path = POOLS / f"{name}.h5"
    with h5py.File(path, "r", locking=False) as file:
        check_format(path, int(file.attrs["format"]), FORMAT)
        candidates = np.stack([file[column][()].astype(np.int16) for column in ("kind", "pt", "eta", "phi")], axis=1)
        return Pool(file["sizes"][()], file["soft_gev"][()], 2 ** (file["log2_weight_x64"][()] / 64), candidates)
