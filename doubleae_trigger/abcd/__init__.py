"""Implements the ABCD method on losses and counts, whichever project they came from.

It counts the four regions, predicts the signal region from the other three, measures closure, and finds the thresholds
and prescales for a wanted efficiency or rate.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.abcd._calibration import (
        ENOUGH_EVENTS,
        MAX_EFFICIENCY,
        Calibration,
        Origin,
        RegionCounts,
        Target,
        accepted_events,
        calibrate_registers,
        check_categories,
        check_enough_events,
        check_prescales_fit,
        efficiency_for_rate,
        flood_problem,
        kept_shares,
        lepton_pt_code,
        passing_events,
        planned_rate_hz,
        prescales_for_rate,
        share_factors,
    )
    from doubleae_trigger.abcd._closure import (
        Tolerance,
        as_tally,
        closure,
        closure_row,
        closure_value,
        equivalent_counts,
        typical_weight,
    )
    from doubleae_trigger.abcd._ladder import (
        EFFICIENCIES,
        REFERENCE_EFFICIENCY,
        TRIGGER_EFFICIENCIES,
        RegionCounter,
        reachable_efficiencies,
        rung_name,
        rung_thresholds,
    )
    from doubleae_trigger.abcd._losses import (
        Categorised,
        CategoryWeights,
        Losses,
        Thresholds,
        categorised_weights,
        core_losses,
        join_by_category,
        n_events,
        region_counts,
        region_tally,
        signal_region,
        split_by_category,
        weights_per_category,
    )
    from doubleae_trigger.abcd._prediction import (
        MIN_EXPECTED_EVENTS,
        Counts,
        abcd_prediction,
        by_region,
        excess_factors,
        prediction_with_variance,
    )
    from doubleae_trigger.abcd._reference import ControlHistogram, Expectation, Miss, ReferenceCounts, Row
    from doubleae_trigger.abcd._significance import paper_significance, significance_with_uncertainty
    from doubleae_trigger.abcd._spectrum import Spectrum
    from doubleae_trigger.abcd._tally import (
        Tally,
        Weights,
        joined_weights,
        mean_factor,
        resample_rows,
        share,
        weights_of,
    )
    from doubleae_trigger.abcd._thresholds import Tails, least_share, warn_beyond_training
    from doubleae_trigger.abcd._transfer import Transfer, corrected_closure
else:
    __getattr__ = lazy_exports(__name__, __file__)
