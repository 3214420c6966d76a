"""Words every reason not to trust an estimate as a sentence."""

from collections.abc import Iterator
from dataclasses import replace

from doubleae_trigger.abcd.estimation import Prediction, Selection
from doubleae_trigger.base import FAIL
from doubleae_trigger.base.schemas import Bin
from doubleae_trigger.commands.readout._compared import ComparedEvents
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Evidence, Trained
from doubleae_trigger.review.gates import HELD_OUT_STAGE, WILD_EVENTS, checks_of


def closure_caveats(trained: Trained, cut: Registers) -> Iterator[str]:
    """Yield a caveat for each check of closure in the project's evidence that has failed at the registers `cut`."""
    at_the_cut = replace(trained, calibration=replace(trained.calibration, registers=cut))
    for record in Evidence(at_the_cut).standing(HELD_OUT_STAGE):
        for check in checks_of(record, trained.design):
            if check.status == FAIL and check.name != WILD_EVENTS and not record.withdrawn:
                yield (
                    f"The check of closure has failed at these thresholds: {check.detail}. "
                    "On collision data that may be a signal, and no fault of the trigger."
                )


def training_caveat(trained: Trained, corrected: bool) -> Iterator[str]:
    """Yield a caveat if the twin was trained on collision data, and no reference simulation corrects the estimate."""
    if not trained.provenance.is_simulated and not corrected:
        yield (
            "The twin was trained on collision data, and no reference corrects this estimate, so it cannot see a "
            "signal that was there in training. Give `reference=`, or train with `simulation=` if that was one."
        )


def comparison_caveats(
    all_compared: list[ComparedEvents], selection: Selection, measured: Prediction | None, bound: float
) -> Iterator[str]:
    """Yield a caveat if the compared events cannot measure closure under the selection, or find it far from 1.

    `bound` is the largest transfer factor at which the estimate still counts as one from data.
    """
    lacking = [compared for compared in all_compared if measured is None and compared.counts(selection) is None]
    labels = " and ".join(dict.fromkeys(compared.label for compared in lacking or all_compared))
    if unread := next((compared for compared in all_compared if compared.problem), None):
        what = "No selection or other thresholds can be checked" if unread.expectation else "The run was not checked"
        yield f"{what} against the calibration's events: {unread.problem}."
    elif lacking:
        yield (
            f"The selection needs datasets that {labels} lacks, so closure under it is not measured, and nothing "
            "corrects it. Cut on the kinematics that `score` adds, or on the `variables` of `Trigger.decisions`, by "
            "text or a function, not an array."
        )
    elif measured is None:
        if labels:
            yield f"Too few events of {labels} pass the selection to measure closure under it."
    elif not 1 / bound <= (factor := measured.events / measured.estimate.predicted_events) <= bound:
        is_reference = all(compared.is_reference for compared in all_compared)
        result = "rests on the simulation more than on the run" if is_reference else "does not hold"
        yield f"Observed over predicted is {factor:.2g} in {labels}, so the prediction {result}."


def bin_caveats(bins: list[Bin], total_is_corrected: bool, bound: float) -> Iterator[str]:
    """Yield caveats for bins that lack the correction of the total, or that owe much or all to the simulation."""

    def ranges(chosen: list[Bin]) -> str:
        return ", ".join(f"{each['low']:g} to {each['high']:g}" for each in chosen)

    def has_a_large_factor(each: Bin) -> bool:
        return not 1 / bound <= ((each["corrected"] and each["corrected"]["transfer_factor"]) or 1) <= bound

    if total_is_corrected and (uncorrected := [each for each in bins if each["predicted"] and not each["corrected"]]):
        yield f"The reference has no transfer factor for the bins {ranges(uncorrected)}."
    if far := list(filter(has_a_large_factor, bins)):
        yield f"In the bins {ranges(far)}, the transfer factor is beyond {bound:g}, so they lean on the simulation."
    if simulated := [each for each in bins if each["rests_on_simulation"]]:
        yield f"For {ranges(simulated)}, the control regions say too little, so the prediction rests on the simulation."
