"""The gates of the working point: closure in total and in each category, and wild events."""

import math
from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.abcd._prediction import Counts, abcd_prediction, by_region, closure
from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._files import digest
from doubleae_trigger.base._results import FAIL, NOT_RUN, PASS, Check, status
from doubleae_trigger.core._decision import N_REGIONS
from doubleae_trigger.datasets._held_out import MIN_STUDY_EVENTS, UNCHECKED, Counted
from doubleae_trigger.design._design import Design
from doubleae_trigger.design._schema import Tolerances
from doubleae_trigger.events._distorting import WILD_FACTOR
from doubleae_trigger.project._evidence import Evidence, Record
from doubleae_trigger.schemas._study import MAX_HIDDEN_MISS, SHOWN_SIGMAS

CLOSURE, CATEGORIES, WILD_EVENTS = "closure", "categories", "wild-events"
_LEAST_SHOWN = 0.9  # of the prediction must lie in categories that could show a miss


@dataclass(frozen=True)
class Census:
    """Held-out events under the registers."""

    counts: Ints  # (categories, regions)
    wild: int  # some of the same events, with every pT raised,
    wild_kept: int  # and those of them in the signal region, or vetoed


def _key(category: int, region: int) -> str:
    return f"region{region}{f'_c{category}' * (category > 0)}"


def closure_record(evidence: Evidence, events: Counted, census: Census) -> Record:
    measured: dict[str, float] = {_key(*place): int(count) for place, count in np.ndenumerate(census.counts)}
    measured |= {"wild": census.wild, "wild_kept": census.wild_kept}
    return Record(CLOSURE, evidence.inputs(("core", "cuts")), events.data, measured=measured, caveat=events.caveat)


def record_closure(evidence: Evidence, events: Counted, census: Census) -> Record:
    """Events that may not be held out are other data than those known to be, and do not replace their result."""
    record, known = closure_record(evidence, events, census), evidence.find(CLOSURE, events.data)
    if events.caveat == UNCHECKED and known and known.caveat != UNCHECKED:
        record = replace(record, data=replace(events.data, sha256=digest([events.data.sha256, UNCHECKED])))
    return evidence.add(record)


def _shows_a_miss(counts: Counts, tolerances: Tolerances) -> bool:
    """By Fisher's exact test, summed over categories, which needs no least number of events in any region."""
    from scipy.signal import convolve
    from scipy.stats import hypergeom

    regions = by_region(counts)
    observed, predicted = int(regions[3].sum()), abcd_prediction(*regions[:3]).sum()
    if predicted and abs(observed - predicted) <= tolerances.closure * predicted:
        return False
    chances = np.ones(1)  # of each number of events in the signal region, up to the observed one
    for neither, only1, only2, both in regions.T[regions.any(axis=0)].astype(int):
        independent = hypergeom(neither + only1 + only2 + both, only1 + both, only2 + both)
        chances = convolve(chances, np.exp(independent.logpmf(np.arange(observed + 1))))[: observed + 1]
    tail = min(1 - chances[:observed].sum(), chances.sum())
    return bool(max(tail, 0) < math.erfc(tolerances.closure_sigmas / math.sqrt(2)) / 2)


def closure_check(counts: Counts, tolerances: Tolerances) -> Check:
    """Too few events can fail the gate, and cannot pass it."""
    totals = by_region(counts).sum(axis=1).astype(int).tolist()
    if not (result := closure(counts)):
        if _shows_a_miss(counts, tolerances):
            return Check(CLOSURE, FAIL, f"the regions hold {totals}, which independent losses do not give", sum(totals))
        return Check(CLOSURE, NOT_RUN, f"too few events to tell: the regions hold {totals}", sum(totals))
    hidden = SHOWN_SIGMAS * result.sigma
    detail = (
        f"observed {result.observed:.0f} over predicted {result.predicted:.1f} is {result.ratio:.3f} "
        f"± {result.sigma:.3f}; these events could show a miss of {hidden:.0%} or more"
    )
    if hidden <= MAX_HIDDEN_MISS:
        allowed = max(tolerances.closure, tolerances.closure_sigmas * result.sigma)
        holds = result.holds(tolerances.closure, tolerances.closure_sigmas)
        return Check(CLOSURE, status(holds), f"{detail}, and 1 ± {allowed:.3f} is allowed", sum(totals))
    if _shows_a_miss(counts, tolerances):
        return Check(CLOSURE, FAIL, f"{detail}, and they do", sum(totals))
    factor = (hidden / MAX_HIDDEN_MISS) ** 2
    remedy = f"a pass needs {MAX_HIDDEN_MISS:.0%}, which takes {math.ceil(10 * factor) / 10:g} times as many"
    return Check(CLOSURE, NOT_RUN, f"too few events to tell: {detail}; {remedy}", sum(totals))


def categories_check(counts: Ints, names: list[str], tolerances: Tolerances) -> Check:
    """Each category is judged as the total is, by its own tolerances."""
    own = replace(tolerances, closure=tolerances.category_closure, closure_sigmas=tolerances.category_sigmas)
    checks, events = [closure_check(row, own) for row in counts], int(counts.sum())
    if failed := [f"{name}: {check.detail}" for name, check in zip(names, checks, strict=True) if check.status == FAIL]:
        return Check(CATEGORIES, FAIL, "; ".join(failed), events)
    shown, predicted = np.array([check.status == PASS for check in checks]), abcd_prediction(*by_region(counts)[:3])
    share = predicted[shown].sum() / (predicted.sum() or 1)
    if not shown.any():
        return Check(CATEGORIES, NOT_RUN, f"too few events to test any of the {len(names)}; none shows a miss", events)
    detail = f"{shown.sum()} of {len(names)} categories close, with {share:.0%} of the prediction"
    if not shown.all():
        detail += "; the others show no miss, and have too few events to tell"
    if share < _LEAST_SHOWN:
        return Check(CATEGORIES, NOT_RUN, f"{detail}; a pass needs {_LEAST_SHOWN:.0%}", events)
    return Check(CATEGORIES, PASS, detail, events)


def wild_check(wild: int, kept: int, tolerances: Tolerances, *, veto: bool = False) -> Check:
    detail = f"{kept:,} of {wild:,} events with every pT x {WILD_FACTOR:g} are in the signal region"
    detail += " or taken by the menu" * veto
    if not tolerances.min_wild_share:
        return Check(WILD_EVENTS, NOT_RUN, f"{detail}; tolerances.min_wild_share is 0, which is off", wild)
    if wild < MIN_STUDY_EVENTS:
        return Check(WILD_EVENTS, NOT_RUN, f"too few events to tell: {detail}", wild)
    detail += f", or {kept / wild:.1%}, and {tolerances.min_wild_share:.1%} must be"
    return Check(WILD_EVENTS, status(kept >= tolerances.min_wild_share * wild), detail, wild)


def recorded_counts(record: Record, design: Design) -> Ints:
    """(categories, regions)"""
    categories = range(len(design.categories))
    return np.array([[record.measured[_key(c, region)] for region in range(N_REGIONS)] for c in categories], int)


def judge_closure(record: Record, design: Design) -> list[Check]:
    names, tolerances, measured = design.categories.names, design.tolerances, record.measured
    counts = recorded_counts(record, design)
    return [
        closure_check(counts, tolerances),
        *([categories_check(counts, names, tolerances)] if len(names) > 1 else []),
        wild_check(int(measured.get("wild", 0)), int(measured.get("wild_kept", 0)), tolerances, veto=design.menu.veto),
    ]
