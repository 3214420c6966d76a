"""Reads a ROOT tree or RNTuple as a table."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from doubleae_trigger.base import InputError, spans
from doubleae_trigger.events.readers._source import BATCH_EVENTS
from doubleae_trigger.events.readers._tables import Column, Table

# An L1Ntuple has the trigger's own objects, the emulator's, or both, and keeps the rest of an event in other trees.
_L1_TREES = ("l1UpgradeTree/L1UpgradeTree", "l1UpgradeEmuTree/L1UpgradeTree")
_L1_FRIENDS = ("l1EventTree/L1EventTree", "l1GeneratorTree/L1GenTree")
_USUAL_TREES = ("Events", "Delphes", "CollectionTree", *_L1_TREES)
_BLOCK_EVENTS = 8 * BATCH_EVENTS


def _open_file(path: Path, url: str) -> Any:
    """Open a ROOT file with uproot, from `url` if there is one and otherwise from `path`."""
    import uproot

    # A dictionary or an open stream keeps uproot from reading a name as "file:object".
    return uproot.open({url: None} if url else path.open("rb"), array_cache=None)


@dataclass(frozen=True)
class RootTable(Table):
    """Reads the branches of a ROOT file as a table. Each place is a tree and a branch of it."""

    url: str  # empty for a local file

    def read(self, start: int, stop: int) -> Iterator[dict[str, Column]]:
        """Yield entries `start` to `stop` in batches, each with a `Column` for every branch in `places`."""
        with _open_file(self.path, self.url) as file:
            # By name, not through `arrays`, which would evaluate a name as an expression.
            branches = {name: file[tree][branch] for name, (tree, branch) in self.places.items()}
            for first, last in spans(start, stop, _BLOCK_EVENTS):
                block = {name: branch.array(entry_start=first, entry_stop=last) for name, branch in branches.items()}
                for low, high in spans(0, last - first, BATCH_EVENTS):
                    yield {name: self.awkward_column(name, array[low:high]) for name, array in block.items()}


def _choose_tree(path: Path, file: Any, trees: list[str], wanted: str) -> str:
    """Return the tree to read: the `wanted` one, or else one with a usual name, or else the only one.

    Raise InputError if that does not single out a tree.
    """
    usual = [name for name in _USUAL_TREES if name in trees]
    usual.sort(key=lambda name: not file[name].num_entries)  # empty trees go last
    candidates = usual[:1] or trees
    if wanted:
        candidates = [name for name in trees if name == wanted]
    if len(candidates) != 1:
        problem = f"has no tree '{wanted}', and holds" if wanted else "holds the trees"
        raise InputError(
            f"{path} {problem} [{', '.join(trees)}]; name one as FILE.root:TREE, or with events.dataset in design.toml"
        )
    return candidates[0]


def _branch_places(file: Any, tree: str) -> dict[str, tuple[str, ...]]:
    """Map each branch's name to (tree, branch). Its whole path is a name, and so is its last part if that is unique."""
    branches = {branch: branch.rpartition("/")[2] for branch in list(file[tree].keys())}
    uses = Counter(branches.values())
    short = {end: (tree, branch) for branch, end in branches.items() if uses[end] == 1}
    return {**short, **{branch: (tree, branch) for branch in branches}}


def open_root(path: Path, wanted: str, url: str = "") -> Table:
    """Return the table of a ROOT file's tree `wanted`, or of the tree that is found if `wanted` is empty.

    An L1Ntuple also gets the branches of its event and generator trees.
    """
    with _open_file(path, url) as file:
        trees = [name for name, kind in file.classnames(cycle=False).items() if kind in ("TTree", "ROOT::RNTuple")]
        tree = _choose_tree(path, file, trees, wanted.strip("/"))
        n_events = file[tree].num_entries
        places = _branch_places(file, tree)
        friends = _L1_FRIENDS if tree in _L1_TREES else ()
        for friend in friends:
            if friend in trees and file[friend].num_entries == n_events:
                places = _branch_places(file, friend) | places
    return RootTable(path, f"ROOT tree {tree}", n_events, places, url)
