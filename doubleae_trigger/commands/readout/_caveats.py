"""Every reason not to trust an estimate, as sentences."""

from collections.abc import Iterator
from dataclasses import replace

from doubleae_trigger.abcd.estimation import Correction, Description
from doubleae_trigger.base import FAIL
from doubleae_trigger.base.schemas import Bin
from doubleae_trigger.commands.readout._compared import ComparedEvents
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Evidence, Trained
from doubleae_trigger.review.gates import HELD_OUT_STAGE, WILD_EVENTS, checks_of


def failed_closures(trained: Trained, cut: Registers) -> Iterator[str]:
    at_the_cut = replace(trained, calibration=replace(trained.calibration, registers=cut))
    for record in Evidence(at_the_cut).standing(HELD_OUT_STAGE):
        for check in checks_of(record, trained.design):
            if check.status == FAIL and check.name != WILD_EVENTS and not record.withdrawn:
                yield (
                    f"The check of closure has failed at these thresholds: {check.detail}. "
                    "On collision data that may be a signal, and no fault of the trigger."
                )


def training_caveat(trained: Trained, corrected: bool) -> Iterator[str]:
    if not trained.provenance.simulated and not corrected:
        yield (
            "The twin was trained on collision data, and no reference corrects this estimate, so it cannot see a "
            "signal that was there in training. Give `reference=`, or train with `simulation=` if that was one."
        )


def mismatch(compared: ComparedEvents, description: Description) -> str:
    """Empty if the events describe the run."""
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
    """`bound` is the largest transfer factor that leaves the estimate one from data."""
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
    def listed(chosen: list[Bin]) -> str:
        return ", ".join(f"{each['low']:g} to {each['high']:g}" for each in chosen)

    if total_is_corrected and (plain := [each for each in bins if each["predicted"] and not each["corrected"]]):
        yield f"The reference has no transfer factor for the bins {listed(plain)}."
    if far := [
        each for each in bins if (found := each["corrected"]) and not 1 / bound <= found["transfer_factor"] <= bound
    ]:
        yield f"In the bins {listed(far)}, the transfer factor is beyond {bound:g}, so they rest on the simulation."
