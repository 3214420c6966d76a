"""Implements `doubleae patterns`, which writes test patterns for a board or a simulator."""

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
    """Write the inputs and the expected outputs of some events, as plain hex vectors and in each link format.

    The files appear together or not at all. They are vectors.hex, and input_FORMAT.txt and expected_FORMAT.txt for
    each of the formats emp_v1, emp_v2 and apx.

    Args:
        project: The folder of a trained project.
        events: The events files. Their events follow one another from a reset, under the project's registers.
        output: The folder to write the files into.
        force: Whether they may replace files of another kind. They never replace an input.

    Returns:
        A dictionary with the `output` folder and the number of `events`.

    Raises:
        InputError: The files hold more events than a pattern takes.

    Example:
        >>> np.save("few_events.npy", np.load("events.npy")[:100])
        >>> dae.patterns("my_trigger", "few_events.npy", "links")["events"]
        100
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
