"""Lets commands that write to one project take turns."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from doubleae_trigger.base import log


def _hold_marker(folder: Path, stack: ExitStack) -> None:
    """Lock the project by making a marker file, and hold it until `stack` closes. Wait if another command has it.

    A command on the same machine reclaims the file of one that was killed.
    """
    from filelock import SoftFileLock, Timeout

    marker = SoftFileLock(folder / ".lock.held")
    try:
        stack.enter_context(marker.acquire(blocking=False))
    except Timeout:
        log.warning("another command is working on %s; waiting for it. If none is, remove %s", folder, marker.lock_file)
        stack.enter_context(marker.acquire())


@contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """Wait until no other command holds the project, and hold it for the length of the block."""
    with (folder / ".lock").open("a") as descriptor, ExitStack() as stack:
        try:
            # This lock ends with its process, however that ends.
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            log.warning("another command is working on %s; waiting for it", folder)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:  # the file system has no flock, as on some cluster mounts
            _hold_marker(folder, stack)
        yield
