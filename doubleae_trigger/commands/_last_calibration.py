"""Finds the events and the target of a project's last calibration, which a new one keeps unless it is given others."""

import math
from dataclasses import replace

from doubleae_trigger.abcd import Calibration, Target
from doubleae_trigger.base import InputError, log
from doubleae_trigger.design import Design
from doubleae_trigger.project import REGISTERS, Project, all_working_points, load_calibration
from doubleae_trigger.project.datasets import IdentifiedFile, declared_simulated, identify_files, require_filled


def last_calibration(project: Project) -> Calibration | None:
    """Return what registers.json holds, or the newest working point if it is damaged, or None if it is missing."""
    path = project.stored_path(REGISTERS)
    if not path.exists():
        return None
    try:
        return load_calibration(path)[0]
    except InputError:
        return next((point for point, _ in reversed(all_working_points(project))), None)


def last_target(design: Design, last: Calibration | None) -> Target:
    """Return the last calibration's target, without the parts that an edit of [trigger] has overruled since."""
    trigger = design.trigger
    if last is None or last.target is None or last.trigger is None:
        if last and not math.isclose(last.efficiency, trigger.efficiency, rel_tol=0.1):
            log.warning("%s does not record its target, so trigger.efficiency applies", REGISTERS)
        return Target(trigger.efficiency)
    if last.trigger.efficiency != trigger.efficiency:
        return Target(trigger.efficiency)
    if last.trigger.precision_ratio != trigger.precision_ratio and last.target.sets_the_prescales:
        return Target(last.target.efficiency)
    return last.target


def last_events(project: Project, last: Calibration | None) -> list[IdentifiedFile]:
    """Open the files of the last calibration again. There are none if it was made on our sample, or does not say."""
    files = []
    for record in last.origin.files if last and last.origin.is_known else ():
        place = project.place_of(record)
        if not place.may_exist():
            raise InputError(
                f"{place}, which the last calibration was made on, is gone; put it back, give `background=`, "
                f"or remove {project.folder / REGISTERS} to start again from the training data"
            )
        opened = project.open_events(place, like_training=False)
        for file in declared_simulated(opened) if record.simulated else opened:
            files.append(replace(file, source=replace(file.source, split=record.split)))
    require_filled(project, files)
    return identify_files(project, files)
