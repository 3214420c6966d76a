"""Judges a project's records: what passes, what fails, and what stops a hand-off.

Each gate has a file, and a line in the table of gates.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.review.gates._advice import PARTNER_ADVICE, advice
    from doubleae_trigger.review.gates._agreement import AGREEMENT_GATE, agreement_record, where_compared
    from doubleae_trigger.review.gates._alignment import ALIGNMENT
    from doubleae_trigger.review.gates._budget import BudgetRow, budget_rows
    from doubleae_trigger.review.gates._clearance import (
        blocks_whatever_tools_find,
        check_overridable,
        checked_reason,
        looser_than_defaults,
        refuse_stale_build,
        require_clearance,
    )
    from doubleae_trigger.review.gates._closure import (
        CLOSURE,
        OF_THE_REFERENCE,
        counts_entry,
        recorded_counts,
        recorded_reference,
    )
    from doubleae_trigger.review.gates._gate import HELD_OUT_STAGE
    from doubleae_trigger.review.gates._rate import RATE, rate_check, shipped_counts
    from doubleae_trigger.review.gates._stages import (
        AGREEMENT,
        CSIM,
        EVALUATION,
        LAYERS,
        RTL_IN_VIVADO,
        RTL_SIM,
        TRAINING_CURVES,
        VENDOR_COSIM,
        VENDOR_EXPORT,
        VENDOR_SYNTH,
        VIVADO,
        YOSYS,
        Outcome,
        Stage,
    )
    from doubleae_trigger.review.gates._table import checks_of, gates_of, is_complete
    from doubleae_trigger.review.gates._verdicts import Verdicts, judge_project
    from doubleae_trigger.review.gates._wild_events import WILD_EVENTS
else:
    __getattr__ = lazy_exports(__name__, __file__)
