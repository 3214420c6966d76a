"""Copies of a project, and previous/, which keeps every model and every set of registers that was replaced."""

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
from doubleae_trigger.project._places import repoint
from doubleae_trigger.project._registers_file import load_calibration


def copy_project(project: Project, scratch: Path, final: Path) -> None:
    """Fill `scratch` with the project's stored files, for use in the folder `final`."""
    for name in (DESIGN, *TRAINED_FILES, EVIDENCE):
        with suppress(FileNotFoundError):
            shutil.copyfile(project.stored(name), scratch / name)
    repoint(project, scratch, final)


def _restore_design(folder: Path) -> None:
    """design.toml is edited before `train` runs, so the core's own record says what it was."""
    with suppress(InputError, SettingError):
        design = load_design(folder / DESIGN)
        trained = design.with_settings(load_core(folder / CORE)[1].settings)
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


def _next_name(project: Project, stem: str, suffix: str = "") -> Path:
    taken = (path.stem.rpartition("-")[2] for path in (project.folder / PREVIOUS).glob(f"{stem}-*{suffix}"))
    number = max((int(text) for text in taken if text.isdecimal()), default=0) + 1
    return project.folder / PREVIOUS / f"{stem}-{number:03}{suffix}"


def keep_model(project: Project) -> None:
    """Keep the trained files, which are about to be replaced, as a project of their own."""
    if not any((project.folder / name).exists() for name in TRAINED_FILES):
        return
    folder = _next_name(project, "model")
    with atomic_folder(folder) as scratch:
        copy_project(project, scratch, folder)
        _restore_design(scratch)
    log.info("the replaced model is kept as the project %s", folder)


def _was_changed(calibration: Calibration) -> bool:
    origin = calibration.origin
    return origin.replaced_others or origin.registers != calibration.registers


def replacing(project: Project, new: Calibration, core_sha256: str) -> Calibration:
    """`new`, marked if the project's registers have ever been others."""
    changed = (project.folder / REGISTERS).exists()
    with suppress(InputError):
        old, old_core = load_calibration(project.folder / REGISTERS)
        changed = _was_changed(old) or (old.registers, old_core) != (new.registers, core_sha256)
    return replace(new, origin=replace(new.origin, replaced_others=changed))


def keep_registers(project: Project, new: Calibration) -> bool:
    """Keep registers.json, unless `new` has the same values. Returns whether they differ."""
    with suppress(InputError):
        if load_calibration(project.folder / REGISTERS)[0].registers == new.registers:
            return False
    if (project.folder / REGISTERS).exists():
        with atomic_file(kept := _next_name(project, "registers", ".json")) as scratch:
            shutil.copyfile(project.folder / REGISTERS, scratch)
        log.info("the replaced registers are kept in %s", kept)
    return True


def has_had_other_registers(trained: Trained) -> bool:
    return _was_changed(trained.calibration) or any((trained.folder / PREVIOUS).glob("*"))
