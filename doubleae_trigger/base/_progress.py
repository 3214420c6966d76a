"""Progress bars and notes, on standard error."""

import logging
from typing import Any

from tqdm import tqdm

log = logging.getLogger("doubleae_trigger")


def progress_bar(description: str, total: int | None, unit: str = " events", initial: int = 0) -> Any:
    """A bar that shows only on a terminal."""
    return tqdm(desc=description, total=total, unit=unit, unit_scale=True, initial=initial, disable=None, leave=False)
