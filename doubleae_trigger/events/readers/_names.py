"""Works out from the name of a branch or a column what it holds."""

import re

_KIND_WORDS = {
    "met": ("met", "pfmet", "etmiss", "missinget", "missing"),
    "electron": ("electron", "electrons", "ele", "el", "e", "eg", "egamma"),
    "muon": ("muon", "muons", "mu"),
    "jet": ("jet", "jets", "j"),
    "tau": ("tau", "taus"),
    "ht": ("ht",),
    "towers": ("towers", "tower"),
    "taken": ("taken",),
}


def name_parts(name: str) -> list[str]:
    """Split a name into its words and numbers, in lower case: L1Jet_hwPt gives l, 1, jet, hw, pt."""
    return [part.lower() for part in re.findall(r"p[Tt](?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name)]


def kind_in_name(name: str) -> str:
    """Return the kind of object that a name mentions first, such as "muon" for mu1_pt, or "" if it mentions none."""
    for part in name_parts(name):
        for kind, words in _KIND_WORDS.items():
            if part in words:
                return kind
    return ""


def are_components(names: tuple[str, ...]) -> bool:
    """Say whether the names end in x and y, or in x, y and z, as those of Cartesian components do."""
    return "".join(name[-1:].lower() for name in names) in ("xy", "xyz")
