"""Checks the files that plots are saved as, whose metadata says that this package drew them."""

import re
from collections.abc import Collection
from pathlib import Path

from doubleae_trigger.base import MEBIBYTE, InputError, OutputKind, check_output

_AUTHOR = "doubleae-trigger"
METADATA = {".png": {"Software": _AUTHOR}, ".pdf": {"Creator": _AUTHOR}}
_MOST_BYTES = 64 * MEBIBYTE
_PNG_HEADER_BYTES = 256


def _is_our_plot(path: Path) -> bool:
    """Say whether a PNG or PDF file's metadata names this package as its maker."""
    if path.stat().st_size > _MOST_BYTES:
        return False
    content = path.read_bytes()
    author = _AUTHOR.encode()
    if content.startswith(b"\x89PNG"):
        return b"tEXtSoftware\0" + author in content[:_PNG_HEADER_BYTES]
    # A document that includes one of our plots names us too, though not in the object that its trailer points to.
    objects = re.findall(rb"/Info (\d+) 0 R", content)
    return len(objects) == 1 and bool(re.search(rb"\n%b 0 obj\s*<< /Creator \(%b\)" % (objects[0], author), content))


def check_plot_output(path: Path, inputs: Collection[Path], *, force: bool) -> None:
    """Raise InputError if the path is not that of a PNG or PDF, or is a file that the plot may not replace."""
    if path.suffix not in METADATA:
        raise InputError(f"`plot=` must name a .png or a .pdf file, not {path}")
    check_output(path, OutputKind("a plot that doubleae drew", _is_our_plot), inputs, force=force)
