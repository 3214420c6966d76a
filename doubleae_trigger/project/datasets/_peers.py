"""Reads the scores of other triggers, which are called peers.

A peer's file is HDF5 or .npz, with a dataset for each events file and a score for each of its events.
"""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger.base import Floats, InputError, Ints, Paths, expand_globs, require_file
from doubleae_trigger.events.readers import EventFile, Source

PeerScores = dict[str, Ints | Floats]  # by peer


@contextmanager
def _open_datasets(path: Path) -> Iterator[Any]:
    """Open a peer's HDF5 or .npz file as a mapping of datasets. A failure to read it becomes an InputError."""
    require_file(path)
    is_hdf5 = h5py.is_hdf5(path)
    if not is_hdf5 and not zipfile.is_zipfile(path):
        raise InputError(f"{path} is neither HDF5 nor .npz; give `peer=` one of those")
    try:
        with h5py.File(path, "r", locking=False) if is_hdf5 else np.load(path, allow_pickle=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. Write it again, with plain arrays of numbers") from None


def _read_scores(path: Path, datasets: Any, source: Source) -> Ints | Floats:
    """Read a peer's scores for one events file, and raise InputError unless there is one number for each event."""
    name = source.name
    wanted = f"one number for each of the {source.n_events:,} events of {source.path}"
    if name not in list(datasets):
        raise InputError(
            f"{path} has no dataset '{name}', only {', '.join(list(datasets)[:8]) or 'none'}; add it with {wanted}, "
            "or name the files that it has scores for with `background=` and `signal=`"
        )
    dataset = datasets[name]
    shape = getattr(dataset, "shape", None)
    if shape not in ((source.n_events,), (source.n_events, 1)):
        raise InputError(f"{path}: '{name}' has the shape {shape}; it needs {wanted}")
    if dataset.dtype.kind not in "fiu":
        raise InputError(f"{path}: '{name}' holds {dataset.dtype}; it needs {wanted}")
    scores = np.ravel(dataset[()])
    missing = np.isnan(scores)
    if missing.any():
        raise InputError(f"{path}: '{name}' is NaN at event {missing.argmax()}; give -inf where an event has no score")
    return scores


def _by_unique_name(paths: Iterable[tuple[str, Path]], why: str) -> dict[str, Path]:
    """Map names to paths, and raise InputError if two files have one name. `why` tells the user what it names."""
    named: dict[str, Path] = {}
    for name, path in paths:
        first = named.setdefault(name, path)
        if first.resolve() != path.resolve():
            raise InputError(f"{first} and {path} are both called '{name}', {why}; rename one")
    return named


def load_peers(paths: Paths, files: Sequence[EventFile]) -> Mapping[Path, PeerScores]:
    """Read every peer's scores for each events file, by the events file's path and then by the peer's name."""
    found: dict[Path, PeerScores] = {file.source.path: {} for file in files}
    peers = _by_unique_name(((path.stem, path) for path in expand_globs(paths)), "which names a peer")
    for name, path in peers.items():
        # This only refuses events files of one name, which would share a dataset.
        _by_unique_name(
            ((file.source.name, file.source.path) for file in files), f"which names their dataset in {path}"
        )
        with _open_datasets(path) as datasets:
            for file in files:
                found[file.source.path][name] = _read_scores(path, datasets, file.source)
    return found
