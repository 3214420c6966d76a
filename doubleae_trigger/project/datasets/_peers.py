"""Other triggers' scores: HDF5 or .npz, with a dataset for each events file and a score for each of its events."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger.base import Floats, InputError, Ints, Paths, expand, require_file
from doubleae_trigger.events.readers import EventFile, Source

PeerScores = dict[str, Ints | Floats]  # by peer


@contextmanager
def _datasets(path: Path) -> Iterator[Any]:
    require_file(path)
    if not (is_hdf5 := h5py.is_hdf5(path)) and not zipfile.is_zipfile(path):
        raise InputError(f"{path} is neither HDF5 nor .npz; give `peer=` one of those")
    try:
        with h5py.File(path, "r", locking=False) if is_hdf5 else np.load(path, allow_pickle=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. Write it again, with plain arrays of numbers") from None


def _scores(path: Path, datasets: Any, source: Source) -> Ints | Floats:
    name = source.name
    wanted = f"one number for each of the {source.n_events:,} events of {source.path}"
    if name not in list(datasets):
        raise InputError(
            f"{path} has no dataset '{name}', only {', '.join(list(datasets)[:8]) or 'none'}; add it with {wanted}, "
            "or name the files that it has scores for with `background=` and `signal=`"
        )
    dataset = datasets[name]
    if (shape := getattr(dataset, "shape", None)) not in ((source.n_events,), (source.n_events, 1)):
        raise InputError(f"{path}: '{name}' has the shape {shape}; it needs {wanted}")
    if dataset.dtype.kind not in "fiu":
        raise InputError(f"{path}: '{name}' holds {dataset.dtype}; it needs {wanted}")
    scores = np.ravel(dataset[()])
    if (missing := np.isnan(scores)).any():
        raise InputError(f"{path}: '{name}' is NaN at event {missing.argmax()}; give -inf where an event has no score")
    return scores


def _by_name(paths: Iterable[tuple[str, Path]], why: str) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for name, path in paths:
        if (first := named.setdefault(name, path)).resolve() != path.resolve():
            raise InputError(f"{first} and {path} are both called '{name}', {why}; rename one")
    return named


def load_peers(paths: Paths, files: Sequence[EventFile]) -> Mapping[Path, PeerScores]:
    """For each events file, by its path."""
    found: dict[Path, PeerScores] = {file.source.path: {} for file in files}
    for name, path in _by_name(((path.stem, path) for path in expand(paths)), "which names a peer").items():
        _by_name(((file.source.name, file.source.path) for file in files), f"which names their dataset in {path}")
        with _datasets(path) as datasets:
            for file in files:
                found[file.source.path][name] = _scores(path, datasets, file.source)
    return found
