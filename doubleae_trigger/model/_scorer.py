"""Chooses between NumPy and the compiled loops for a run. Both give the same integers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from doubleae_trigger.base import Bools, Ints
from doubleae_trigger.events import Features, Words, features
from doubleae_trigger.events.readers import EventFile
from doubleae_trigger.model._decision import Counters, Outputs, Registers
from doubleae_trigger.model._frozen import Core

if TYPE_CHECKING:
    from doubleae_trigger.model._compiled_traits import CompiledTraits

COMPILED_FROM_EVENTS = 250_000  # NumPy scores fewer in well under the time that Numba takes to load


class Scorer:
    """Scores events with a core, and changes to the compiled loops once it has scored, or been told of, enough."""

    def __init__(self, core: Core, expected_events: int = 0) -> None:
        self.core = core
        self._expected = expected_events
        self._scored = 0
        self._compiled_traits: dict[int, CompiledTraits] = {}  # by the lepton cut

    def expect(self, n_events: int) -> None:
        """Announce that `n_events` more are about to be scored, so that a long run is compiled from its start."""
        self._expected += n_events

    @property
    def _uses_compiled_loops(self) -> bool:
        """Say whether there are events enough to repay the compiled loops, and NUMBA_DISABLE_JIT allows them.

        The loops take three words for each slot, so a layout with more is left to NumPy.
        """
        if max(self._expected, self._scored) < COMPILED_FROM_EVENTS or self.core.form.has_further_words:
            return False
        from doubleae_trigger.base import JIT_ENABLED

        return JIT_ENABLED

    def with_matching_reader(self, file: EventFile) -> EventFile:
        """Return the file, set to make its words with compiled loops if this scorer uses them."""
        return replace(file, compiled=self._uses_compiled_loops)

    @cached_property
    def _fastest_losses(self) -> Callable[[Words], Ints]:
        from doubleae_trigger.model._compiled import fastest

        return fastest(self.core).losses

    def traits(self, words: Words, lepton_pt_code: int, *, kinematics: bool) -> tuple[Ints, Bools, Features | None]:
        """Return each event's category, whether it is selected, and the kinematics if they are asked for."""
        if self._uses_compiled_loops:
            from doubleae_trigger.model._compiled_traits import CompiledTraits

            if lepton_pt_code not in self._compiled_traits:
                self._compiled_traits[lepton_pt_code] = CompiledTraits(self.core, lepton_pt_code)
            return self._compiled_traits[lepton_pt_code](words, kinematics=kinematics)
        selected = self.core.preselection(lepton_pt_code).selects(words)
        found = features(words, self.core.form) if kinematics else None
        return self.core.category(words), selected, found

    def losses(self, words: Words) -> Ints:
        """Return each network's integer score of each event, shaped (2, N)."""
        self._scored += len(words)
        return self._fastest_losses(words) if self._uses_compiled_loops else self.core.losses(words)

    def decide(
        self, counters: Counters, losses: Ints, category: Ints, selected: Bools, registers: Registers
    ) -> Outputs:
        """Decide the region and accept bit of consecutive events, and advance `counters`."""
        if self._uses_compiled_loops:
            from doubleae_trigger.model._compiled_decision import decide

            return decide(counters, losses, category, selected, registers)
        return counters.decide(losses, category, selected, registers)
