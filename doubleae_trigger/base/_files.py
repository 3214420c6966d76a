"""Reads text as people save it, and writes files so that a crash leaves the old ones whole."""

import codecs
import glob
import gzip
import hashlib
import json
import lzma
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._signals import defer_signals

MEBIBYTE = 2**20
PACKAGE = Path(__file__).parent.parent
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {b"\x1f\x8b": ("gzip", gzip.open), b"\xfd7zXZ\x00": ("xz", lzma.open)}

PathLike = str | os.PathLike[str]
Paths = Sequence[PathLike] | PathLike


def shipped_path(name: str) -> Path:
    """Return the path of a file or folder that ships with the package: inside the wheel, or else in the checkout."""
    packaged = PACKAGE / "_shipped" / name
    return packaged if packaged.exists() else PACKAGE.parent / name


def expand_globs(patterns: Paths) -> list[Path]:
    """Turn names and glob patterns into paths, with ~ expanded and each pattern's matches in sorted order.

    A name that exists is never read as a pattern. A pattern that matches nothing is kept as it is.
    """
    paths: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        text = os.path.expanduser(pattern)
        matches = [] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))
        paths += map(Path, matches or [text])
    return paths


def require_file(path: Path) -> None:
    """Raise InputError unless `path` is a regular file."""
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; check the path")


@contextmanager
def open_text(path: Path, *, errors: str = "strict") -> Iterator[TextIO]:
    """Open UTF-8 text, or UTF-16 that has a byte-order mark, with any line ending, compressed or not."""
    require_file(path)
    with path.open("rb") as raw:
        start = raw.read(6)
    matching = (known for magic, known in _COMPRESSIONS.items() if start.startswith(magic))
    compression, opener = next(matching, ("", open))
    try:
        with opener(path, "rb") as raw:
            is_utf16 = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with opener(path, "rt", encoding="utf-16" if is_utf16 else "utf-8-sig", errors=errors) as stream:
            yield stream
    except (gzip.BadGzipFile, lzma.LZMAError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a truncated or damaged {compression} file ({error}); copy it again") from None


def read_text(path: Path, max_bytes: int, *, errors: str = "strict") -> str:
    """Read a whole text file as `open_text` opens it. Raise InputError if it is too large or cannot be decoded."""
    with open_text(path, errors=errors) as stream:
        try:
            if path.stat().st_size <= max_bytes:
                text = stream.read(max_bytes + 1)  # a compressed file can hold more than its size
                if len(text) <= max_bytes:
                    return text
        except UnicodeError as error:
            raise InputError(f"{path} is not UTF-8 text ({error}); save it as UTF-8") from None
    raise InputError(f"{path} is larger than the limit of {max_bytes // MEBIBYTE} MiB for such a file")


def check_format(path: object, found: object, supported: int) -> None:
    """Raise InputError unless the format version `found` in a file is a whole number from 1 to `supported`."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{path}: 'format' must be a version number such as {supported}, not {found!r}")
    if found > supported:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {supported}; upgrade doubleae-trigger"
        )


def read_json(path: Path, supported_format: int) -> dict[str, Any]:
    """Read a stored JSON object. Raise InputError if it is invalid, or its format is newer than is supported."""
    try:
        document = json.loads(read_text(path, 64 * MEBIBYTE))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); restore it or make it again") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object; restore it or make it again")
    check_format(path, document.get("format"), supported_format)
    return document


@contextmanager
def stored_fields(path: object, remedy: str) -> Iterator[None]:
    """Turn a missing or ill-typed field, met inside the block, into an InputError that names the file and `remedy`."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} lacks the field {error}; {remedy}") from None
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError, OSError) as error:
        raise InputError(f"{path} is damaged: {error}; {remedy}") from None


def _scratch_path_beside(path: Path) -> Path:
    """Return a new hidden path in the folder of `path`, and make that folder if it is missing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends well."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a regular file; give another output name")
    scratch = _scratch_path_beside(path)
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that replaces `path` only if the block ends well."""
    scratch, old = _scratch_path_beside(path), _scratch_path_beside(path)
    scratch.mkdir()
    try:
        yield scratch
        if path.exists():
            path.rename(old)
        scratch.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder inside `parent`, and delete it with all that it still holds when the block ends."""
    scratch = _scratch_path_beside(parent / "folder")
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def move_files(source: Path, folder: Path, obsolete: Iterable[Path] = ()) -> None:
    """Move all files of `source` to the same places in `folder`, or none, and remove the `obsolete` ones with that.

    Every old file leaves before the first new one arrives, so not even a kill leaves old and new side by side.
    """
    new = {path: folder / path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file()}
    old = [path for path in dict.fromkeys([*new.values(), *obsolete]) if path.is_file()]
    with defer_signals(), scratch_folder(source.parent) as discarded:
        moves = [(path, discarded / str(number)) for number, path in enumerate(old)] + list(new.items())
        done = []
        try:
            for start, end in moves:
                end.parent.mkdir(parents=True, exist_ok=True)
                start.replace(end)
                done.append((start, end))
        except OSError:
            for start, end in reversed(done):
                end.replace(start)
            raise


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write each content to its relative path in `folder`. This is not atomic, so give a scratch folder."""
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def printable(text: str) -> str:
    """Escape what UTF-8 cannot encode, such as the bytes of a file's Latin-1 name, so that the text can be printed."""
    return text.encode(errors="backslashreplace").decode()


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 text file atomically, with Unix line endings."""
    with atomic_file(path) as scratch:
        scratch.write_text(printable(text), encoding="utf-8", newline="\n")


def _indented_json(value: Any, indent: str) -> str:
    """Format a value as indented JSON that keeps each list of numbers on one line, so that a matrix reads as one."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        items = (f"{inner}{json.dumps(key)}: {_indented_json(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and any(isinstance(item, dict | list | tuple) for item in value):
        return "[\n" + ",\n".join(inner + _indented_json(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def write_json(path: Path, document: Any) -> None:
    """Write a document atomically as indented JSON. NaN and infinity raise ValueError."""
    write_text(path, _indented_json(document, "") + "\n")


def digest(value: Any) -> str:
    """Return the hex SHA-256 of a value's JSON, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """Return the hex SHA-256 of a file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def folder_digests(folder: Path) -> dict[str, str]:
    """Return the SHA-256 of every file under a folder, by its relative path. Files in __pycache__ are left out."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix(): file_digest(path) for path in files}


def file_names(paths: Sequence[Path]) -> str:
    """Join the names of the first three files for a label, and end with "..." if there are more."""
    return ", ".join(path.name for path in paths[:3]) + (", ..." if len(paths) > 3 else "")
