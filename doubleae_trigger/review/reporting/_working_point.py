"""Says what a project's registers mean: their rates, their closure, and the share that each threshold passes."""

from doubleae_trigger.abcd import Tally, closure_value, corrected_closure
from doubleae_trigger.base.schemas import CategoryCuts, OperatingPoint, TriggerRates
from doubleae_trigger.model import SIGNAL_REGION
from doubleae_trigger.project import Record, Trained
from doubleae_trigger.review.gates import recorded_counts, recorded_reference, shipped_counts


def _trigger_rates(trained: Trained) -> TriggerRates | None:
    """Return the rates that today's registers accept, or None if the calibration's events cannot be counted."""
    counted = shipped_counts(trained)
    if counted is None:
        return None
    return {
        "input_hz": counted.input_rate_hz,
        "efficiency": counted.efficiency,
        "accepted_hz": {"value": counted.rate_hz, "sigma": counted.rate_hz * counted.relative_rate_sigma},
        "region_hz": [counted.input_rate_hz * kept / counted.events for kept in counted.kept_events],
    }


def _category_cuts(trained: Trained, index: int, counts: Tally | None) -> CategoryCuts:
    """Describe one category's thresholds, with the share that each passes and the closure if there are `counts`."""
    thresholds = trained.registers.thresholds[index]
    passing = None
    if counts is not None and counts.sums.sum() > 0:
        passing = ((counts.sums[1:SIGNAL_REGION] + counts.sums[SIGNAL_REGION]) / counts.sums.sum()).tolist()
    return {
        "name": trained.core.categories.names[index],
        "thresholds": list(thresholds),
        "mean_squared_errors": [
            value * scale for value, scale in zip(thresholds, trained.core.loss_scales, strict=True)
        ],
        "passing": passing,
        "closure": None if counts is None else closure_value(counts),
    }


def working_point(trained: Trained, record: Record | None) -> OperatingPoint:
    """Describe the registers' rates, thresholds, closure and lepton cut for the report.

    `record` is the closure gate's. If it is missing or withdrawn, the closure and the passing shares are None.
    """
    counts = recorded_counts(record.measured, trained.design) if record and not record.withdrawn else None
    rows = [None if counts is None else counts[index] for index in range(len(trained.core.categories))]
    reference = recorded_reference(record.measured, trained.design) if record and counts else None
    corrected = corrected_closure(counts, reference) if counts and reference else None
    return {
        "corrected_closure": {"value": corrected.ratio, "sigma": corrected.sigma} if corrected else None,
        "transfer_factor": closure_value(reference) if reference else None,
        "rates": _trigger_rates(trained),
        "closure": None if counts is None else closure_value(counts),
        "categories": [_category_cuts(trained, index, row) for index, row in enumerate(rows)],
        "lepton_pt_gev": trained.registers.lepton_pt_code * trained.core.form.lepton_pt[1],
    }
