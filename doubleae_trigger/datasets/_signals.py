"""Signal events: the user's files, or the shipped signals."""

from collections.abc import Sequence
from dataclasses import dataclass

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import Paths
from doubleae_trigger.datasets import _sample
from doubleae_trigger.events._words import Words
from doubleae_trigger.generator._processes import SIGNALS
from doubleae_trigger.project._folder import Project
from doubleae_trigger.readers._reading import EventFile, load_words


@dataclass(frozen=True, eq=False)
class Signal:
    files: list[EventFile]
    words: Words  # of all their events


def whole_signals(
    project: Project, split: str, paths: Paths = (), shipped: Sequence[str] = SIGNALS
) -> dict[str, Signal]:
    """Each signal file, or the `shipped` signals."""
    if not paths:
        opened = {name: _sample.sample_files(project, name, split) for name in shipped}
        return {name: Signal(files, load_words(files)) for name, files in opened.items()}
    signals: dict[str, Signal] = {}
    for file in project.open_events(paths):
        name = file.source.name
        if name in signals or name == "mean":
            name = f"{name}-{len(signals) + 1}"
        signals[name] = Signal([file], load_words([file]))
        if not project.preselection.has_lepton(signals[name].words).any():
            raise InputError(f"no event of {file.source.path} passes the preselection; leave it out")
    return signals


def signal_words(project: Project, split: str) -> dict[str, Words]:
    """The preselected events of each of the paper's signals that has any."""
    selected = {name: project.preselection(signal.words) for name, signal in whole_signals(project, split).items()}
    return {name: words for name, words in selected.items() if len(words)}
