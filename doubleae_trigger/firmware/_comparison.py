"""Compares the results that a core gave with the expected ones, field by field."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.model import Packed, Port

MAX_LISTED = 1000


@dataclass(frozen=True)
class Difference:
    """Holds one field of one event's result that is not as expected."""

    event: int
    field: str
    expected: int
    observed: int


def differences(
    port: Port, expected: Packed, observed: Packed, ignore: tuple[str, ...] = ()
) -> tuple[int, list[Difference]]:
    """Return the number of events whose results differ, and the differing fields of the first MAX_LISTED.

    The fields named in `ignore` are not compared.
    """
    compared_bits = port.pack({field.name: 0 if field.name in ignore else -1 for field in port.fields}, 1)
    events = np.flatnonzero(((expected ^ observed) & compared_bits).any(axis=1))
    listed = events[:MAX_LISTED]
    wanted = port.unpack(expected[listed])
    got = port.unpack(observed[listed])
    found = []
    for row, event in enumerate(listed):
        for name in wanted:
            if name not in ignore and wanted[name][row] != got[name][row]:
                found.append(Difference(int(event), name, int(wanted[name][row]), int(got[name][row])))
    return len(events), found
