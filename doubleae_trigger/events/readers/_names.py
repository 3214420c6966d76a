"""What the name of a branch or a column says of its content."""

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
    """Its words and numbers in lower case: L1Jet_hwPt gives l, 1, jet, hw, pt."""
    return [part.lower() for part in re.findall(r"p[Tt](?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name)]


def kind_named(name: str) -> str:
    """The kind of object that it is of, or nothing where it does not say."""
    return next((kind for part in name_parts(name) for kind, words in _KIND_WORDS.items() if part in words), "")


def are_components(names: tuple[str, ...]) -> bool:
    """Whether they are x and y, or x, y and z."""
    return "".join(name[-1:].lower() for name in names) in ("xy", "xyz")
