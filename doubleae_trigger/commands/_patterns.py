"""`doubleae patterns`."""

from pathlib import Path

from doubleae_trigger.base import (
    FORMAT,
    PathLike,
    Paths,
    check_output,
    check_output_folder,
    make_output_folder,
    move_files,
    scratch_folder,
)
from doubleae_trigger.base.schemas import Written
from doubleae_trigger.events.readers import local_files
from doubleae_trigger.integration import PATTERN_FILES, pattern_words, write_patterns
from doubleae_trigger.project import load_trained, open_project


def patterns(project: PathLike, events: Paths, output: PathLike, *, force: bool = False) -> Written:
    """Write inputs and expected outputs, as plain hex and in each link format, into the folder `output`.

    The files appear together or not at all. `force` lets them replace files of another kind.
    """
    trained = load_trained(open_project(project))
    folder = Path(output)
    inputs = [*local_files(events), *trained.own_files()]
    check_output_folder(folder, inputs, force=force)
    for name, kind in PATTERN_FILES.items():
        check_output(folder / name, kind, inputs, force=force)
    words = pattern_words(trained, events)
    make_output_folder(folder)
    with scratch_folder(folder) as scratch:
        write_patterns(trained, words, scratch)
        move_files(scratch, folder)
    return {"format": FORMAT, "output": str(output), "events": len(words)}
