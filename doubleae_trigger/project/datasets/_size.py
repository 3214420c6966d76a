"""Says whether a user's files are large enough for a trigger, and not only for a trial."""

from doubleae_trigger.design import Design

TRAINING_SHARE = 0.6  # of a training file
_HELD_OUT_SHARE = 0.2
_EVENTS_FOR_A_WHOLE_TRAINING = 120_000
_PREDICTED_FOR_CLOSURE = 75  # held-out events in the signal region, with which the gate can show a miss of 30%


def too_few_events(n_selected: int, design: Design) -> str:
    """Return advice if that many selected events are too few to train on and to check closure with, or else ""."""
    efficiency = design.trigger.efficiency
    for_closure = _PREDICTED_FOR_CLOSURE / (_HELD_OUT_SHARE * efficiency)
    wanted = max(_EVENTS_FOR_A_WHOLE_TRAINING, for_closure)
    if n_selected >= wanted:
        return ""
    advice = (
        f"{n_selected:,} selected events serve to try a design, and are too few to train a trigger; give {wanted:,.0f}"
    )
    if n_selected < for_closure:
        advice += f". With fewer than {for_closure:,.0f}, closure cannot pass at a trigger.efficiency of {efficiency:g}"
    return advice
