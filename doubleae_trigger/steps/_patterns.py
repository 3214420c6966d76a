"""`doubleae patterns`."""

from pathlib import Path

from doubleae_trigger.base._files import PathLike, Paths, refuse_overwriting
from doubleae_trigger.base._results import FORMAT
from doubleae_trigger.integration._links import LINK_FORMATS
from doubleae_trigger.integration._patterns import SIDES, pattern_words, write_patterns
from doubleae_trigger.project._folder import load_trained, open_project
from doubleae_trigger.readers._locations import local_files
from doubleae_trigger.schemas._commands import Written


def patterns(project: PathLike, events: Paths, output: PathLike) -> Written:
    """Write inputs and expected outputs, as plain hex and in each link format, into the folder `output`."""
    trained = load_trained(open_project(project))
    names = ["vectors.hex", *(f"{side}_{link_format}.txt" for side in SIDES for link_format in LINK_FORMATS)]
    refuse_overwriting([Path(output, name) for name in names], [*local_files(events), *trained.own_files()])
    words = pattern_words(trained, events)
    write_patterns(trained, words, Path(output))
    return {"format": FORMAT, "output": str(output), "events": len(words)}
