"""Estimates the background of recorded runs.

It applies an analyst's selection, weights events by their prescales, corrects by a reference simulation, finds the
systematic uncertainty, and makes one likelihood, which gives the significances and the pyhf workspace.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.abcd.estimation._correction import Comparison, correct, from_simulation
    from doubleae_trigger.abcd.estimation._description import Description, describe
    from doubleae_trigger.abcd.estimation._estimate import Estimate, estimate_background, summed_estimate
    from doubleae_trigger.abcd.estimation._expectation import expectation_of, reference_counts
    from doubleae_trigger.abcd.estimation._likelihood import Likelihood
    from doubleae_trigger.abcd.estimation._overlap import check_distinct, check_reference, run_within
    from doubleae_trigger.abcd.estimation._prediction import Prediction, summed_prediction
    from doubleae_trigger.abcd.estimation._runs import Run
    from doubleae_trigger.abcd.estimation._selection import Cut, Selection, bin_edges, nearby_cuts
    from doubleae_trigger.abcd.estimation._systematic import Assessment, assess, measured_miss, too_few_objection
    from doubleae_trigger.abcd.estimation._weighted import ReferenceEvents, WeightedScores
    from doubleae_trigger.abcd.estimation._workspace import (
        MEASUREMENT,
        MOST_EVENTS_FOR_SCIPY,
        PARAMETER_OF_INTEREST,
        Workspace,
        pyhf_workspace,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)
