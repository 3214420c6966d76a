"""Decides what an output may replace: an earlier output of its own kind, and never an input."""

import os
import zipfile
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._secrets import without_secrets


@dataclass(frozen=True)
class OutputKind:
    """Describes a kind of file that a command writes, which is known by its content and not by its name."""

    description: str  # completes "the file is not ..."
    matches: Callable[[Path], bool]  # may raise whatever its reader raises on a file of another kind

    def recognises(self, path: Path) -> bool:
        """Say whether the file is of this kind. One that cannot be read is not."""
        try:
            return self.matches(path)
        except (InputError, OSError, ValueError, LookupError, TypeError, RecursionError, zipfile.BadZipFile):
            return False


def _refuse_a_url(path: Path) -> None:
    """Raise InputError if an output path is really a URL."""
    if len(path.parts) > 1 and path.parts[0].endswith(":") and not os.path.isdir(path.parts[0]):
        raise InputError(f"the output {without_secrets(str(path))} is a URL; give a path, and copy the file afterwards")


def _refuse_an_input(path: Path, inputs: Collection[Path]) -> None:
    """Raise InputError if an output path is one of the inputs, is a link to one, or lies inside one."""
    place = path.resolve()
    exists = path.exists()
    for source in inputs:
        is_linked = exists and source.exists() and path.samefile(source)
        if is_linked or place.is_relative_to(source.resolve()):
            raise InputError(f"the output {path} is also an input, or a file of the project; choose another name")


def check_output(path: Path, kind: OutputKind, inputs: Collection[Path], *, force: bool) -> None:
    """Refuse to write `path` if that would lose anything but an earlier output of the same `kind`.

    `force` allows a file of another kind to be replaced. Nothing allows one of the `inputs` to be, or any file in an
    input that is a folder. An empty file, such as mktemp leaves, has nothing to lose.
    """
    _refuse_a_url(path)
    _refuse_an_input(path, inputs)
    if not os.path.lexists(path):
        return
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a regular file; give another output name")
    if force or (path.is_file() and (path.stat().st_size == 0 or kind.recognises(path))):
        return
    raise InputError(
        f"{path} exists and is not {kind.description}, so it was left as it is; "
        "choose another name, or replace it with `force=`"
    )


def check_output_folder(folder: Path, inputs: Collection[Path], *, force: bool) -> None:
    """Refuse an output folder among the inputs, or one whose name a file has, unless `force` lets that be removed."""
    if not folder.is_dir():
        check_output(folder, OutputKind("a folder", Path.is_dir), inputs, force=force)


def make_output_folder(folder: Path) -> None:
    """Make a folder that `check_output_folder` has allowed, and remove any file that has its name."""
    if not folder.is_dir():
        folder.unlink(missing_ok=True)
        folder.mkdir(parents=True)
