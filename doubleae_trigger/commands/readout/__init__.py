"""Reads what a run leaves behind, which is a scores file and the latched counts, and analyses it for a project."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.commands.readout._analysis import Analysis, Request, analyse
    from doubleae_trigger.commands.readout._compared import DeriveColumns, GivenReference, OwnVariables
    from doubleae_trigger.commands.readout._counts_file import SECONDS_RANGE, load_sections
    from doubleae_trigger.commands.readout._latched_runs import match_sections_to_runs
    from doubleae_trigger.commands.readout._scores_file import (
        SCORES,
        Columns,
        HeldScores,
        ScoresWriter,
        column_types,
        run_attributes,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)
