"""Sets working points on a background's calibration events, and finds those events again."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from doubleae_trigger.abcd import (
    ENOUGH_EVENTS,
    MAX_EFFICIENCY,
    Calibration,
    Origin,
    RegionCounts,
    Target,
    calibrate_registers,
    check_prescales_fit,
    efficiency_for_rate,
    flood_problem,
    least_share,
    passing_events,
    prescales_for_rate,
    warn_beyond_training,
)
from doubleae_trigger.base import InputError, log
from doubleae_trigger.model import PRESCALE_UNIT, BackgroundFile, Core, Provenance, Registers
from doubleae_trigger.project import REGISTERS, Project
from doubleae_trigger.project.datasets._background import Background, IdentifiedFile
from doubleae_trigger.project.datasets._sample import CALIBRATION, TRAIN, VALIDATION, require_own_sample
from doubleae_trigger.project.datasets._splits import (
    CALIBRATION_ONLY,
    HALVES,
    as_recorded,
    reopen_recorded_files,
    split_files,
    without_test_half,
)
from doubleae_trigger.studies import selected_tails

_RATE_MARGIN = 0.1  # a counted rate may lie this far above the one that was asked for
_LEAST_OF_A_RATE = 0.5  # and, where ties leave none nearer, this far below
_RATE_ATTEMPTS = 6
_ALL_BUT_TEST = (CALIBRATION, VALIDATION, TRAIN)


class Calibrator:
    """Scores a background's calibration events once, so that any number of working points can be set on them."""

    def __init__(self, core: Core, background: Background, splits: tuple[str, ...], lepton_pt_code: int) -> None:
        self._background = background
        self._splits = splits
        self._lepton_pt_code = lepton_pt_code
        self._design = background.project.design
        self.tails, self.events = selected_tails(core, core.preselection(lepton_pt_code), background.batches(*splits))

    def has_enough_for(self, efficiency: float) -> bool:
        """Say whether enough events would lie in the signal region, and above each category's thresholds."""
        fewest = passing_events(self.tails.sizes, max(efficiency, 0), self._design).min()
        return bool(min(self.tails.total.effective_events * efficiency, fewest) >= ENOUGH_EVENTS)

    def efficiency_for(self, rate_hz: float) -> float:
        """Return the efficiency at which the trigger would accept this rate, if the losses were independent."""
        trigger = self._design.trigger
        selected_rate_hz = trigger.input_rate_hz * self.tails.total.value / (self.events or 1)
        return efficiency_for_rate(rate_hz, selected_rate_hz, trigger.precision_ratio)

    def _with_origin(self, counts: RegionCounts) -> Calibration:
        """Make a calibration of region counts, by recording the events and settings that they came from."""
        origin = Origin(counts.registers, self._background.files, self._splits, self._background.has_test_half)
        return Calibration(**vars(counts), origin=origin, trigger=self._design.trigger)

    def at_efficiency(self, efficiency: float) -> Calibration:
        """Choose the thresholds and prescales for this efficiency."""
        counts = calibrate_registers(self.tails, self.events, efficiency, self._design, self._lepton_pt_code)
        return self._with_origin(counts)

    def under_registers(self, registers: Registers) -> Calibration:
        """Count the regions under the given registers, and return that as their calibration."""
        regions = self.tails.regions(registers.thresholds)
        input_rate_hz = self._design.trigger.input_rate_hz
        return self._with_origin(RegionCounts.of_tally(registers, self.events, regions, input_rate_hz))


class WorkingPoints:
    """Calibrates working points on a background, with more of its events where a tight one needs them.

    Working points that need the same events share one reading of them.
    """

    def __init__(self, core: Core, background: Background) -> None:
        self._core = core
        self._background = background
        self._design = background.project.design
        self._calibration_only = self._score_splits(background, CALIBRATION_ONLY)

    def _score_splits(self, background: Background, splits: tuple[str, ...]) -> Calibrator:
        """Read and score these splits of a background."""
        return Calibrator(self._core, background, splits, background.project.lepton_pt_code)

    @cached_property
    def _with_test_half(self) -> Calibrator:
        """Score the calibration split and the half that would be held out for closure, with a warning."""
        label = self._background.label
        log.warning("%s has too few events for this efficiency to hold half of them out for closure", label)
        return self._score_splits(without_test_half(self._background), CALIBRATION_ONLY)

    @cached_property
    def _with_training_splits(self) -> Calibrator:
        """Score the calibration, validation and training splits together, with a warning."""
        log.warning("the calibration split is small for this efficiency, so the training and validation splits join it")
        return self._score_splits(without_test_half(self._background), _ALL_BUT_TEST)  # the test split is never used

    def _calibrate(self, efficiency: float) -> Calibration:
        """Calibrate on the calibration split, and add the held-out half and then the training events if needed."""
        background = self._background
        calibrator = self._calibration_only
        if not calibrator.has_enough_for(efficiency) and background.has_test_half:
            calibrator = self._with_test_half
        has_training = not background.parts or any(part.trained for part in background.parts)
        if not calibrator.has_enough_for(efficiency) and has_training:
            calibrator = self._with_training_splits
        return calibrator.at_efficiency(efficiency)

    def _warn_if_untrained(self, calibration: Calibration) -> None:
        """Warn if a threshold is tighter than those that closure was trained for."""
        counts = calibration.category_events if self._design.trigger.rate_shares else ()
        tightest = min(map(least_share, counts or [calibration.region_events]))
        warn_beyond_training(tightest, self._design.training.least_share)

    def _refuse_a_flood(self, calibration: Calibration) -> None:
        """Raise InputError if the registers would accept far more than their efficiency calls for."""
        if problem := flood_problem(calibration, self._design.trigger.precision_ratio):
            raise InputError(
                f"on {self._background.label}, {problem}. The project's registers are unchanged; "
                "train on events like these, or ask for a looser working point"
            )

    def at(self, target: Target, *, thresholds_of: Registers | None = None, may_flood: bool = False) -> Calibration:
        """Calibrate for a target. With `thresholds_of`, keep the thresholds of those registers instead of setting any.

        Unless `may_flood`, refuse registers that would accept far more than their efficiency calls for.
        """
        if thresholds_of:
            calibration = self.under_registers(thresholds_of)
            if not min(calibration.region_events):
                raise InputError(f"the {thresholds_of.cuts} leave a region empty; give an `efficiency=` as well")
            if not math.isclose(target.efficiency or 0, calibration.efficiency, rel_tol=_RATE_MARGIN):
                target = replace(target, efficiency=calibration.efficiency)  # The thresholds were edited.
        elif target.efficiency is None:
            calibration = self._at_rate(target.rate_hz or 0)
        else:
            calibration = self._calibrate(target.efficiency)
        if target.sets_the_prescales:
            given = [round(PRESCALE_UNIT * factor) for factor in (*target.prescales, 1)]
            prescales = given if target.prescales else prescales_for_rate(calibration, target.rate_hz or 0)
            check_prescales_fit(prescales, self._design)
            calibration = calibration.with_prescales(prescales)
        elif not may_flood:
            self._refuse_a_flood(calibration)
        self._warn_if_untrained(calibration)
        return replace(calibration, target=target)

    def under_registers(self, registers: Registers) -> Calibration:
        """Count the calibration split under the given thresholds and prescales, with the design's lepton cut."""
        lepton_pt_code = self._background.project.lepton_pt_code
        return self._calibration_only.under_registers(replace(registers, lepton_pt_code=lepton_pt_code))

    def _at_rate(self, rate_hz: float) -> Calibration:
        """Calibrate for a total accepted rate, or raise InputError if no registers come near it.

        The first guess takes the losses as independent. Where they are not, the counted rate corrects it.
        """
        efficiency = self._calibration_only.efficiency_for(rate_hz)
        tried = [self._calibrate(efficiency)]
        self._refuse_a_flood(tried[0])
        with suppress(InputError):  # the events may run out on the way
            while len(tried) < _RATE_ATTEMPTS and abs(tried[-1].rate_hz / rate_hz - 1) > _RATE_MARGIN:
                efficiency = min(efficiency * rate_hz / tried[-1].rate_hz, MAX_EFFICIENCY)
                tried.append(self._calibrate(efficiency))
        tried = [each for each in tried if not flood_problem(each, self._design.trigger.precision_ratio)]
        usable = [each for each in tried if _LEAST_OF_A_RATE <= each.rate_hz / rate_hz <= 1 + _RATE_MARGIN]
        nearest = min(usable or tried, key=lambda each: abs(each.rate_hz - rate_hz))
        if not usable:
            raise InputError(
                f"on {self._background.label}, no registers accept {rate_hz:g} Hz: the nearest accept "
                f"{nearest.rate_hz:.4g} Hz. The project's registers are unchanged; ask for another rate, "
                "give more events, or train on events like these"
            )
        return nearest


def first_calibration(core: Core, background: Background, target: Target | None = None) -> Calibration:
    """Calibrate a newly trained core for `target`, or else at the design's efficiency.

    Registers that accept far too much only get a warning, since they are no reason to lose the training.
    """
    trigger = background.project.design.trigger
    target = target or Target(trigger.efficiency)
    calibration = WorkingPoints(core, background).at(target, may_flood=True)
    if not target.sets_the_prescales and (problem := flood_problem(calibration, trigger.precision_ratio)):
        log.warning("do not put this calibration on a board: %s", problem)
    return calibration


def _with_recorded_weights(source: IdentifiedFile, record: BackgroundFile) -> IdentifiedFile:
    """Return a file weighted as it was at calibration, according to its `record`.

    Raise InputError if its weights have changed. If the calibration used none, they are ignored with a warning.
    """
    path = source.file.source.path
    if record.weights_sha256 not in ("", source.identity.weights_sha256):
        raise InputError(
            f"{path} has other weights, or is read with another events.weight, than when the registers were "
            "calibrated on it; restore them, or calibrate again with `background=`"
        )
    if source.identity.weights_sha256 != record.weights_sha256:
        log.warning("the registers were calibrated without the weights of %s, and are judged so; calibrate again", path)
    return replace(source, identity=replace(source.identity, weights_sha256=record.weights_sha256))


def calibration_background(
    project: Project, provenance: Provenance, origin: Origin, at_hand: Sequence[IdentifiedFile] | None = None
) -> Background:
    """Return the files of a calibration, split as it split them.

    They are read again from where they were, unless they are `at_hand`. Raise InputError if that is not possible.
    """
    sources = at_hand
    if sources is None:
        if not origin.is_known:
            raise InputError(f"{REGISTERS} does not say which events it is for; calibrate with them as `background=`")
        if not origin.files:
            require_own_sample(provenance)
        found = reopen_recorded_files(project, origin.files, "the registers were calibrated")
        sources = list(map(_with_recorded_weights, found, origin.files))
    cycle = HALVES if origin.halved else CALIBRATION_ONLY
    return split_files(project, provenance, as_recorded(sources, origin.files), cycle)
