"""A core's losses for a stream of unknown length."""

from collections.abc import Callable
from functools import cached_property

from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.events._words import Words

LONG_RUN_EVENTS = 1_500_000


class Scorer:
    """Changes to the compiled loops once the run is long enough to pay for loading Numba."""

    def __init__(self, core: Core) -> None:
        self._core, self._events = core, 0

    @cached_property
    def _fastest(self) -> Callable[[Words], Ints]:
        from doubleae_trigger.core._compiled import fastest

        return fastest(self._core).losses

    def losses(self, words: Words) -> Ints:
        self._events += len(words)
        return self._fastest(words) if self._events > LONG_RUN_EVENTS else self._core.losses(words)
