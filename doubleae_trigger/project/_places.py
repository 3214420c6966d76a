"""Keeps the paths in core.json and registers.json right when the project or its events move."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base import InputError, log
from doubleae_trigger.model import BackgroundFile, load_core, save_core
from doubleae_trigger.project._folder import CORE, REGISTERS, WORKING_POINTS, Project
from doubleae_trigger.project._registers_file import load_calibration, save_calibration


def _rewrite_paths(
    folder: Path, update: Callable[[BackgroundFile], BackgroundFile], working_points: Iterable[Path] = ()
) -> None:
    """Apply `update` to each events file that core.json, registers.json and `working_points` list, and save any change.

    A file that cannot be read stays as it is.
    """
    with suppress(InputError):
        core, provenance = load_core(folder / CORE)
        files = tuple(map(update, provenance.background))
        if files != provenance.background:
            save_core(folder / CORE, core, replace(provenance, background=files))
    for path in (folder / REGISTERS, *working_points):
        with suppress(InputError):
            calibration, core_sha256 = load_calibration(path)
            origin = calibration.origin
            files = tuple(map(update, origin.files))
            if files != origin.files:
                save_calibration(path, replace(calibration, origin=replace(origin, files=files)), core_sha256)


def rebase_paths(project: Project, copy: Path, final: Path) -> None:
    """Rewrite the events files' paths in a `copy` of the project, to be relative to its future folder `final`."""
    points = (copy / WORKING_POINTS).glob("*.json")
    _rewrite_paths(copy, lambda file: replace(file, path=project.place_of(file).seen_from(final)), points)


def remember_places(project: Project, files: Iterable[BackgroundFile]) -> None:
    """Store the new path of each training or calibration file that is gone from its old place and is among `files`."""
    found = {file.words_sha256: file for file in files}

    def with_new_path(file: BackgroundFile) -> BackgroundFile:
        if file.words_sha256 not in found or project.place_of(file).may_exist():
            return file
        log.info("%s is now %s", project.place_of(file), project.place_of(found[file.words_sha256]))
        return replace(file, path=found[file.words_sha256].path)

    _rewrite_paths(project.folder, with_new_path)
