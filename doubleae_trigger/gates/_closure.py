"""The closure gate: observed against predicted at the working point, where the events can tell."""

import math
from collections.abc import Sequence
from dataclasses import replace

from doubleae_trigger._design import Tolerances
from doubleae_trigger._files import digest
from doubleae_trigger._results import FAIL, NOT_RUN, Check, status
from doubleae_trigger.abcd._method import closure
from doubleae_trigger.core._decision import N_REGIONS
from doubleae_trigger.project._evidence import Evidence, Record
from doubleae_trigger.project._held_out import UNCHECKED, Counted
from doubleae_trigger.schemas._study import MAX_HIDDEN_MISS, SHOWN_SIGMAS

CLOSURE = "closure"


def closure_record(evidence: Evidence, events: Counted, counts: Sequence[int]) -> Record:
    measured: dict[str, float] = {f"region{region}": count for region, count in enumerate(counts)}
    return Record(CLOSURE, evidence.inputs(("core", "cuts")), events.data, measured=measured, caveat=events.caveat)


def record_closure(evidence: Evidence, events: Counted, counts: Sequence[int]) -> Record:
    """Events that may not be held out are other data than those known to be, and do not replace their result."""
    record, known = closure_record(evidence, events, counts), evidence.find(CLOSURE, events.data)
    if events.caveat == UNCHECKED and known and known.caveat != UNCHECKED:
        record = replace(record, data=replace(events.data, sha256=digest([events.data.sha256, UNCHECKED])))
    return evidence.add(record)


def _shows_a_miss(counts: Sequence[int], tolerances: Tolerances) -> bool:
    """By Fisher's exact test, which needs no least number of events in any region."""
    from scipy.stats import hypergeom

    neither, only1, only2, both = counts
    if abs(both * neither - only1 * only2) <= tolerances.closure * only1 * only2:
        return False
    independent = hypergeom(sum(counts), only1 + both, only2 + both)
    tail = min(independent.sf(both - 1), independent.cdf(both))
    return bool(tail < math.erfc(tolerances.closure_sigmas / math.sqrt(2)) / 2)


def closure_check(counts: Sequence[int], tolerances: Tolerances) -> Check:
    """Too few events can fail the gate, and cannot pass it."""
    if not (result := closure(counts)):
        if _shows_a_miss(counts, tolerances):
            detail = f"the regions hold {list(counts)}, which independent losses do not give"
            return Check(CLOSURE, FAIL, detail, sum(counts))
        return Check(CLOSURE, NOT_RUN, f"too few events to tell: the regions hold {list(counts)}", sum(counts))
    hidden = SHOWN_SIGMAS * result.sigma
    detail = (
        f"observed {result.observed:.0f} over predicted {result.predicted:.1f} is {result.ratio:.3f} "
        f"± {result.sigma:.3f}; these events could show a miss of {hidden:.0%} or more"
    )
    if hidden <= MAX_HIDDEN_MISS:
        allowed = max(tolerances.closure, tolerances.closure_sigmas * result.sigma)
        holds = result.holds(tolerances.closure, tolerances.closure_sigmas)
        return Check(CLOSURE, status(holds), f"{detail}, and 1 ± {allowed:.3f} is allowed", sum(counts))
    if _shows_a_miss(counts, tolerances):
        return Check(CLOSURE, FAIL, f"{detail}, and they do", sum(counts))
    factor = (hidden / MAX_HIDDEN_MISS) ** 2
    remedy = f"a pass needs {MAX_HIDDEN_MISS:.0%}, which takes {math.ceil(10 * factor) / 10:g} times as many"
    return Check(CLOSURE, NOT_RUN, f"too few events to tell: {detail}; {remedy}", sum(counts))


def judge_closure(record: Record, tolerances: Tolerances) -> Check:
    return closure_check([int(record.measured[f"region{region}"]) for region in range(N_REGIONS)], tolerances)
