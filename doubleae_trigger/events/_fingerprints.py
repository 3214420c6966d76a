"""A 64-bit hash of each event's words, which finds the event again in any file, format or order."""

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Bools
from doubleae_trigger.events._words import Words

Fingerprints = NDArray[np.uint64]
# Two events with only MET and a lepton can have equal words by chance. With a third object they hardly ever do.
_DISTINCTIVE_OBJECTS = 3
_CHANCE_EVENTS, _CHANCE_SHARE = 2, 0.001  # of a file's distinctive events may match without its being a copy


def fingerprints(words: Words) -> Fingerprints:
    """The lowest bit marks a distinctive event."""
    flat = words.reshape(len(words), words.shape[1] * words.shape[2])
    multipliers = np.random.default_rng(0).integers(2**63, size=flat.shape[1], dtype=np.uint64) * np.uint64(2)
    distinctive = np.count_nonzero(words[..., 0], axis=1) >= _DISTINCTIVE_OBJECTS
    hashes: Fingerprints = flat.astype(np.uint64) @ multipliers + distinctive
    return hashes


def repeats(files: list[Fingerprints], seen: list[Fingerprints]) -> list[Bools]:
    """For each file, the events that are among `seen`, in an earlier file, or earlier in their own.

    Matches that chance explains do not count: leaving those out would thin the simplest events alone.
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
