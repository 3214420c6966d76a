"""Runs the simulations, the syntheses and the counts of held-out events, and records them for the gates."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.review.measuring._agreement import (
        TwinLossCollector,
        confirm_record,
        measure_agreement,
        signal_losses,
    )
    from doubleae_trigger.review.measuring._csim import passing_csim, simulate_c
    from doubleae_trigger.review.measuring._evaluation import is_held_out_of_calibration, scored_signals, study_held_out
    from doubleae_trigger.review.measuring._physics import (
        count_held_out,
        feed_held_out,
        measure_physics,
        store_held_out,
    )
    from doubleae_trigger.review.measuring._rtl import map_rtl, rtl_simulator, simulate_rtl
    from doubleae_trigger.review.measuring._vendor import (
        cosimulate,
        implement,
        implement_rtl,
        usable_vitis,
        usable_vivado,
    )
    from doubleae_trigger.review.measuring._vendor_import import import_reports
else:
    __getattr__ = lazy_exports(__name__, __file__)
