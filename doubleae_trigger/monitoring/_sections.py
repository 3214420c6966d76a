"""The counts that the register slave latches at the end of each luminosity section."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base._arrays import Bools, Floats, Ints

_LISTED_RANGES = 8


def ranges_text(ranges: list[tuple[int, int]]) -> str:
    listed = [str(first) if first == last else f"{first} to {last}" for first, last in ranges[:_LISTED_RANGES]]
    text = ", ".join(listed)
    return f"{text} and {len(ranges) - len(listed)} more" if len(ranges) > len(listed) else text


@dataclass(frozen=True)
class Sections:
    """Those of one run, in rising order."""

    name: str  # of the files and the run, for messages
    run: str | None
    number: Ints
    seconds: Floats  # NaN where the file does not say
    events: Ints
    accepted: Ints
    commits: Ints
    counts: Ints  # (sections, categories, regions)

    @property
    def missing(self) -> list[tuple[int, int]]:
        """The first and last section of each gap."""
        gaps = np.flatnonzero(np.diff(self.number) > 1)
        return [(int(self.number[i]) + 1, int(self.number[i + 1]) - 1) for i in gaps]

    @property
    def changed(self) -> Bools:
        """Sections that may hold events of two sets of registers. Of the first, nothing tells."""
        return np.asarray(np.diff(self.commits, prepend=self.commits[0]) != 0)

    def stretches(self) -> list[slice]:
        """The rows between the changed sections: each stretch had one set of registers."""
        changes = np.flatnonzero(self.changed).tolist()
        limits = zip([-1, *changes], [*changes, len(self.number)], strict=True)
        return [slice(before + 1, after) for before, after in limits if after > before + 1]
