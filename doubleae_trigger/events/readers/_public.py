"""Finds the splits in a folder of the public CMS Level-1 data set.

Zenodo has zerobias/<run>/<split>/<collection>/*.parquet, and Hugging Face has data/<run>/<split>-*-of-*.parquet.
Both keep simulated samples beside the runs.
"""

import re
from pathlib import Path

from doubleae_trigger.base import InputError, log

UNPREFIXED = ("event_info", "seeds")  # the other collections' names go before those of their columns
_SPLIT = re.compile(r"(train|valid|test)(?:ation)?(?:-\d+-of-\d+\.parquet)?")
_MAX_DEPTH = 5


def collection_files(folder: Path) -> dict[str, tuple[Path, ...]]:
    """Map the name of each subfolder that has Parquet files to those files, in sorted order."""
    collections = [path for path in sorted(folder.iterdir()) if path.is_dir()]
    found = {collection.name: tuple(sorted(collection.glob("[!.]*.parquet"))) for collection in collections}
    return {name: paths for name, paths in found.items() if paths}


def split_of(path: Path) -> str:
    """Return the split that a file or folder is named for: "train", "valid" or "test", or "" if none."""
    match = _SPLIT.fullmatch(path.name)
    return match[1] if match else ""


def _is_table(path: Path) -> bool:
    """Say whether `path` is a split's folder of collections, or a Parquet file that is named for a split."""
    if path.is_dir():
        return any(path.glob("jets/*.parquet"))
    return path.suffix == ".parquet" and bool(split_of(path))


def _is_zero_bias(path: Path) -> bool:
    sample = path.absolute().parent
    return sample.name.startswith("ZB_") or sample.parent.name == "zerobias"


def splits_in(folder: Path) -> list[Path]:
    """Find the files or folders of the splits in `folder`, each of which can be opened on its own.

    Where there is zero-bias data, simulated samples are left out. Raise InputError if there are no splits.
    """
    level = [folder]
    for _ in range(_MAX_DEPTH + 1):
        if found := [path for path in level if _is_table(path)]:
            zero_bias = [path for path in found if _is_zero_bias(path)]
            if 0 < len(zero_bias) < len(found):
                log.info("%s: reading the zero-bias data; give a simulated sample by its own folder", folder)
            return zero_bias or found
        level = sorted(inner for path in level if path.is_dir() for inner in path.glob("[!.]*"))
    raise InputError(
        f"{folder} is not a regular file, nor a folder of the public CMS data set; "
        f"unpack that, or name the files, as in '{folder}/*.root'"
    )
