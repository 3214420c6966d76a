"""Searches the counts of a run's luminosity sections for a drift, and for departures from its working point."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.abcd.monitoring._departures import departures
    from doubleae_trigger.abcd.monitoring._drift import FALSE_ALARM, DriftFindings, find_drift
    from doubleae_trigger.abcd.monitoring._sections import SECTION_SECONDS, Sections, ranges_text
else:
    __getattr__ = lazy_exports(__name__, __file__)
