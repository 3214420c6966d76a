"""Finds what may be wrong with events that were read without an error. Each doubt continues their file's name."""

from collections.abc import Iterator

import numpy as np

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.base import Ints, spans
from doubleae_trigger.design import Design
from doubleae_trigger.events import GLOBAL_TRIGGER, Preselection, WordFormat, Words
from doubleae_trigger.events.readers import BATCH_EVENTS, Batch, EventFile
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, Provenance

_LEAST_EVENTS = 20  # fewer are not judged, since a few events made by hand may hold anything
_CUT_EGAMMA_GEV = 8.0  # the trigger's own e/gamma objects start at about 2 GeV
_MOST_OUTSIDE = 0.2  # the share of a file's events that may lie outside the range that training saw
_MOST_OUTSIDE_IN_A_STRETCH = 0.4
_SURPRISE = 20  # the factor by which the signal region's count may differ from what the calibration expects
_LEAST_SURPRISING_EVENTS = 3
_RETRAIN = "if they are background, check [events] in design.toml, or train on such events"
_ONE_UNIT = 'convert them, or set events.pt_unit = "GeV" in design.toml if they are in GeV'
_NEVER_ZERO = {"met": "MET", "towers": "tower count"}  # in a whole batch of collisions
_STRETCH_EVENTS = BATCH_EVENTS // 2
_LEAST_SAMPLED = 4096  # of a file's events, or all of them
_MOST_STRIDE = 32


def _always_zero(words: Words, form: WordFormat) -> list[str]:
    """Name those of MET and the tower count that the layout has, and that are 0 in all of these events."""
    present = [kind for kind in _NEVER_ZERO if form.find(kind) and len(words) >= _LEAST_EVENTS]
    return [kind for kind in present if not words[:, form.slots_of(kind), 0].any()]


def _zero_in_a_stretch(words: Words, form: WordFormat, stretch: int) -> set[str]:
    """Name those of MET and the tower count that are 0 in a whole `stretch` of events that are not all empty."""
    stretches = (words[first:last] for first, last in spans(0, len(words), stretch) if last - first == stretch)
    return {kind for each in stretches if each.any() for kind in _always_zero(each, form)}


def missing_collections(file: EventFile, design: Design) -> list[str]:
    """Name the collections that the core reads and that the file cannot fill, other than those of events.absent."""
    given = set(file.kinds) - set(_always_zero(file.first_words, file.form))
    return [name for name in design.collections_read if name not in (*given, *design.events.absent)]


def batch_doubt(batch: Batch, design: Design) -> str:
    """Say why a batch of background events cannot stand for the chip's, or return ""."""
    if batch.in_mev:
        return f"has events whose pT looks like MeV; {_ONE_UNIT}"
    expected = set(design.collections_read) - set(design.events.absent)
    if lacking := expected & _zero_in_a_stretch(batch.words, design.words, _STRETCH_EVENTS):
        return f"gives no {min(lacking)} in {_STRETCH_EVENTS:,} events in a row; leave out any events without it"
    return ""


def _cut_egamma_doubts(words: Words, form: WordFormat) -> Iterator[str]:
    """Yield a doubt if the layout takes the trigger's e/gamma objects, and these events lack the soft ones."""
    ours = form.find("electron")
    theirs = GLOBAL_TRIGGER.find("electron")
    if not (ours and theirs and theirs.has_words_of(ours)):
        return
    pt = form.pt_gev(words, "electron")
    if np.count_nonzero(pt) < _LEAST_EVENTS:
        return
    softest = pt[pt > 0].min()
    if softest >= _CUT_EGAMMA_GEV:
        yield (
            f"has no e/gamma below {softest:g} GeV, so its objects seem to have been cut, as in central NanoAOD. "
            "The chip would see more; give a file that has all of the trigger's objects"
        )


def input_doubts(file: EventFile, design: Design, preselection: Preselection) -> Iterator[str]:
    """Yield a doubt if the file's first events have no MET or no towers, have been cut, or are never selected."""
    words = file.first_words
    for kind in _always_zero(words, file.form):
        if kind in file.kinds and kind in missing_collections(file, design):
            name = _NEVER_ZERO[kind]
            yield f"has a {name} of 0 in all of its first {len(words):,} events; give a file that has the {name}"
    yield from _cut_egamma_doubts(words, file.form)
    if len(words) >= _LEAST_EVENTS and not preselection.is_candidate(words).any():
        yield (
            f"has no event that passes the preselection among its first {len(words):,}; "
            "check events.pt_unit and trigger.lepton_pt_gev in design.toml"
        )


def calibration_doubts(counts: Ints, calibration: Calibration) -> Iterator[str]:
    """Yield a doubt if the four regions' `counts` have 20 times more or fewer signal-region events than calibrated."""
    selected, found = int(counts.sum()), int(counts[SIGNAL_REGION])
    expected = calibration.efficiency * selected
    too_many = found >= max(_SURPRISE * expected, _LEAST_SURPRISING_EVENTS)
    too_few = expected >= _SURPRISE * max(found, 1)
    if selected >= _LEAST_EVENTS and (too_many or too_few):
        yield (
            f"has {found:,} of {selected:,} selected events in the signal region, where events like "
            f"the calibration's would have {expected:.2g}; {_RETRAIN}"
        )


class RangeCheck:
    """Looks for selected events with a pT outside the range that training saw, in all and in each stretch."""

    def __init__(self, preselection: Preselection, provenance: Provenance) -> None:
        self._preselection = preselection
        form = preselection.form
        self._least, self._most = np.reshape(provenance.word_range, (2, form.n_slots, -1))[..., 0].astype(np.int16)
        self._selected = 0
        self._outside = 0
        self._by_slot = np.zeros(form.n_slots, int)
        self._worst_share = 0.0

    def add(self, words: Words, stretch: int = BATCH_EVENTS) -> None:
        """Take consecutive events, of which each `stretch` is also judged by itself."""
        selected = self._preselection.selects(words)  # training saw no others
        pt = words[..., 0]
        outside = ((pt < self._least) | (pt > self._most)) & selected[:, None]
        is_outside = outside.any(axis=1)
        self._selected += int(selected.sum())
        self._outside += int(is_outside.sum())
        self._by_slot += outside[is_outside].sum(axis=0)
        for first in range(0, len(words) - stretch + 1, stretch):
            rows = slice(first, first + stretch)
            self._worst_share = max(self._worst_share, is_outside[rows].sum() / max(selected[rows].sum(), stretch / 4))

    def doubts(self) -> Iterator[str]:
        """Yield a doubt if over a fifth of the selected events were outside, or two fifths of those in a stretch."""
        share = self._outside / max(self._selected, 1)
        slot = self._preselection.form.slot_names[self._by_slot.argmax()]
        if self._selected >= _LEAST_EVENTS and share > _MOST_OUTSIDE:
            where = f"{share:.0%} of its selected events"
        elif self._worst_share > _MOST_OUTSIDE_IN_A_STRETCH:
            where = f"{self._worst_share:.0%} of a stretch of {BATCH_EVENTS:,} events"
        else:
            return
        yield f"lies outside the range that training saw in {where}, most often in {slot}; {_RETRAIN}"


def sampling_stride(n_events: int) -> int:
    """Return n, such that every n-th event of a file is enough for `RunDoubts`."""
    return min(max(n_events // _LEAST_SAMPLED, 1), _MOST_STRIDE)


class RunDoubts:
    """Examines a whole file as it is scored, from its region counts and a sample of each batch's events."""

    def __init__(
        self, file: EventFile, design: Design, preselection: Preselection, provenance: Provenance, point: Calibration
    ) -> None:
        self._form = file.form
        self._point = point
        self._found = list(input_doubts(file, design, preselection))
        missing = missing_collections(file, design)
        if lacking := [kind for kind in missing if kind not in file.kinds]:
            self._found.append(
                f"lacks {', '.join(lacking)}, which the core reads; if the chip does too, set events.absent"
            )
        self._expected = set(design.collections_read) - {*missing, *design.events.absent}
        self._stretch = BATCH_EVENTS // sampling_stride(file.source.n_events)
        self._ranges = RangeCheck(preselection, provenance)
        self._counts = np.zeros(N_REGIONS, int)
        self._vanished: set[str] = set()
        self._in_mev = 0

    def add(self, sample: Words, counts: Ints, in_mev: int) -> None:
        """Take a sample of some events, their counts in the four regions, and how many of them seem to be in MeV."""
        self._ranges.add(sample, self._stretch)
        self._counts += counts
        self._in_mev += in_mev
        self._vanished |= self._expected & _zero_in_a_stretch(sample, self._form, self._stretch)

    def result(self) -> list[str]:
        """List the doubts about the file."""
        found = [*self._found, *self._ranges.doubts(), *calibration_doubts(self._counts, self._point)]
        found += [f"gives no {name} in a stretch of its events; leave those out" for name in sorted(self._vanished)]
        if self._in_mev:  # Even a few would fill the hardest bin of a search.
            found.append(f"has {self._in_mev:,} events whose pT looks like MeV; {_ONE_UNIT}")
        return found
