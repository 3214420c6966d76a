"""The firmware against the float twin, and closure at the working point, on held-out events."""

from typing import Any

import numpy as np

from doubleae_trigger._design import Tolerances
from doubleae_trigger._results import NOT_RUN, Check, status
from doubleae_trigger.abcd._method import MIN_EXPECTED_EVENTS, Losses, Tails, Thresholds, closure, region_counts
from doubleae_trigger.abcd._sensitivity import auc
from doubleae_trigger.abcd._study import TwinStudy
from doubleae_trigger.core._decision import N_REGIONS, regions
from doubleae_trigger.schemas._report import Agreement, TwinSensitivity


def closure_check(losses: Losses, thresholds: Thresholds, tolerances: Tolerances) -> Check:
    counts = region_counts(losses, thresholds)
    if not (result := closure(counts)):
        return Check(
            "closure",
            NOT_RUN,
            f"too few events to tell: the regions hold {counts}, and the last needs {MIN_EXPECTED_EVENTS}",
            sum(counts),
        )
    allowed = max(tolerances.closure, tolerances.closure_sigmas * result.sigma)
    detail = (
        f"observed {result.observed:.0f} over predicted {result.predicted:.1f} is {result.ratio:.3f} "
        f"± {result.sigma:.3f}; 1 ± {allowed:.3f} is allowed"
    )
    return Check("closure", status(result.holds(tolerances.closure, tolerances.closure_sigmas)), detail, sum(counts))


def matching_thresholds(floating: Tails, firmware: Losses, thresholds: Thresholds) -> Thresholds:
    """The float twin's thresholds that pass the same shares as the firmware's do."""
    return floating.pair(*(float(np.mean(firmware[i] > thresholds[i])) for i in range(2)))


def _correlation(a: Any, b: Any) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) and np.ptp(b) else 0.0


def _sensitivity(background: Losses, signals: dict[str, Losses], tolerances: Tolerances) -> TwinSensitivity:
    study = TwinStudy(background, signals, tolerances)
    return {
        **study.summary(),
        "auc": {name: [auc(background[i], s[i]).entry() for i in range(2)] for name, s in signals.items()},
        "roc": {name: study.diagonal_roc(signal) for name, signal in signals.items()},
    }


def agreement(
    background: dict[str, Losses], signals: dict[str, dict[str, Losses]], thresholds: Thresholds, tolerances: Tolerances
) -> tuple[Check, Agreement]:
    """`background` and `signals` hold the losses of the "float" and of the "firmware" twin."""
    floating, firmware = background["float"], background["firmware"]
    float_regions = regions(floating[0], floating[1], *matching_thresholds(Tails(floating), firmware, thresholds))
    pairs = float_regions.astype(np.int64) * N_REGIONS + regions(firmware[0], firmware[1], *thresholds).astype(np.int64)
    migration = np.bincount(pairs, minlength=N_REGIONS**2).reshape(N_REGIONS, N_REGIONS)
    moved = 1 - float(np.trace(migration)) / firmware.shape[1]
    correlations = [_correlation(floating[i], firmware[i]) for i in range(2)]
    details: Agreement = {
        "correlation": correlations,
        "migration": migration.tolist(),
        "float": _sensitivity(floating, signals["float"], tolerances),
        "firmware": _sensitivity(firmware, signals["firmware"], tolerances),
    }
    twins = details["float"], details["firmware"]
    gates = [
        ("loss correlation", min(correlations), "min_loss_correlation"),
        ("region migration", moved, "max_region_migration"),
    ]
    if signals["float"]:
        aucs = [np.mean([m["value"] for pair in twin["auc"].values() for m in pair]) for twin in twins]
        gates.append(("mean AUC lost", float(aucs[0] - aucs[1]), "max_auc_loss"))
    sics = [mean["value"] if (mean := twin["sic_at_1_percent"].get("mean")) else None for twin in twins]
    if sics[0] and sics[1] is not None:
        gates.append(("mean SIC ratio", sics[1] / sics[0], "min_sic_ratio"))
    parts, passed = [], True
    for label, value, key in gates:
        limit = getattr(tolerances, key)
        holds = value >= limit if key.startswith("min") else value <= limit
        parts.append(f"{label} {value:.3f}" + ("" if holds else f" (tolerances.{key} is {limit:g})"))
        passed &= holds
    return Check("float-agreement", status(passed), ", ".join(parts), firmware.shape[1]), details
