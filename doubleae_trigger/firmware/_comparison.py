"""Expected results against observed ones, field by field."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.model import Packed, Port

MAX_LISTED = 1000


@dataclass(frozen=True)
class Difference:
    event: int
    field: str
    expected: int
    observed: int


def differences(
    port: Port, expected: Packed, observed: Packed, ignore: tuple[str, ...] = ()
) -> tuple[int, list[Difference]]:
    """How many events differ, and the differing fields of the first of them."""
    compared = port.pack({field.name: 0 if field.name in ignore else -1 for field in port.fields}, 1)
    events = np.flatnonzero(((expected ^ observed) & compared).any(axis=1))
    listed = events[:MAX_LISTED]
    wanted, got = port.unpack(expected[listed]), port.unpack(observed[listed])
    return len(events), [
        Difference(int(event), name, int(wanted[name][row]), int(got[name][row]))
        for row, event in enumerate(listed)
        for name in wanted
        if name not in ignore and wanted[name][row] != got[name][row]
    ]
