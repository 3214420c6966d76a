"""Judges the runs under a selection: the plain prediction's systematic, and the corrected prediction."""

import math
from dataclasses import dataclass, replace

from doubleae_trigger.abcd import significance_with_uncertainty
from doubleae_trigger.abcd.estimation import (
    Assessment,
    Comparison,
    Correction,
    Estimate,
    Run,
    Selection,
    assess,
    correct,
    describe,
    measured_miss,
    summed_estimate,
    too_few_objection,
)
from doubleae_trigger.base import Ints
from doubleae_trigger.base.schemas import ComparisonResult, Corrected
from doubleae_trigger.commands.readout._caveats import mismatch_text
from doubleae_trigger.commands.readout._compared import ComparedEvents, DeriveColumns, GivenReference
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Trained


@dataclass(frozen=True)
class JudgedRuns:
    """Holds the plain and the corrected prediction of the runs under one selection."""

    plain: Assessment
    measured: Correction | None  # what the compared events give, whether or not they are a reference simulation
    correction: Correction | None  # the same, but None unless they are a reference simulation
    objection: str  # why the corrected prediction has no significance; empty if it has one
    has_counts: bool  # whether the compared events could be counted under this selection

    def corrected_result(self) -> Corrected | None:
        """Return the corrected prediction with its uncertainties and significance, or None without a correction."""
        found = self.correction
        if not found:
            return None
        sigma = math.hypot(found.sigma, found.systematic)
        observed = found.estimate.observed_events
        return {
            "transfer_factor": found.transfer_factor,
            "predicted": found.predicted,
            "uncertainty": found.sigma,
            "systematic": found.systematic,
            "significance": None if self.objection else significance_with_uncertainty(observed, found.predicted, sigma),
            "systematic_parts": {
                "variations": found.from_variations,
                "reference statistics": found.from_statistics,
                "validation regions": found.from_validation,
                "the factor's size": found.from_size,
                "categories without a prediction": found.unpredicted,
            },
        }


class Judge:
    """Compares the whole runs once with the `ComparedEvents`, and then judges any selection of them."""

    def __init__(
        self, trained: Trained, runs: list[Run], cut: Registers, reference: GivenReference | None, derive: DeriveColumns
    ) -> None:
        self._design = trained.design
        self._thresholds = cut.thresholds
        self._derive = derive
        self.compared = ComparedEvents(trained, cut, reference)
        self._comparison: Comparison | None = None
        self._mismatch = ""
        if expected := self.compared.expectation:
            limits = self._design.tolerances
            description = describe(runs, cut.thresholds, expected, limits.spectra)
            self._comparison = Comparison(expected, description, limits.closure_sigmas, limits.max_transfer_factor)
            self._mismatch = mismatch_text(self.compared, description)

    def __call__(
        self, runs: list[Run], selection: Selection, sample: Ints | None, estimate: Estimate | None = None
    ) -> JudgedRuns:
        """Assess the plain prediction of runs that `selection` has been applied to, and correct it where possible.

        `sample` holds a background sample's counts, which vouch for the plain prediction by themselves. `estimate` is
        the runs' plain estimate, if the caller already has it.
        """
        comparison = self._comparison
        is_reference = self.compared.is_reference
        estimate = estimate or summed_estimate(runs, self._thresholds)
        counts = self.compared.counts(selection, self._derive) if comparison else None
        measured = None
        if comparison and counts and estimate.predicted_events:
            measured = correct(runs, self._thresholds, estimate, counts, comparison)
        miss = measured_miss(measured, "reference" if is_reference else "events on which closure was checked")
        cut_spread = comparison.expected.cut_spread if comparison else None
        plain = assess(runs, self._thresholds, sample, self._design.training.least_share, miss, cut_spread, estimate)
        if self._mismatch and sample is None:
            plain = replace(plain, objection=self._mismatch)
        objection = self._mismatch or too_few_objection(estimate)
        return JudgedRuns(plain, measured, measured if is_reference else None, objection, bool(counts))

    def comparison_result(self) -> ComparisonResult | None:
        """Return how well the compared events describe the runs' control regions, or None without a comparison."""
        comparison = self._comparison
        if not comparison:
            return None
        names = (variation.name for variation in comparison.expected.variations)
        return {
            "events": self.compared.label,
            "is_reference": self.compared.is_reference,
            "describes_the_run": not self._mismatch,
            "mix": dict(zip(names, comparison.description.mix.tolist(), strict=True)),
            "variables": comparison.description.variables,
        }
