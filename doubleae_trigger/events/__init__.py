"""Describes an event as the chip gets it: a fixed list of slots, each with integer words such as pT, eta and phi.

It offers the layout, the conversion from GeV to words, and all that is computed from the words alone: summaries,
categories, the preselection, other triggers' seeds, and the variations of the detector.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.events._adc2021 import ADC2021, ELECTRONS, JETS, MET, MUONS, N_SLOTS, with_classes
    from doubleae_trigger.events._categories import MAX_CATEGORIES, NO_CATEGORIES, Categories
    from doubleae_trigger.events._cms import GLOBAL_TRIGGER, global_trigger_words
    from doubleae_trigger.events._compiled import plain_words
    from doubleae_trigger.events._counting import Comparison, Comparisons, WordCut
    from doubleae_trigger.events._derived import MAX_DERIVED, DerivedInput, DerivedWord
    from doubleae_trigger.events._distorting import WILD_FACTOR, scale_pt_words
    from doubleae_trigger.events._editing import Dice, Editor, Habit
    from doubleae_trigger.events._features import (
        KINEMATICS,
        SELECTIONS,
        Features,
        features,
        hardest_pt,
        own_features,
        sum_pt,
    )
    from doubleae_trigger.events._fingerprints import Fingerprints, fingerprints, repeats
    from doubleae_trigger.events._formula import BitSlice, Choice, Constant, EventWord, Formula, Lookup, Sum
    from doubleae_trigger.events._layout import (
        COUNTS,
        FIELDS,
        KINDS,
        LEPTONS,
        NAME_PATTERN,
        SINGLES,
        Collection,
        WordFormat,
        class_code,
    )
    from doubleae_trigger.events._menu import NO_MENU, Menu
    from doubleae_trigger.events._preselection import Preselection
    from doubleae_trigger.events._sources import Source, Sources
    from doubleae_trigger.events._summaries import (
        COUNT,
        HARDEST,
        MAX_SUMMARIES,
        SUM,
        SUMMARY_KINDS,
        Summary,
        SummaryWord,
    )
    from doubleae_trigger.events._variations import OFFSETS, Variation, Variations
    from doubleae_trigger.events._varying import apply_variations, habits_of
    from doubleae_trigger.events._words import (
        Words,
        arrange,
        digitise,
        from_trigger,
        hardest_first,
        in_gev,
        recode_words,
        regroup,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)
