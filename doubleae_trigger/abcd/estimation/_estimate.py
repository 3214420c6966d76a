"""Makes the ABCD estimate from what the trigger kept, for each run and category, and then sums it.

The prescaler counts, so the total of an online region is known to within one prescale step, or
exactly where its counter was read. Which of its events were kept is still as good as random. So
any part of a region, made by tighter thresholds or an offline selection, has a sampling error on
top of its Poisson one, and a whole region has none.
"""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Thresholds, abcd_prediction
from doubleae_trigger.abcd.estimation._runs import Run
from doubleae_trigger.base import Floats, InputError, Ints
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION

_CONTROLS = slice(SIGNAL_REGION)


@dataclass(frozen=True)
class Estimate:
    """Holds the plain ABCD prediction with its counts and variances. A `category_` array has a row for each."""

    category_totals: Floats  # events in each region before the prescale, in the live time
    category_kept: Ints
    category_predicted: Floats
    category_variances: Floats
    region_variances: Floats  # what each control region adds to the prediction's variance
    variance: float
    guessed: float = 0.0  # the part of the prediction that rests on no kept event of region 0

    @property
    def totals(self) -> Floats:
        """Return the events in each region before the prescale, summed over the categories."""
        return np.asarray(self.category_totals.sum(axis=0))

    @property
    def kept(self) -> Ints:
        """Return the events in each region that the trigger kept and the selection passes."""
        return np.asarray(self.category_kept.sum(axis=0))

    @property
    def observed_events(self) -> int:
        """Return the number of events in the signal region."""
        return int(self.kept[SIGNAL_REGION])

    @property
    def predicted_events(self) -> float:
        return float(self.category_predicted.sum())

    @property
    def sigma(self) -> float:
        """Return the prediction's statistical uncertainty, in events."""
        return math.sqrt(self.variance)


def _cell_indices(run: Run, thresholds: Thresholds) -> Ints:
    """Return each event's category and region as one index. Events that fail the selection get one further index."""
    cell = run.category.astype(int) * N_REGIONS + run.regions(thresholds)
    return np.where(run.passes_selection, cell, len(thresholds) * N_REGIONS)


def _count_kept_in_all_runs(runs: list[Run], thresholds: Thresholds) -> Ints:
    """Count the kept events of all runs together, shaped (online regions, categories, cells of `_cell_indices`)."""
    shape = N_REGIONS, len(thresholds), len(thresholds) * N_REGIONS + 1
    places = [
        np.ravel_multi_index((run.online_regions, run.category, _cell_indices(run, thresholds)), shape) for run in runs
    ]
    return np.bincount(np.concatenate(places), minlength=math.prod(shape)).reshape(shape)


def _share_to_divide_by(k: Floats, n: int, typical: Floats) -> Floats:
    """Estimate the share that k of n kept events stand for, such that its inverse is right on average.

    That holds if the true share is `typical`, or k is large. Dividing by k / n overshoots by 1 / k, which adds up over
    runs and categories while their noise averages out. The first term is Chapman's estimator, and the second is what
    that falls short by.
    """
    return 1 / ((n + 1) / (k + 1) + (1 - typical) ** (n + 1) / typical)


def _estimate_of_run(run: Run, thresholds: Thresholds, kept_by_all: Ints | None) -> Estimate:
    """Make one run's estimate: scale its kept events up to each region's total, predict, and propagate the errors.

    `kept_by_all` fills in where the run kept hardly any events. It is None if this run, with one category, is all there
    is.
    """
    n_categories = len(thresholds)
    live = run.live_fraction
    cell = _cell_indices(run, thresholds)
    n_cells = n_categories * N_REGIONS
    is_uncut = run.selection is None and thresholds == run.registers.thresholds
    totals = np.zeros(n_cells)
    covariance = np.zeros((n_cells, n_cells))
    padding = np.zeros(n_categories)  # added to region 0, so that dividing by it is unbiased
    for group in run.groups:
        n = len(group.rows)  # the kept events, of `total` before the prescale
        total = group.total
        shares = np.bincount(cell[group.rows], minlength=n_cells + 1)[:n_cells] / max(n, 1)
        own_cells = np.array(group.categories) * N_REGIONS + group.region
        if is_uncut and len(own_cells) == 1:
            shares[own_cells] = 1
        elif kept_by_all is not None:
            alike = kept_by_all[group.region, group.categories].sum(axis=0)
            if group.region == 0:
                typical = (alike[own_cells] + 1) / (alike.sum() + 1)
                padding[group.categories] = total * (
                    _share_to_divide_by(n * shares[own_cells], n, typical) - shares[own_cells]
                )
            elif n == 0 and group.region != SIGNAL_REGION:
                shares = alike[:n_cells] / max(alike.sum(), 1)  # or the events that it counted would vanish
        totals += total * shares
        # The first line is the Poisson error and that of the total. The second is the sampling error of the prescale.
        covariance += np.diag(total * shares) + group.variance * np.outer(shares, shares)
        covariance += total * max(total - n, 0) / max(n, 1) * (np.diag(shares) - np.outer(shares, shares))
    by_category = totals.reshape(-1, N_REGIONS)
    kept = np.bincount(cell, minlength=n_cells + 1)[:n_cells]
    controls = by_category[:, _CONTROLS] + np.outer(padding, [1, 0, 0])
    predicted = live * abcd_prediction(*controls.T)
    slopes = np.zeros((n_categories, N_REGIONS))  # the prediction's derivative by each count
    np.divide(np.outer(predicted, [-1, 1, 1]), controls, out=slopes[:, _CONTROLS], where=controls > 0)
    # What each pair of cells adds to the prediction's variance, shaped (categories, regions, categories, regions).
    terms = covariance.reshape(slopes.shape * 2) * np.multiply.outer(slopes, slopes)
    guessed = np.flatnonzero(by_category[:, 0] == 0)  # region 0 is all padding, and so 100% uncertain
    terms[guessed, 0, guessed, 0] = predicted[guessed] ** 2
    return Estimate(
        category_totals=live * by_category,
        category_kept=kept.reshape(-1, N_REGIONS),
        category_predicted=predicted,
        category_variances=np.einsum("crcs->c", terms),
        region_variances=np.einsum("crdr->r", terms)[_CONTROLS],
        variance=float(terms.sum()),
        guessed=float(predicted[guessed].sum()),
    )


def summed_estimate(runs: list[Run], thresholds: Thresholds) -> Estimate:
    """Check the runs, and sum their estimates. The prediction is 0 where the control regions give none."""
    for run in runs:
        run.check(thresholds)
    kept_by_all = _count_kept_in_all_runs(runs, thresholds) if len(runs) * len(thresholds) > 1 else None
    parts = [_estimate_of_run(run, thresholds, kept_by_all) for run in runs]
    values_by_field = zip(*(vars(part).values() for part in parts), strict=True)
    return Estimate(*map(sum, values_by_field))  # type: ignore[arg-type]


def estimate_background(runs: list[Run], thresholds: Thresholds) -> Estimate:
    """Sum the runs' estimates, and raise InputError if the control regions give no prediction."""
    estimate = summed_estimate(runs, thresholds)
    if empty := [region for region in range(SIGNAL_REGION) if estimate.kept[region] == 0]:
        raise InputError(
            f"control region {empty[0]} is empty after its prescale and any offline cuts, so there is no prediction; "
            "give more data or looser cuts, or make a hard cut a bin, which a simulation can predict. "
            "If the run is unlike the calibration's events, calibrate on such events"
        )
    if not estimate.predicted_events:
        raise InputError("no category fills the control regions of any run, so there is no prediction; give more data")
    return estimate
