"""Keeps the paths in core.json and registers.json right when the project or its events move."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base import InputError, log
from doubleae_trigger.model import BackgroundFile, load_core, save_core
from doubleae_trigger.project._folder import CORE, REGISTERS, Project
from doubleae_trigger.project._registers_file import load_calibration, save_calibration


def _rewrite(folder: Path, moved: Callable[[BackgroundFile], BackgroundFile]) -> None:
    """A file that cannot be read stays as it is."""
    with suppress(InputError):
        core, provenance = load_core(folder / CORE)
        if (files := tuple(map(moved, provenance.background))) != provenance.background:
            save_core(folder / CORE, core, replace(provenance, background=files))
    with suppress(InputError):
        calibration, core_sha256 = load_calibration(folder / REGISTERS)
        origin = calibration.origin
        files = tuple(map(moved, origin.files))
        if files != origin.files:
            save_calibration(folder / REGISTERS, replace(calibration, origin=replace(origin, files=files)), core_sha256)


def repoint(project: Project, copy: Path, final: Path) -> None:
    """In a copy of the project's files that will lie in `final`, since paths are relative to the project."""
    _rewrite(copy, lambda file: replace(file, path=project.place_of(file).seen_from(final)))


def remember_places(project: Project, files: Iterable[BackgroundFile]) -> None:
    """Note where a training or calibration file now is, if it is among `files` and gone from its old place."""
    found = {file.words_sha256: file for file in files}

    def moved(file: BackgroundFile) -> BackgroundFile:
        if file.words_sha256 not in found or project.place_of(file).may_exist():
            return file
        log.info("%s is now %s", project.place_of(file), project.place_of(found[file.words_sha256]))
        return replace(file, path=found[file.words_sha256].path)

    _rewrite(project.folder, moved)
