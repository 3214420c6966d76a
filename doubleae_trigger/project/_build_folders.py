"""Replaces and removes the files that commands generate under build/, and no others.

Users work in those folders too: they run Vitis in build/hls, and try edits of the sources. So each folder has an
inventory of what was written there, with the hash of each file.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from doubleae_trigger.base import (
    InputError,
    file_digest,
    folder_digests,
    log,
    move_files,
    read_json,
    scratch_folder,
    stored_fields,
    write_json,
)

FORMAT = 1


def _inventory_name(name: str) -> str:
    """Return the path, relative to build/, of the inventory of the generated files in build/`name`."""
    return f"stages/{name.replace('/', '-')}.files.json"


def _read_inventory(build: Path, name: str) -> dict[str, str]:
    """Return the hash of each file that was generated in the folder. Without an inventory, all are the user's."""
    path = build / _inventory_name(name)
    with suppress(InputError), stored_fields(path, "remove it"):
        return {str(file): str(sha256) for file, sha256 in read_json(path, FORMAT)["files"].items()}
    return {}


def _move_aside(path: Path) -> None:
    """Rename a file to NAME.edited-N, which no compiler or pattern of sources picks up, and warn of that."""
    names = (path.with_name(f"{path.name}.edited-{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    log.warning("%s is not as it was generated, so it is kept as %s", path, kept.name)


def _replace_generated(build: Path, name: str, staging: Path) -> None:
    """Replace the generated files of build/`name` by those of `staging`/`name`, and move edited ones aside."""
    folder = build / name
    old = _read_inventory(build, name)
    new = folder_digests(staging / name)
    write_json(staging / _inventory_name(name), {"format": FORMAT, "files": new})
    unedited = []
    for file in sorted({*old, *new}):
        path = folder / file
        if path.is_file() and file_digest(path) in (old.get(file), new.get(file)):
            unedited.append(path)
        elif os.path.lexists(path):
            _move_aside(path)
    move_files(staging, build, obsolete=unedited)
    for emptied in sorted({folder / parent for file in old for parent in Path(file).parents}, reverse=True):
        with suppress(OSError):  # it still holds something
            emptied.rmdir()


@contextmanager
def generating(build: Path, name: str) -> Iterator[Path]:
    """Yield a scratch folder whose files replace the generated ones of build/`name`, if the block ends well."""
    with scratch_folder(build) as staging:
        (staging / name).mkdir(parents=True)
        yield staging / name
        _replace_generated(build, name, staging)


def discard_generated(build: Path, name: str) -> None:
    """Remove the generated files of build/`name`. Edited ones are moved aside, and the user's own files stay."""
    if (build / name).exists():
        with generating(build, name):
            pass
