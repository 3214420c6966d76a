"""Words every reason not to trust an estimate as a sentence."""

from collections.abc import Iterator
from dataclasses import replace

from doubleae_trigger.abcd.estimation import Correction, Description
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


def mismatch_text(compared: ComparedEvents, description: Description) -> str:
    """Say in which variables the run's control regions differ from the compared events', or return "" if in none."""
    if not description.differing:
        return ""
    what = "the reference" if compared.is_reference else "the events on which closure was checked"
    return (
        f"the run's control regions differ in {', '.join(description.differing)} from those of {what} "
        f"({compared.label}), and no mix of the variations explains that"
    )


def comparison_caveats(
    compared: ComparedEvents, has_counts: bool, correction: Correction | None, bound: float
) -> Iterator[str]:
    """Yield a caveat if the compared events cannot measure closure under the selection, or find it far from 1.

    `bound` is the largest transfer factor at which the estimate still counts as one from data.
    """
    if compared.problem:
        lacking = (
            "No selection or other thresholds can be checked" if compared.expectation else "The run was not checked"
        )
        yield f"{lacking} against the calibration's events: {compared.problem}."
    elif not has_counts:
        yield (
            f"The selection needs datasets that {compared.label} lacks, so closure under it is not measured, and "
            "nothing corrects it. Cut on the kinematics that `score` adds, by text or a function, not an array."
        )
    elif correction is None:
        yield f"Too few events of {compared.label} pass the selection to measure closure under it."
    elif not 1 / bound <= correction.transfer_factor <= bound:
        result = "rests on the simulation more than on the run" if compared.is_reference else "does not hold"
        found = f"Observed over predicted is {correction.transfer_factor:.2g} in {compared.label}"
        yield f"{found}, so the prediction {result}."


def bin_caveats(bins: list[Bin], total_is_corrected: bool, bound: float) -> Iterator[str]:
    """Yield caveats for bins that lack a transfer factor although the total has one, or have one beyond `bound`."""

    def ranges(chosen: list[Bin]) -> str:
        return ", ".join(f"{each['low']:g} to {each['high']:g}" for each in chosen)

    uncorrected = [each for each in bins if each["predicted"] and not each["corrected"]]
    if total_is_corrected and uncorrected:
        yield f"The reference has no transfer factor for the bins {ranges(uncorrected)}."
    far = []
    for each in bins:
        corrected = each["corrected"]
        if corrected and not 1 / bound <= corrected["transfer_factor"] <= bound:
            far.append(each)
    if far:
        yield f"In the bins {ranges(far)}, the transfer factor is beyond {bound:g}, so they rest on the simulation."
