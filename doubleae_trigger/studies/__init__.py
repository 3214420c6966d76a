"""Measures how well a core performs, for `evaluate` and for the gates.

Each study is an accumulator of scored batches: closure, sensitivity, stress tests, rates, turn-ons, agreement with the
float twin, and simple cuts as baselines.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.studies._agreement import (
        ALL_SIGNALS,
        AgreementMeasures,
        TwinLosses,
        compare_twins,
        matching_thresholds,
        twin_studies,
    )
    from doubleae_trigger.studies._baselines import FITTED_BATCHES, fitted_rivals
    from doubleae_trigger.studies._coverage import pseudo_experiments
    from doubleae_trigger.studies._inputs_by_region import InputsByRegion
    from doubleae_trigger.studies._kept import KeptEvents
    from doubleae_trigger.studies._plane import UNSCALED, binned_plane, log_histogram, on_the_plane
    from doubleae_trigger.studies._reference import OwnColumns, reference_events
    from doubleae_trigger.studies._rivals import Rivals
    from doubleae_trigger.studies._scored import Accumulator, EventBatch, ScoredBatch, feed, score_each, selected_tails
    from doubleae_trigger.studies._stress import RegionContents, SelectionStress
    from doubleae_trigger.studies._study import SIGNAL_FRACTION, TwinStudy, single_study
    from doubleae_trigger.studies._trigger_review import Reviewer
    from doubleae_trigger.studies._varied import variation_rows
    from doubleae_trigger.studies._yardsticks import YardstickCounter, best_simple_sic
else:
    __getattr__ = lazy_exports(__name__, __file__)
