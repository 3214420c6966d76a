"""Finds the events and the target of a project's last calibration, which a new one keeps unless it is given others."""

import math
from dataclasses import replace

from doubleae_trigger.abcd import Calibration, Target
from doubleae_trigger.base import InputError
from doubleae_trigger.project import PREVIOUS, REGISTERS, Project, all_working_points, load_calibration
from doubleae_trigger.project.datasets import IdentifiedFile, declared_simulated, identify_background


def last_calibration(project: Project) -> Calibration | None:
    """Return what registers.json holds, or the newest working point if it is damaged, or None if it is missing."""
    path = project.stored_path(REGISTERS)
    if not path.exists():
        return None
    try:
        return load_calibration(path)[0]
    except InputError:
        return next((point for point, _ in reversed(all_working_points(project))), None)


def _require_known_target(project: Project, last: Calibration) -> None:
    """Raise InputError if registers that record no target may have been asked for another than the design's.

    Those of a training were not, so there a difference is an edit of the design.
    """
    wanted = project.design.trigger.efficiency
    has_earlier = any((project.folder / PREVIOUS).glob("registers-*.json"))
    may_be_recalibrated = has_earlier or last.origin.replaced_others or not last.origin.is_known
    if may_be_recalibrated and not math.isclose(last.efficiency, wanted, rel_tol=0.1):
        raise InputError(
            f"{project.folder / REGISTERS} does not record its target. It gives an efficiency of {last.efficiency:.3g} "
            f"and {last.rate_hz:,.0f} Hz, but trigger.efficiency is {wanted:g}; run `doubleae calibrate` once with "
            f"--efficiency or --rate, or set trigger.efficiency = {last.efficiency:.3g} in design.toml"
        )


def last_target(project: Project, last: Calibration | None) -> Target:
    """Return the last calibration's target, without the parts that an edit of [trigger] has overruled since."""
    trigger = project.design.trigger
    if last is None or last.target is None or last.trigger is None:
        if last:
            _require_known_target(project, last)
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
    return identify_background(project, files)
