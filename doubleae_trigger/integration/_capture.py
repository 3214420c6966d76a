"""Lines a capture up with the expected results."""

import numpy as np

from doubleae_trigger.integration._links import LinkMap
from doubleae_trigger.model import Packed

MAX_OFFSET_FRAMES = 4096
_PROBE_EVENTS = 64


def latency_offset(expected: Packed, frames: Packed, links: LinkMap) -> int | None:
    """The frame at which the expected results begin: where most of their first losses agree."""
    port = links.port
    probe = expected[:_PROBE_EVENTS]
    losses = port.pack({field.name: -1 if field.name in ("loss1", "loss2", "valid") else 0 for field in port.fields}, 1)
    scores = []
    for offset in range(min(MAX_OFFSET_FRAMES, len(frames))):
        captured = links.events(frames[offset : offset + len(probe) * links.frames])
        differing = captured ^ probe[: len(captured)]
        # Whole results break ties, as among empty crossings, whose losses are all alike.
        scores.append((int((~(differing & losses).any(axis=1)).sum()), int((~differing.any(axis=1)).sum()), -offset))
    best = max(scores, default=(0, 0, 0))
    if best[0]:
        return -best[2]
    # Nothing agrees anywhere, so the first frame that holds anything is the best guess.
    filled = np.flatnonzero(frames.any(axis=1))
    return int(filled[0]) if filled.size else None
