"""Keeps the user's folders out of a hand-off, which knows each events file by its name and its hash."""

import re
from dataclasses import replace
from typing import Any, TypeVar, cast

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.model import BackgroundFile, Provenance
from doubleae_trigger.project import Trained

T = TypeVar("T")
_BEFORE_BUILD = re.compile(r"""((?<=the log is ).*|[^\s'"`(]*)/(?=build/)""")
_ABSOLUTE_FOLDERS = re.compile(r"(?<![\w./])/([^\s/]+/)+")


def _with_bare_names(files: tuple[BackgroundFile, ...]) -> tuple[BackgroundFile, ...]:
    """Copy the records of background files, with each path cut down to the file's name."""
    return tuple(replace(file, path=file.name) for file in files)


def anonymous_provenance(provenance: Provenance) -> Provenance:
    """Copy a core's provenance without the folders of the files that it was trained on."""
    return replace(provenance, background=_with_bare_names(provenance.background))


def anonymous_calibration(calibration: Calibration) -> Calibration:
    """Copy a calibration without the folders of the files that it was made from."""
    return replace(calibration, origin=replace(calibration.origin, files=_with_bare_names(calibration.origin.files)))


def _without_folders(message: str, trained: Trained) -> str:
    """Shorten each path in a message. Those that the project knows go first, since they may have spaces."""
    for file in trained.events_files():
        message = message.replace(trained.place_of(file).public_place, file.name)
    for folder in (trained.folder.absolute(), trained.folder.resolve()):
        message = message.replace(str(folder), "PROJECT")
    return _ABSOLUTE_FOLDERS.sub("", _BEFORE_BUILD.sub("", message))


def anonymous_checks(document: T, trained: Trained) -> T:
    """Copy a result, and remove the folders from every path in its checks' details, such as that of a log."""
    if isinstance(document, list):
        return cast(T, [anonymous_checks(item, trained) for item in document])
    if not isinstance(document, dict):
        return document
    copy: dict[str, Any] = {key: anonymous_checks(value, trained) for key, value in document.items()}
    if "detail" in copy:
        copy["detail"] = _without_folders(copy["detail"], trained)
    return cast(T, copy)
