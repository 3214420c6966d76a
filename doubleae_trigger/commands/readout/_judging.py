"""Compares runs with the events of their working points, and predicts their background under any selection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.abcd import Calibration, Tally
from doubleae_trigger.abcd.estimation import (
    Assessment,
    Comparison,
    Cut,
    Estimate,
    Prediction,
    Run,
    Selection,
    assess,
    check_reference,
    correct,
    describe,
    from_simulation,
    measured_miss,
    nearby_cuts,
    run_within,
    summed_estimate,
    summed_prediction,
    too_few_objection,
)
from doubleae_trigger.base import Floats, InputError
from doubleae_trigger.base.schemas import ComparisonResult
from doubleae_trigger.commands.readout._compared import ComparedEvents, GivenReference, OwnVariables
from doubleae_trigger.commands.readout._runs import LoadedRuns
from doubleae_trigger.model import SIGNAL_REGION, Registers
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import calibration_data

_LEAST_TO_COMPARE = 500  # events of a reference simulation in each of regions 1 and 2
_FEW_CONTROL_EVENTS = 25  # in a region of a bin; with no more, the simulation may predict that bin better
_SAMPLE_ALLOWANCE = 0.05  # on the sizes of its regions 1 and 2 relative to region 0


def _within(runs: list[Run], cuts: tuple[Cut, ...]) -> list[Run]:
    """Return the runs with these cuts on their variables added to their selection."""
    for cut in cuts:
        runs = [replace(run, selection=run.passes_selection & cut.passing_mask(run.variables)) for run in runs]
    return runs


def resembles(sample: Tally, estimate: Estimate) -> bool:
    """Say whether a background sample fills the control regions in the proportions of the runs of an estimate."""
    regions = sample.sum(axis=0)
    if min(regions.sums[:SIGNAL_REGION]) <= 0:
        return False
    ratios = np.log(estimate.totals[:SIGNAL_REGION] / regions.sums[:SIGNAL_REGION])
    variances = [1 / estimate.kept[each] + 1 / regions[each].effective_events for each in range(SIGNAL_REGION)]
    sigmas = np.sqrt(np.add(variances[1:], variances[0]))
    return bool((np.abs(ratios[1:] - ratios[0]) <= _SAMPLE_ALLOWANCE + 3 * sigmas).all())


class _Group:
    """Holds the runs that are compared with the same events, and how well those describe them."""

    def __init__(self, trained: Trained, runs: list[Run], cut: Registers, compared: ComparedEvents) -> None:
        self.runs = runs
        self.thresholds = cut.thresholds
        self.compared = compared
        self.comparison: Comparison | None = None
        self.n_to_compare = 0.0
        suspects = [run for run in runs if compared.may_be_the_events_of(run)]
        self._own_reference = run_within(compared.events, suspects) if suspects and compared.events else None
        if expected := compared.expectation:
            limits = trained.design.tolerances
            regions = expected.counts.regions.sum(axis=0)
            self.n_to_compare = min(regions[region].effective_events for region in (1, 2))
            description = describe(runs, cut.thresholds, expected, limits.spectra)
            self.comparison = Comparison(expected, description, limits.closure_sigmas, limits.max_transfer_factor)

    @property
    def has_too_few(self) -> str:
        """Say why a reference simulation is too small to be compared with the runs, or return ""."""
        if not (self.comparison and self.compared.is_reference) or self.n_to_compare >= _LEAST_TO_COMPARE:
            return ""
        return (
            f"the reference ({self.compared.label}) has too few events to tell whether it describes the run: region 1 "
            f"or 2 has {self.n_to_compare:.0f}, and each needs {_LEAST_TO_COMPARE}"
        )

    @property
    def objection(self) -> str:
        """Say why the compared events cannot vouch for these runs, or return ""."""
        if self._own_reference:
            return (
                f"{self._own_reference.name} is the simulation that its working point was calibrated on "
                f"({self.compared.label}), so a signal in it would be corrected away; give another as `reference=`"
            )
        differing = self.comparison.description.differing if self.comparison else []
        if not differing:
            return self.has_too_few
        what = "the reference" if self.compared.is_reference else "the events on which closure was checked"
        return (
            f"the run's control regions differ in {', '.join(differing)} from those of {what} "
            f"({self.compared.label}), and no mix of the variations explains that"
        )

    def corrected(self, selection: Selection, estimate: Estimate | None) -> Prediction | None:
        """Correct the prediction of the runs under a selection. Giving their `estimate` saves making it again."""
        runs = _within(self.runs, selection.cuts)
        estimate = estimate or summed_estimate(runs, self.thresholds)
        counts = self.compared.counts(selection)
        if not (self.comparison and counts and estimate.predicted_events):
            return None
        return correct(runs, self.thresholds, estimate, counts, self.comparison)

    def simulated(self, selection: Selection) -> Prediction | None:
        """Predict the bin that the selection's cuts define from the reference simulation's signal region."""
        nearby = nearby_cuts(self.runs, selection.cuts, self.thresholds)
        counts, counts_nearby = (
            self.compared.counts(replace(selection, cuts=cuts)) for cuts in (selection.cuts, nearby)
        )
        if not (self.comparison and counts and counts_nearby):
            return None
        uncut = [replace(run, selection=None) for run in self.runs]
        inside, near, whole = (
            summed_estimate(runs, self.thresholds)
            for runs in (_within(self.runs, selection.cuts), _within(self.runs, nearby), uncut)
        )
        return from_simulation(inside, counts, (near, counts_nearby), whole, self.comparison)


@dataclass(frozen=True)
class Judged:
    """Holds the plain and the corrected prediction of the runs under one selection."""

    plain: Assessment
    measured: Prediction | None  # what the compared events give, whether or not they are a reference simulation
    corrected: Prediction | None  # the same, but None unless they are one
    objection: str  # why the corrected prediction has no significance; empty if it has one

    @property
    def estimate(self) -> Estimate:
        return self.plain.estimate

    @property
    def trusted_correction(self) -> Prediction | None:
        return None if self.objection else self.corrected


class Judge:
    """Compares the whole runs once with their `ComparedEvents`, and then judges any selection of them."""

    def __init__(
        self, trained: Trained, loaded: LoadedRuns, cut: Registers, given: GivenReference | None, own: OwnVariables
    ) -> None:
        self._design = trained.design
        self._runs = loaded.runs
        self._thresholds = cut.thresholds
        self._groups = list(self._grouped(trained, loaded, given, own))
        self._unmatched = (
            [] if given is not None else [r for r, p in zip(loaded.runs, loaded.points, strict=True) if not p]
        )
        self.is_reference = not self._unmatched and all(group.compared.is_reference for group in self._groups)
        for group in self._groups if given is not None else ():
            if group.has_too_few:
                raise InputError(f"{group.has_too_few}; give more events as `reference=`")
            if events := group.compared.events:
                check_reference(events, group.runs, f"the reference ({group.compared.label})")

    def _grouped(
        self, trained: Trained, loaded: LoadedRuns, given: GivenReference | None, own: OwnVariables
    ) -> Iterator[_Group]:
        """Yield a group for each set of events and each lepton cut. A run without such events is in none."""
        members: dict[object, list[tuple[Run, Calibration]]] = {}
        for run, point in zip(loaded.runs, loaded.points, strict=True):
            if given is not None:
                members.setdefault(run.registers.lepton_pt_code, []).append((run, trained.calibration))
            elif point:
                events = calibration_data(replace(trained, calibration=point)).sha256, point.origin.is_simulated
                members.setdefault((events, run.registers.lepton_pt_code), []).append((run, point))
        for pairs in members.values():
            runs = [run for run, _ in pairs]
            cut = runs[0].registers.with_thresholds(self._thresholds)
            # One that was calibrated at these very thresholds has stored what it expects.
            point = next((point for _, point in pairs if point.registers.cuts == cut.cuts), pairs[0][1])
            yield _Group(trained, runs, cut, ComparedEvents(replace(trained, calibration=point), cut, given, own))

    @property
    def compared(self) -> list[ComparedEvents]:
        return [group.compared for group in self._groups]

    @property
    def doubt(self) -> str:
        """Return the first doubt about the runs' events, after which nothing gets a significance, or ""."""
        return next((f"the events of {run.name} are in doubt: {run.doubts[0]}" for run in self._runs if run.doubts), "")

    @property
    def mismatch(self) -> str:
        """Say why the runs' working points or reference cannot vouch for them, or return ""."""
        if self._unmatched:
            run = self._unmatched[0]
            return (
                f"{run.name} was taken with {run.registers.cuts}, which no working point of this project has, so "
                "nothing checks or corrects it; give its registers' file as `registers=`, or give `reference=`"
            )
        return next(filter(None, (group.objection for group in self._groups)), "")

    def simulated_values(self, selection: Selection, variable: str) -> Floats:
        """Return a variable's values in the signal region of the first reference simulation."""
        return self.compared[0].signal_region_values(selection, variable) if self._groups else np.zeros(0)

    def _summed(self, predictions: list[Prediction | None], estimate: Estimate) -> Prediction | None:
        """Add the predictions of all groups, or return None unless every run has one."""
        found = [each for each in predictions if each]
        return summed_prediction(found, estimate) if len(found) == len(predictions) and not self._unmatched else None

    def _best_for_a_bin(
        self, selection: Selection, estimate: Estimate, corrected: Prediction | None
    ) -> Prediction | None:
        """Return a bin's corrected prediction, or the simulation's where the control regions say less than that."""
        usable = None if too_few_objection(estimate, least_predicted=0) else corrected
        bound = self._design.tolerances.max_category_transfer_factor
        has_many = estimate.kept[:SIGNAL_REGION].min() > _FEW_CONTROL_EVENTS
        if usable and has_many and 1 / bound <= usable.events / estimate.predicted_events <= bound:
            return usable
        simulated = self._summed([group.simulated(selection) for group in self._groups], estimate)
        return min(filter(None, (usable, simulated)), key=lambda each: each.relative_error, default=None)

    def __call__(
        self, selection: Selection, sample: Tally | None, vouches: bool, estimate: Estimate | None = None
    ) -> Judged:
        """Assess the runs' plain prediction under a selection, and correct it where possible.

        The runs have had the selection's text applied, and its cuts are the limits of a bin. `sample` holds a
        background sample's counts. If it `vouches`, the plain prediction stands though the reference does not describe
        the runs. Giving `estimate` saves making it again.
        """
        runs = _within(self._runs, selection.cuts)
        estimate = estimate or summed_estimate(runs, self._thresholds)
        whole = estimate if len(self._groups) == 1 and not self._unmatched else None
        measured = self._summed([group.corrected(selection, whole) for group in self._groups], estimate)
        miss = measured_miss(measured, "reference" if self.is_reference else "events on which closure was checked")
        spreads = [group.comparison.expected.cut_spread for group in self._groups if group.comparison]
        cut_spread = max(spreads) if len(spreads) == len(self._groups) and not self._unmatched else None
        plain = assess(runs, self._thresholds, sample, self._design.training.least_share, miss, cut_spread, estimate)
        plain = replace(plain, objection=self.doubt or ("" if vouches else self.mismatch) or plain.objection)
        corrected = measured if self.is_reference else None
        objection = self.doubt or self.mismatch
        if not selection.cuts:
            objection = objection or too_few_objection(estimate)
        elif self.is_reference:
            corrected = self._best_for_a_bin(selection, estimate, corrected)
        return Judged(plain, measured, corrected, objection)

    def comparison_result(self) -> ComparisonResult | None:
        """Return how well the compared events describe the runs, for the first group that they do not, or the first."""
        group = min(self._groups, key=lambda group: (not group.objection, not group.comparison), default=None)
        if group is None or group.comparison is None:
            return None
        description = group.comparison.description
        names = (variation.name for variation in group.comparison.expected.variations)
        can_tell = description.differing or group.n_to_compare >= _LEAST_TO_COMPARE
        return {
            "events": group.compared.label,
            "is_reference": group.compared.is_reference,
            "describes_the_run": not description.differing if can_tell else None,
            "mix": dict(zip(names, description.mix.tolist(), strict=True)),
            "variables": description.variables,
        }
