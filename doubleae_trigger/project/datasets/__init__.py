"""Decides which events a project trains, calibrates and is judged on.

It splits the user's files or our sample, keeps events that were used before out of every check, and calibrates the
registers on the rest.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.project.datasets._background import (
        Background,
        IdentifiedFile,
        label_of,
        training_label,
        words_digest,
    )
    from doubleae_trigger.project.datasets._calibrating import WorkingPoints, first_calibration
    from doubleae_trigger.project.datasets._held_out import (
        MIN_STUDY_EVENTS,
        SEEN,
        UNCHECKED,
        CheckEvents,
        calibration_data,
        calibration_events,
        given_events,
        held_out,
        is_held_out,
    )
    from doubleae_trigger.project.datasets._rates import Rates, reopen_calibration, shipped_calibration, stated_rates
    from doubleae_trigger.project.datasets._references import (
        calibrated_on_a_simulation,
        own_reference_events,
        stored_expectation,
        with_expectations,
    )
    from doubleae_trigger.project.datasets._review_inputs import ReviewInputs
    from doubleae_trigger.project.datasets._sample import (
        CALIBRATION,
        CHOICE,
        SECOND_DETECTOR,
        TEST,
        TRAIN,
        VALIDATION,
        open_sample,
        sample_files,
        vector_words,
    )
    from doubleae_trigger.project.datasets._signals import selected_signals, whole_events, whole_signals
    from doubleae_trigger.project.datasets._size import TRAINING_SHARE, too_few_events
    from doubleae_trigger.project.datasets._splits import (
        HALVES,
        declared_simulated,
        identify_background,
        identify_files,
        split_files,
        to_train_on,
        training_background,
        without_test_half,
    )
    from doubleae_trigger.project.datasets._stream import DRAWN_SPLITS, training_stream
else:
    __getattr__ = lazy_exports(__name__, __file__)
