"""Tries to break closure as an analyst would: by category, under cuts, and with more pile-up."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from doubleae_trigger.abcd._losses import Thresholds, categorised, region_counts
from doubleae_trigger.abcd._prediction import Counts, closure
from doubleae_trigger.base._arrays import Bools, Floats, Ints
from doubleae_trigger.core._decision import N_REGIONS, PRESCALE_UNIT, SIGNAL_REGION, Registers, regions_by_category
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.core._scorer import Scorer
from doubleae_trigger.design._schema import Tolerances
from doubleae_trigger.events._distorting import with_pile_up
from doubleae_trigger.events._features import Features, features
from doubleae_trigger.events._words import Words
from doubleae_trigger.schemas._stress import PileUpPoint, RegionContent, Stress
from doubleae_trigger.schemas._trigger_review import WORKING_POINT, ClosureRow

ADDED_JETS = (0.2, 0.4, 0.8)
SELECTIONS: dict[str, Callable[[Features], Bools]] = {
    "no jet": lambda f: f.n_jets == 0,
    "two or more jets": lambda f: f.n_jets >= 2,
    "one lepton": lambda f: f.n_leptons == 1,
    "two or more leptons": lambda f: f.n_leptons >= 2,
    "MET below 30 GeV": lambda f: f.met < 30,
    "MET above 30 GeV": lambda f: f.met > 30,
    "HT above 100 GeV": lambda f: f.ht > 100,
    "lepton pT above 40 GeV": lambda f: f.lepton_pt > 40,
    "lepton pT above 80 GeV": lambda f: f.lepton_pt > 80,
    "lepton |eta| below 1": lambda f: (f.n_leptons > 0) & (np.abs(f.lepton_eta) < 1),
    "lepton eta above 0": lambda f: f.lepton_eta > 0,
    "no lepton": lambda f: f.n_leptons == 0,
}
_CONTENTS: dict[str, Callable[[Features], Floats | Ints | Bools]] = {
    "MET [GeV]": lambda f: f.met,
    "HT [GeV]": lambda f: f.ht,
    "lepton pT [GeV]": lambda f: f.lepton_pt,
    "jets": lambda f: f.n_jets,
    "share with a muon": lambda f: f.n_muons > 0,
    "share with two leptons": lambda f: f.n_leptons >= 2,
    "share with an object above 200 GeV": lambda f: np.maximum.reduce([f.met, f.jet_pt, f.lepton_pt]) > 200,
}


def closure_row(name: str, counts: Counts, tolerance: float, sigmas: float) -> ClosureRow:
    observed = int(np.reshape(counts, (-1, N_REGIONS))[:, SIGNAL_REGION].sum())
    if not (found := closure(counts)):
        return {"name": name, "observed": observed, "predicted": None, "ratio": None, "closes": None}
    return {
        "name": name,
        "observed": observed,
        "predicted": found.predicted,
        "ratio": {"value": found.ratio, "sigma": found.sigma},
        "closes": found.holds(tolerance, sigmas),
    }


def _pile_up(counts: Ints, registers: Registers, tolerances: Tolerances) -> list[PileUpPoint]:
    """`counts` begin with the events as they are. A rate's uncertainty treats the two counts as independent."""
    weights = np.array([PRESCALE_UNIT / prescale if prescale else 0.0 for prescale in registers.prescales])
    totals, points = counts.sum(axis=1), list[PileUpPoint]()
    for jets, by_category, total in zip((0.0, *ADDED_JETS), counts, totals, strict=True):
        now, before = max(total[SIGNAL_REGION], 1), max(totals[0, SIGNAL_REGION], 1)
        points.append(
            {
                "added_jets": jets,
                "closure": closure_row(
                    f"{jets:g} more jets", by_category, tolerances.category_closure, tolerances.closure_sigmas
                ),
                "signal_region_rate": {
                    "value": now / before,
                    "sigma": now / before * math.sqrt(1 / now + 1 / before) * (jets > 0),
                },
                "accepted_rate": float(total @ weights / (totals[0] @ weights or 1)),
            }
        )
    return points


def stress(
    core: Core,
    batches: Iterable[tuple[Words, Ints]],
    registers: Registers,
    others: dict[str, Thresholds],
    tolerances: Tolerances,
) -> Stress:
    """At the registers' thresholds, and for categories and selections also at the `others`.

    A batch is selected events and their losses. A selection that no event passes is left out.
    """
    cuts, form, scorer = {WORKING_POINT: registers.thresholds, **others}, core.form, Scorer(core)
    shape, rng = (len(core.categories), N_REGIONS), np.random.default_rng(0)
    selected = np.zeros((len(cuts), 1 + len(SELECTIONS), *shape), np.int64)
    piled, sums = np.zeros((len(ADDED_JETS), *shape), np.int64), np.zeros((len(_CONTENTS), N_REGIONS))
    for words, losses in batches:
        category, found = core.category(words), features(words, form)
        passing = [np.ones(len(words), bool), *(select(found) for select in SELECTIONS.values())]
        by_cut = [regions_by_category(losses, category, pairs) for pairs in cuts.values()]
        for counts, region in zip(selected, by_cut, strict=True):
            cell = category * N_REGIONS + region
            counts += [np.bincount(cell[rows], minlength=math.prod(shape)).reshape(shape) for rows in passing]
        sums += [np.bincount(by_cut[0], value(found), N_REGIONS) for value in _CONTENTS.values()]
        for counts, jets in zip(piled, ADDED_JETS, strict=True):
            more = with_pile_up(words, jets, form, rng)
            counts += region_counts(
                categorised(scorer.losses(more), core.category(more), shape[0]), registers.thresholds
            )
    limits, events = (tolerances.category_closure, tolerances.category_sigmas), selected[0, 0].sum(axis=0)
    contents: list[RegionContent] = [
        {"events": int(count), "means": dict(zip(_CONTENTS, (column / max(count, 1)).tolist(), strict=True))}
        for count, column in zip(events, sums.T, strict=True)
    ]
    return {
        "categories": {
            label: [closure_row(name, row, *limits) for name, row in zip(core.categories.names, counts[0], strict=True)]
            for label, counts in zip(cuts, selected, strict=True)
        },
        "selections": {
            label: [
                closure_row(name, rows, *limits)
                for name, rows in zip(SELECTIONS, counts[1:], strict=True)
                if rows.any()
            ]
            for label, counts in zip(cuts, selected, strict=True)
        },
        "pile_up": _pile_up(np.concatenate([selected[:1, 0], piled]), registers, tolerances),
        "regions": contents,
    }
