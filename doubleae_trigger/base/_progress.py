"""Shows progress bars and notes on standard error."""

import logging
from typing import Any

from tqdm import tqdm

from doubleae_trigger.base._files import printable
from doubleae_trigger.base._secrets import without_secrets

log = logging.getLogger("doubleae_trigger")


def _make_fit_to_print(record: logging.LogRecord) -> bool:
    """Take secrets, and characters that no log file can hold, out of a log record. Always let the record pass."""
    message = printable(without_secrets(record.getMessage()))
    if message != record.getMessage():
        record.msg, record.args = message, ()
    return True


log.addFilter(_make_fit_to_print)


def progress_bar(description: str, total: int | None, unit: str = " events", initial: int = 0) -> Any:
    """Return a tqdm progress bar that shows only on a terminal, and disappears when it is closed."""
    return tqdm(desc=description, total=total, unit=unit, unit_scale=True, initial=initial, disable=None, leave=False)


# As the `extra` of a warning that a result repeats. The command line prints the result, and leaves the warning out.
IN_THE_RESULT = {"is_in_the_result": True}
