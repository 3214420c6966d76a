"""Finds what may be wrong with events that were read without an error. Each warning continues their file's name."""

from collections.abc import Iterator, Sequence

import numpy as np

from doubleae_trigger.abcd import Calibration
from doubleae_trigger.events import GLOBAL_TRIGGER, Preselection, WordFormat, Words
from doubleae_trigger.model import SIGNAL_REGION, Core, Provenance, regions_by_category

_LEAST_EVENTS = 20  # fewer are not judged, since a few events made by hand may hold anything
_CUT_EGAMMA_GEV = 8.0  # the trigger's own e/gamma objects start at about 2 GeV
_MOST_OUTSIDE = 0.2  # the share of events that may lie outside the range that training saw
_SURPRISE = 20  # the factor by which the signal region's count may differ from what the calibration expects
_LEAST_SURPRISING_EVENTS = 3
_RETRAIN = "if they are background, check [events] in design.toml, or train on such events"


def _egamma_cut_warnings(words: Words, form: WordFormat) -> Iterator[str]:
    """Yield a warning if the layout takes the trigger's e/gamma objects, and these events lack the soft ones."""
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


def missing_input_warnings(words: Words, kinds: Sequence[str], preselection: Preselection) -> Iterator[str]:
    """Yield warnings where events do not fill what the design reads.

    The cases are a MET or a tower count that is always 0, soft e/gamma objects that were cut, and no event that passes
    the preselection. `kinds` are the collections that the file claims to have.
    """
    if len(words) < _LEAST_EVENTS:
        return
    form = preselection.form
    for kind, name in (("met", "MET"), ("towers", "tower count")):
        if kind in kinds and form.find(kind) and not words[:, form.slots_of(kind), 0].any():
            yield f"has a {name} of 0 in all of its first {len(words):,} events; give a file that has the {name}"
    yield from _egamma_cut_warnings(words, form)
    if not preselection.is_candidate(words).any():
        yield (
            f"has no event that passes the preselection among its first {len(words):,}; "
            "check events.pt_unit and trigger.lepton_pt_gev in design.toml"
        )


def unlike_training(words: Words, preselection: Preselection, provenance: Provenance) -> Iterator[str]:
    """Yield a warning if over a fifth of the selected events have a pT outside the range that training saw."""
    selected = preselection(words)  # training saw no others
    if len(selected) < _LEAST_EVENTS:
        return
    least_pt, most_pt = np.reshape(provenance.word_range, (2, *words.shape[1:]))[..., 0]
    outside = (selected[..., 0] < least_pt) | (selected[..., 0] > most_pt)
    share = outside.any(axis=1).mean()
    if share > _MOST_OUTSIDE:
        slot = preselection.form.slot_names[outside.sum(axis=0).argmax()]
        yield (
            f"lies outside the range that training saw in {share:.0%} of its first selected events, "
            f"most often in {slot}; {_RETRAIN}"
        )


def unlike_calibration(words: Words, core: Core, calibration: Calibration) -> Iterator[str]:
    """Yield a warning if the signal region has 20 times more, or fewer, of these events than calibration predicts."""
    selected = core.preselection(calibration.registers.lepton_pt_code)(words)
    if len(selected) < _LEAST_EVENTS:
        return
    regions = regions_by_category(core.losses(selected), core.category(selected), calibration.registers.thresholds)
    found = int(np.count_nonzero(regions == SIGNAL_REGION))
    expected = calibration.efficiency * len(selected)
    too_many = found >= max(_SURPRISE * expected, _LEAST_SURPRISING_EVENTS)
    too_few = expected >= _SURPRISE * max(found, 1)
    if too_many or too_few:
        yield (
            f"has {found:,} of its first {len(selected):,} selected events in the signal region, where events like "
            f"the calibration's would have {expected:.2g}; {_RETRAIN}"
        )
