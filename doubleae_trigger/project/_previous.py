"""Copies projects, and keeps in previous/ every model and every set of registers that was replaced."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.base import InputError, SettingError, atomic_file, atomic_folder, log, write_text
from doubleae_trigger.design import design_text, load_design
from doubleae_trigger.model import load_core
from doubleae_trigger.project._folder import (
    CORE,
    DESIGN,
    EVIDENCE,
    PREVIOUS,
    REGISTERS,
    TRAINED_FILES,
    Project,
    Trained,
)
from doubleae_trigger.project._places import rebase_paths
from doubleae_trigger.project._registers_file import load_calibration


def copy_project(project: Project, scratch: Path, final: Path) -> None:
    """Copy the project's stored files into `scratch`, with their relative paths made right for the folder `final`."""
    for name in (DESIGN, *TRAINED_FILES, EVIDENCE):
        with suppress(FileNotFoundError):
            shutil.copyfile(project.stored_path(name), scratch / name)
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


def _registers_were_changed(calibration: Calibration) -> bool:
    """Say whether these registers replaced other ones, or were edited after their calibration."""
    origin = calibration.origin
    return origin.replaced_others or origin.registers != calibration.registers


def mark_if_replacing(project: Project, new: Calibration, core_sha256: str) -> Calibration:
    """Return the calibration `new`, with `origin.replaced_others` set if the project ever had other registers.

    Registers of another core, and a registers.json that cannot be read, count as other ones.
    """
    changed = (project.folder / REGISTERS).exists()
    with suppress(InputError):
        old, old_core = load_calibration(project.folder / REGISTERS)
        changed = _registers_were_changed(old) or (old.registers, old_core) != (new.registers, core_sha256)
    return replace(new, origin=replace(new.origin, replaced_others=changed))


def keep_registers(project: Project, new: Calibration) -> bool:
    """Copy registers.json to previous/, unless `new` has the same values. Return whether the values differ."""
    with suppress(InputError):
        if load_calibration(project.folder / REGISTERS)[0].registers == new.registers:
            return False
    if (project.folder / REGISTERS).exists():
        kept = _next_numbered_path(project, "registers", ".json")
        with atomic_file(kept) as scratch:
            shutil.copyfile(project.folder / REGISTERS, scratch)
        log.info("the replaced registers are kept in %s", kept)
    return True


def has_had_other_registers(trained: Trained) -> bool:
    """Say whether the project ever had other registers, as its calibration or anything in previous/ shows."""
    return _registers_were_changed(trained.calibration) or any((trained.folder / PREVIOUS).glob("*"))
