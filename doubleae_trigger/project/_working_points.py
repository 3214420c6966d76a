"""Names, stores and finds working points. Each is a file in working_points/, and is never changed or deleted."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import count
from pathlib import Path

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.base import InputError, PathLike, suggestion
from doubleae_trigger.model import Registers
from doubleae_trigger.project._folder import PREVIOUS, REGISTERS, WORKING_POINTS, Project, Trained
from doubleae_trigger.project._registers_file import check_name, load_calibration, save_calibration


def _as_calibrated(point: Calibration) -> Calibration:
    """Return a working point without any later edit of its registers."""
    return replace(point, registers=point.origin.registers)


def _found_in(project: Project) -> Iterator[tuple[Calibration, str]]:
    """Yield each working point that the project has a file of, with its core's hash. Some come more than once."""
    for path in sorted((project.folder / WORKING_POINTS).glob("[!.]*.json")):
        yield load_calibration(path)
    # Earlier releases kept only these, and only these have a user's edits.
    folders = project.folder / PREVIOUS, project.build / "ladder"
    copies = [path for folder in folders for path in sorted(folder.glob("registers-*.json"))]
    for path in (*copies, project.stored_path(REGISTERS)):
        with suppress(InputError):
            yield load_calibration(path)


def all_working_points(project: Project) -> list[tuple[Calibration, str]]:
    """List the working points of every core that the project has had, oldest first, each with its core's hash."""
    by_name: dict[str, tuple[Calibration, str]] = {}
    for point, core_sha256 in _found_in(project):
        by_name.setdefault(point.name, (_as_calibrated(point), core_sha256))
    return sorted(by_name.values(), key=lambda pair: pair[0].number)


def working_points(trained: Trained) -> list[Calibration]:
    """List the working points of the project's core, oldest first. A file that has moved since gets its new path."""
    paths = {file.words_sha256: file.path for file in trained.events_files()}
    points = {point.name: point for point, core in all_working_points(trained) if core == trained.core_sha256}
    points.setdefault(trained.calibration.name, _as_calibrated(trained.calibration))
    found = []
    for point in points.values():
        files = tuple(replace(file, path=paths.get(file.words_sha256, file.path)) for file in point.origin.files)
        found.append(replace(point, origin=replace(point.origin, files=files)))
    return found


def working_points_and_edits(trained: Trained) -> list[Calibration]:
    """List the core's working points, and then each again for every edit that registers.json has or has had."""
    points = {point.name: point for point in working_points(trained)}
    edits = [
        replace(points[edited.name], registers=edited.registers, name=edited.label)
        for edited, core_sha256 in _found_in(trained)
        if core_sha256 == trained.core_sha256 and edited.is_edited
    ]
    return [*points.values(), *edits]


def has_had_other_registers(trained: Trained) -> bool:
    """Say whether the project ever had other registers, or another core."""
    points = all_working_points(trained)
    if any(point.origin.replaced_others for point in (trained.calibration, *(point for point, _ in points))):
        return True
    others = any((point.registers, core) != (trained.registers, trained.core_sha256) for point, core in points)
    return others or trained.calibration.is_edited or any((trained.folder / PREVIOUS).glob("*"))


def working_point_of(points: Sequence[Calibration], registers: Registers, name: str = "") -> Calibration | None:
    """Find the working point that took a run, which is one with its thresholds and lepton cut, or return None.

    Among several, the `name` that the run states decides, and then its prescales. If the same events have given the
    same registers twice, the later calibration counts, since it only restates the earlier.
    """
    alike = [point for point in points if point.registers.cuts == registers.cuts]
    named = [point for point in alike if point.name == name]
    same = [point for point in alike if point.registers == registers]
    restating = [point for point in reversed(same) if point.region_events == same[0].region_events]
    return next(iter(named or restating or alike), None)


def named_working_point(trained: Trained, given: PathLike) -> Calibration:
    """Return the working point of that name, or the one in that file. Raise InputError if it is of another core."""
    points = {point.name: point for point in working_points(trained)}
    path = Path(given)
    if not path.is_file():
        if str(given) in points:
            return points[str(given)]
        path = trained.folder / WORKING_POINTS / f"{path.name}.json"
        if not path.is_file():
            raise InputError(f"{given} is no file and no working point; {suggestion(str(given), list(points))}")
    point, core_sha256 = load_calibration(path)
    if core_sha256 != trained.core_sha256 or len(point.registers.thresholds) != len(trained.core.categories):
        raise InputError(
            f"{path} belongs to another core than {trained.folder}'s; give the project of that core, "
            f"which `doubleae train` keeps in {trained.folder / PREVIOUS}"
        )
    return replace(points.get(point.name, point), registers=point.registers)


def check_new_name(project: Project, name: str) -> None:
    """Raise InputError unless a new working point of the project can have this name."""
    try:
        check_name(name)
    except ValueError as error:
        raise InputError(f"`name=`: {error}") from None
    if any(point.name.lower() == name.lower() for point, _ in all_working_points(project)):
        raise InputError(f"{project.folder} has a working point '{name}', and none is replaced; choose another `name=`")


def with_a_name(trained: Trained, name: str | None = None) -> Trained:
    """Give the new calibration of `trained` a name, today's date and the next number. Nothing is stored.

    Without a `name`, a calibration that only repeats a stored working point is that working point.
    """
    new = trained.calibration
    known = all_working_points(trained)
    for point, core_sha256 in reversed(known) if name is None else ():
        is_repeat = replace(new, name=point.name, date=point.date, number=point.number) == point
        if is_repeat and core_sha256 == trained.core_sha256:
            return replace(trained, calibration=point)
    number = max((point.number for point, _ in known), default=0) + 1
    taken = {point.name.lower() for point, _ in known}
    name = name or next(free for n in count(number) if (free := f"point-{n:03}") not in taken)
    return replace(trained, calibration=replace(new, name=name, date=date.today().isoformat(), number=number))


def store_working_points(project: Project, new: Sequence[Trained]) -> None:
    """Write the `new` working points to working_points/, and with them every earlier one that is not yet there."""
    points = [*all_working_points(project), *((each.calibration, each.core_sha256) for each in new)]
    for point, core_sha256 in points:
        path = project.folder / WORKING_POINTS / f"{point.name}.json"
        if not path.exists():
            save_calibration(path, point, core_sha256)
