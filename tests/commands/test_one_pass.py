"""`evaluate` reads each file once and scores each event once."""

from collections import Counter

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events.readers import EventFile
from doubleae_trigger.model import Core
from tests.separable import edit_registers, stored_registers, write_events
from tests.support import read_words

pytestmark = pytest.mark.xdist_group("gates")

UNVARIED = {"name": "", "kind": "none", "closure": {}, "signal_region_rate": {}, "accepted_rate": None}


@pytest.fixture
def reads(monkeypatch):
    """Counts, by file, how often the last event is decoded. Opening a file looks at its first batch alone."""
    found = Counter()
    decode = EventFile._to_batch

    def counting(file, raw, start):
        found[file.source.path.name] += start + len(raw.particles) == file.source.n_events
        return decode(file, raw, start)

    monkeypatch.setattr(EventFile, "_to_batch", counting)
    return found


@pytest.fixture
def scorings(monkeypatch):
    """Counts how often each event is scored."""
    found = Counter()
    losses = Core.losses

    def counting(core, words):
        found.update(event.tobytes() for event in words)
        return losses(core, words)

    monkeypatch.setattr(Core, "losses", counting)
    return found


@pytest.mark.parametrize("background", [(), "good.npy"])
def test_each_file_is_read_once_and_each_event_scored_once(separable, reads, scorings, background, monkeypatch):
    monkeypatch.setattr(
        "doubleae_trigger.review.measuring._evaluation.variation_rows", lambda *_: [UNVARIED]
    )  # of other events
    signal = write_events("signal.npy", seed=9, n=9000, scale=3)
    # The report at the end then needs the calibration's files too: for agreement, and for the rate.
    edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] + 50)
    dae.evaluate(separable, background=background, signal=signal)
    assert reads["train.npy"] == 1
    assert max(reads.values()) == 1, reads
    held_out = read_words(background) if background else read_words("train.npy")[1::5]
    assert {scorings[event.tobytes()] for event in np.concatenate([held_out, read_words(signal)])} == {1}
