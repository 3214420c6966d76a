"""Notes and warnings, as a terminal shows them."""

import logging
import re
from collections import Counter

from doubleae_trigger.cli._printing import with_flags

_MOST_ALIKE = 2


class TerminalHandler(logging.StreamHandler):  # type: ignore[type-arg]
    """Without `details`, a warning that many files share is shown for the first few."""

    def __init__(self, *, details: bool) -> None:
        super().__init__()
        self._details = details
        self._seen: Counter[tuple[str, str]] = Counter()

    def format(self, record: logging.LogRecord) -> str:
        return with_flags(super().format(record))

    def emit(self, record: logging.LogRecord) -> None:
        # A warning about a file begins with its name.
        kind = str(record.msg), re.sub(r"^\S+|[0-9.,]+", "", record.getMessage())
        self._seen[kind] += 1
        if self._details or self._seen[kind] <= _MOST_ALIKE:
            super().emit(record)
        elif self._seen[kind] == _MOST_ALIKE + 1:
            super().emit(logging.makeLogRecord({"msg": "more like the last follow; --details shows them"}))
