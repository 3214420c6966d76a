"""Lines a capture up with the expected results."""

import numpy as np

from doubleae_trigger.integration._links import LinkMap
from doubleae_trigger.model import Packed

MAX_OFFSET_FRAMES = 4096
_PROBE_EVENTS = 64


def latency_offset(expected: Packed, frames: Packed, links: LinkMap) -> int | None:
    """Find the frame of a capture at which the expected results begin: where most of their first losses agree.

    If none agree anywhere, return the first frame that is not all 0, or None if there is no such frame.
    """
    port = links.port
    probe = expected[:_PROBE_EVENTS]
    compared = ("loss1", "loss2", "valid")
    loss_mask = port.pack({field.name: -1 if field.name in compared else 0 for field in port.fields}, 1)
    scores = []
    for offset in range(min(MAX_OFFSET_FRAMES, len(frames))):
        captured = links.events(frames[offset : offset + len(probe) * links.frames])
        differing = captured ^ probe[: len(captured)]
        n_equal_losses = int((~(differing & loss_mask).any(axis=1)).sum())
        n_equal_results = int((~differing.any(axis=1)).sum())
        # Whole results break ties, as among empty crossings, whose losses are all alike. Then the earliest wins.
        scores.append((n_equal_losses, n_equal_results, -offset))
    most_equal_losses, _, negated_offset = max(scores, default=(0, 0, 0))
    if most_equal_losses:
        return -negated_offset
    # Nothing agrees anywhere, so the first frame that holds anything is the best guess.
    filled = np.flatnonzero(frames.any(axis=1))
    return int(filled[0]) if filled.size else None
