"""Offers the branches of a ROOT tree or RNTuple."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from doubleae_trigger.base import InputError, spans
from doubleae_trigger.events.readers._network import storage_options
from doubleae_trigger.events.readers._store import BLOCK_EVENTS, Entry, Place, Store, record_entries

# An L1Ntuple has the trigger's own objects, the emulator's, or both, and keeps the rest of an event in other trees.
_L1_TREES = ("l1UpgradeTree/L1UpgradeTree", "l1UpgradeEmuTree/L1UpgradeTree")
_L1_FRIENDS = ("l1EventTree/L1EventTree", "l1GeneratorTree/L1GenTree")
_USUAL_TREES = ("Events", "Delphes", "CollectionTree", *_L1_TREES)
_VECTOR_CLASS = re.compile(r"Vector\b|TVector[23]|Vector[23]D")


def _open_file(path: Path, url: str) -> Any:
    """Open a ROOT file with uproot, from `url` if there is one and otherwise from `path`."""
    import uproot

    # A dictionary or an open stream keeps uproot from reading a name as "file:object".
    return uproot.open({url: None} if url else path.open("rb"), array_cache=None, **storage_options(url))


@dataclass(frozen=True)
class _RootStore(Store):
    """Reads the branches of a ROOT file. Each place is a tree and a branch of it."""

    url: str  # empty for a local file

    def read(self, entries: Sequence[Entry], start: int, stop: int) -> Iterator[dict[Place, Any]]:
        with _open_file(self.path, self.url) as file:
            # By name, not through `arrays`, which would evaluate a name as an expression.
            branches = {entry.place: file[entry.place[0]][entry.place[1]] for entry in entries}
            for first, last in spans(start, stop, 2 * BLOCK_EVENTS):
                yield {place: each.array(entry_start=first, entry_stop=last) for place, each in branches.items()}


def _choose_tree(path: Path, file: Any, trees: list[str], wanted: str) -> str:
    """Return the tree to read: the `wanted` one, or else one with a usual name, or else the only one.

    Raise InputError if that does not single out a tree.
    """
    if not trees:
        raise InputError(f"{path} has no tree and no RNTuple, and so no events; give the file that has them")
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


def _branch_entries(file: Any, name: str) -> dict[str, Entry]:
    """Describe each branch of a tree by its whole path, and each member of a vector that is stored in one piece."""
    tree = file[name]
    rows = tree.num_entries
    entries = {branch: Entry((name, branch), rows) for branch in list(tree.keys())}
    for path, branch in tree.items() if hasattr(tree, "branches") and rows else ():
        if not branch.branches and _VECTOR_CLASS.search(branch.member("fClassName", none_if_missing=True) or ""):
            entries |= record_entries(path, (name, path), rows, branch.array(entry_stop=1))
    return entries


def open_root(path: Path, wanted: str, url: str = "") -> Store:
    """List the branches of a ROOT file's tree `wanted`, or of the tree that is found if `wanted` is empty.

    An L1Ntuple also gets the branches of its event and generator trees.
    """
    with _open_file(path, url) as file:
        trees = [name for name, kind in file.classnames(cycle=False).items() if kind in ("TTree", "ROOT::RNTuple")]
        tree = _choose_tree(path, file, trees, wanted.strip("/"))
        entries = _branch_entries(file, tree)
        for friend in _L1_FRIENDS if tree in _L1_TREES else ():
            if friend in trees and file[friend].num_entries == file[tree].num_entries:
                entries = _branch_entries(file, friend) | entries
    return _RootStore(path, f"ROOT tree {tree}", entries, url)
