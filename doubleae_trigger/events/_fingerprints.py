"""Hashes each event's words to 64 bits, which find the event again in any file, format or order."""

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Bools
from doubleae_trigger.events._words import Words

Fingerprints = NDArray[np.uint64]
# Two events with only MET and a lepton can have equal words by chance. With a third object they hardly ever do.
_DISTINCTIVE_OBJECTS = 3
# This many of a file's distinctive events, plus this share of them, may match others without being copies.
_CHANCE_EVENTS = 2
_CHANCE_SHARE = 0.001


def fingerprints(words: Words) -> Fingerprints:
    """Hash each event's words to 64 bits. The lowest bit marks a distinctive event, which has three or more objects."""
    flat = words.reshape(len(words), words.shape[1] * words.shape[2])
    multipliers = np.random.default_rng(0).integers(2**63, size=flat.shape[1], dtype=np.uint64) * np.uint64(2)
    distinctive = np.count_nonzero(words[..., 0], axis=1) >= _DISTINCTIVE_OBJECTS
    hashes: Fingerprints = np.einsum("ew,w->e", flat, multipliers, dtype=np.uint64, casting="unsafe") + distinctive
    return hashes


def repeats(files: list[Fingerprints], seen: list[Fingerprints]) -> list[Bools]:
    """Mark, for each file, the events that are also in `seen`, in an earlier file, or earlier in the same file.

    A file with no more matches than chance explains has none marked: leaving those out would thin only the simplest
    events.
    """
    joined = np.concatenate([*seen, *files])
    repeated = np.ones(len(joined), bool)
    repeated[np.unique(joined, return_index=True)[1]] = False
    ends = np.cumsum([sum(map(len, seen)), *map(len, files)])
    found = []
    for hashes, matches in zip(files, np.split(repeated, ends)[1:-1], strict=True):
        distinctive = (hashes & np.uint64(1)).astype(bool)
        by_chance = _CHANCE_EVENTS + _CHANCE_SHARE * np.count_nonzero(distinctive)
        copied = np.count_nonzero(matches & distinctive) > by_chance or np.count_nonzero(matches) > 0.99 * len(hashes)
        found.append(matches & copied)
    return found
