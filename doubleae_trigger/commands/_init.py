"""Implements `doubleae init`, which makes a new project."""

from pathlib import Path

from doubleae_trigger.base import FORMAT, InputError, PathLike, atomic_folder, shipped_path, suggestion, write_text
from doubleae_trigger.base.schemas import Initialised
from doubleae_trigger.design import design_text
from doubleae_trigger.project import CORE, DESIGN, EVIDENCE, PAPER, copy_project, load_trained, open_project

PRESETS = ("reference", "cms-l1", "cms-l1-fast", "paper")


def init(
    folder: PathLike, *, preset: str = "reference", source: PathLike | None = None, all_settings: bool = False
) -> Initialised:
    """Make a new project from a preset, or as a copy of a trained project.

    Args:
        folder: The project's folder, which must be new or empty.
        preset: "reference", "cms-l1" or "cms-l1-fast", which come trained, or "paper", which you must train.
        source: A trained project to copy in place of a preset, such as a point of a scan.
        all_settings: Whether to write every key of design.toml. By default it has only the usual keys and those
            that differ from their defaults.

    Returns:
        A dictionary with the `project` folder, and whether it is already `trained`.

    Raises:
        InputError: The preset is unknown, or the folder is not empty.

    Example:
        >>> result = dae.init("new_trigger")
        >>> result["project"], result["trained"]
        ('new_trigger', True)
    """
    path = Path(folder)
    if preset not in PRESETS:
        raise InputError(f"there is no preset '{preset}'; {suggestion(preset, PRESETS)}")
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not empty; choose a new folder")
    path.mkdir(parents=True, exist_ok=True)
    # The folder itself stays, since it may be somebody's working folder.
    with atomic_folder(path / "new") as scratch:
        if source is None and preset == "paper":
            write_text(scratch / DESIGN, design_text(PAPER, all_settings=all_settings))
        else:
            trained = load_trained(open_project(source or shipped_path("hls_projects") / preset))
            trained.load_model()  # This refuses a model that belongs to another core.
            copy_project(trained, scratch, path)
            if source is None:  # Evidence gathered on the preset in this checkout is not the new project's.
                (scratch / EVIDENCE).unlink(missing_ok=True)
            if all_settings:
                write_text(scratch / DESIGN, design_text(trained.design, all_settings=True))
        (scratch / ".gitignore").write_text("build/\n.lock*\n")
    # design.toml moves last, since it is what makes the folder a project.
    for file in sorted((path / "new").iterdir(), key=lambda file: file.name == DESIGN):
        file.rename(path / file.name)
    (path / "new").rmdir()
    return {"format": FORMAT, "project": str(path), "trained": (path / CORE).exists()}
