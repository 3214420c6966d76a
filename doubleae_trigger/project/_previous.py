"""Copies projects, and keeps in previous/ every model and every set of registers that was replaced."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.base import InputError, SettingError, atomic_file, atomic_folder, log, write_text
from doubleae_trigger.design import design_text, load_design
from doubleae_trigger.model import core_digest, load_core
from doubleae_trigger.project._folder import (
    CORE,
    DESIGN,
    EVIDENCE,
    PREVIOUS,
    REGISTERS,
    TRAINED_FILES,
    WORKING_POINTS,
    Project,
)
from doubleae_trigger.project._places import rebase_paths
from doubleae_trigger.project._registers_file import load_calibration, save_calibration
from doubleae_trigger.project._working_points import all_working_points


def copy_project(project: Project, scratch: Path, final: Path) -> None:
    """Copy the project's stored files into `scratch`, with their relative paths made right for the folder `final`.

    The working points of earlier cores stay behind.
    """
    for name in (DESIGN, *TRAINED_FILES, EVIDENCE):
        with suppress(FileNotFoundError):
            shutil.copyfile(project.stored_path(name), scratch / name)
    with suppress(InputError):
        core_sha256 = core_digest(load_core(scratch / CORE)[0])
        points = all_working_points(project)
        has_others = any(core != core_sha256 for _, core in points)
        for point in (point for point, core in points if core == core_sha256):
            origin = replace(point.origin, replaced_others=has_others or point.origin.replaced_others)
            path = scratch / WORKING_POINTS / f"{point.name}.json"
            save_calibration(path, replace(point, origin=origin), core_sha256)
    rebase_paths(project, scratch, final)


def _restore_design(folder: Path) -> None:
    """Put back into a copied project's design.toml the settings that it was trained and calibrated with.

    Users edit design.toml before `train` runs, so only core.json and registers.json still say what those were.
    """
    with suppress(InputError, SettingError):
        design = load_design(folder / DESIGN)
        _, provenance = load_core(folder / CORE)
        trained = design.with_settings(provenance.settings)
        with suppress(InputError):
            calibration, _ = load_calibration(folder / REGISTERS)
            lsb_gev = trained.words.lepton_pt[1]
            lepton_pt_gev = calibration.registers.lepton_pt_code * lsb_gev
            if calibration.trigger:
                trained = replace(trained, trigger=calibration.trigger)
            elif abs(lepton_pt_gev - design.trigger.lepton_pt_gev) > lsb_gev / 2:
                trained = replace(trained, trigger=replace(design.trigger, lepton_pt_gev=lepton_pt_gev))
        if trained != design:
            write_text(folder / DESIGN, design_text(trained))


def _next_numbered_path(project: Project, stem: str, suffix: str = "") -> Path:
    """Return previous/`stem`-NNN`suffix`, with a number one above the highest that is there."""
    taken = (path.stem.rpartition("-")[2] for path in (project.folder / PREVIOUS).glob(f"{stem}-*{suffix}"))
    number = max((int(text) for text in taken if text.isdecimal()), default=0) + 1
    return project.folder / PREVIOUS / f"{stem}-{number:03}{suffix}"


def keep_model(project: Project) -> None:
    """Copy the trained files, which are about to be replaced, to previous/model-NNN as a project of their own."""
    if not any((project.folder / name).exists() for name in TRAINED_FILES):
        return
    folder = _next_numbered_path(project, "model")
    with atomic_folder(folder) as scratch:
        copy_project(project, scratch, folder)
        _restore_design(scratch)
    log.info("the replaced model is kept as the project %s", folder)


def keep_registers(project: Project, new: Calibration) -> bool:
    """Copy registers.json with any edits to previous/, unless `new` has its values. Return whether they differ."""
    with suppress(InputError):
        if load_calibration(project.folder / REGISTERS)[0].registers == new.registers:
            return False
    if (project.folder / REGISTERS).exists():
        kept = _next_numbered_path(project, "registers", ".json")
        with atomic_file(kept) as scratch:
            shutil.copyfile(project.folder / REGISTERS, scratch)
        log.info("the replaced registers are kept in %s", kept)
    return True
