"""Shows notes and warnings on a terminal."""

import logging
import re
from collections import Counter

from doubleae_trigger.base import IN_THE_RESULT
from doubleae_trigger.cli._printing import with_flags

_MOST_ALIKE = 2


class TerminalHandler(logging.StreamHandler):  # type: ignore[type-arg]
    """Prints log messages to standard error. Without `details`, it shows only the first few that are alike."""

    def __init__(self, *, details: bool) -> None:
        super().__init__()
        self._details = details
        self._seen: Counter[tuple[str, str]] = Counter()

    def format(self, record: logging.LogRecord) -> str:
        """Format a message with the command line's flags in place of Python's arguments."""
        return with_flags(super().format(record))

    def emit(self, record: logging.LogRecord) -> None:
        """Print a message, unless enough like it have been shown. Say once that more are being left out."""
        if IN_THE_RESULT.keys() <= vars(record).keys():
            return
        # Warnings are alike if they differ only in numbers and in their first word, which is the file's name.
        kind = str(record.msg), re.sub(r"^\S+|[0-9.,]+", "", record.getMessage())
        self._seen[kind] += 1
        if self._details or self._seen[kind] <= _MOST_ALIKE:
            super().emit(record)
        elif self._seen[kind] == _MOST_ALIKE + 1:
            super().emit(logging.makeLogRecord({"msg": "more like the last follow; --details shows them"}))
