"""Decides which events the ABCD regions count."""

from dataclasses import dataclass

from doubleae_trigger.base import Bools
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._menu import Menu
from doubleae_trigger.events._words import Words, leading_lepton_pt


@dataclass(frozen=True)
class Preselection:
    """Selects the events that pass the cut on the leading lepton's pT, and are neither empty nor vetoed."""

    form: WordFormat
    menu: Menu
    lepton_pt_code: int

    def is_candidate(self, words: Words) -> Bools:
        """Mark the events that pass the lepton cut and are not empty, whether or not another trigger takes them."""
        has_lepton = leading_lepton_pt(words, self.form) >= self.lepton_pt_code
        return has_lepton & ~self.menu.is_empty(words, self.form)

    def selects(self, words: Words) -> Bools:
        """Mark the events that pass the whole preselection, including the veto."""
        return self.is_candidate(words) & ~self.menu.vetoes(words, self.form)

    def __call__(self, words: Words) -> Words:
        """Return the words of the events that pass."""
        passing = self.selects(words)
        return words if passing.all() else words.compress(passing, axis=0)
