"""Reading text as people save it, and writing files so that a crash leaves the old ones whole."""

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
from doubleae_trigger.base._signals import uninterrupted

MEBIBYTE = 2**20
PACKAGE = Path(__file__).parent.parent
_PACKINGS: dict[bytes, tuple[str, Any]] = {b"\x1f\x8b": ("gzip", gzip.open), b"\xfd7zXZ\x00": ("xz", lzma.open)}

PathLike = str | os.PathLike[str]
Paths = Sequence[PathLike] | PathLike


def shipped(name: str) -> Path:
    """A folder or a file of the checkout, which the wheel carries inside the package."""
    packaged = PACKAGE / "_shipped" / name
    return packaged if packaged.exists() else PACKAGE.parent / name


def expand(patterns: Paths) -> list[Path]:
    """A name that exists is taken as it is; any other is a glob, matched in sorted order."""
    paths: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        text = os.path.expanduser(pattern)
        matches = [] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))
        paths += map(Path, matches or [text])
    return paths


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; check the path")


@contextmanager
def open_text(path: Path, *, errors: str = "strict") -> Iterator[TextIO]:
    """Open UTF-8 text, or UTF-16 that has a byte-order mark, with any line ending, compressed or not."""
    require_file(path)
    with path.open("rb") as raw:
        start = raw.read(6)
    packing, opener = next((known for magic, known in _PACKINGS.items() if start.startswith(magic)), ("", open))
    try:
        with opener(path, "rb") as raw:
            wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with opener(path, "rt", encoding="utf-16" if wide else "utf-8-sig", errors=errors) as stream:
            yield stream
    except (gzip.BadGzipFile, lzma.LZMAError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a truncated or damaged {packing} file ({error}); copy it again") from None


def read_text(path: Path, max_bytes: int, *, errors: str = "strict") -> str:
    with open_text(path, errors=errors) as stream:
        try:
            if path.stat().st_size <= max_bytes and len(text := stream.read(max_bytes + 1)) <= max_bytes:
                return text
        except UnicodeError as error:
            raise InputError(f"{path} is not UTF-8 text ({error}); save it as UTF-8") from None
    raise InputError(f"{path} is larger than the limit of {max_bytes // MEBIBYTE} MiB for such a file")


def check_format(path: object, found: object, supported: int) -> None:
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{path}: 'format' must be a version number such as {supported}, not {found!r}")
    if found > supported:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {supported}; upgrade doubleae-trigger"
        )


def read_json(path: Path, supported_format: int) -> dict[str, Any]:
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
    """Turn a missing or ill-typed field of a stored file into an error that names the file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} lacks the field {error}; {remedy}") from None
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError, OSError) as error:
        raise InputError(f"{path} is damaged: {error}; {remedy}") from None


def _scratch_name(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends well."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a regular file; give another output name")
    scratch = _scratch_name(path)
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
    scratch, old = _scratch_name(path), _scratch_name(path)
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
    """Yield a new folder inside `parent`, which goes with all that it still holds when the block ends."""
    scratch = _scratch_name(parent / "folder")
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
    with uninterrupted(), scratch_folder(source.parent) as bin_:
        moves = [(path, bin_ / str(number)) for number, path in enumerate(old)] + list(new.items())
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
    """Write each content under its relative path, in a scratch folder."""
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def printable(text: str) -> str:
    """Spell out the bytes of a file's name that are not UTF-8, such as those of a Latin-1 name."""
    return text.encode(errors="backslashreplace").decode()


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(printable(text), encoding="utf-8", newline="\n")


def _json_lines(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, dict) and value:
        items = (f"{inner}{json.dumps(key)}: {_json_lines(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and any(isinstance(item, dict | list | tuple) for item in value):
        return "[\n" + ",\n".join(inner + _json_lines(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def json_text(document: Any) -> str:
    """Indented JSON that keeps each list of numbers on one line, so a matrix reads as one."""
    return _json_lines(document, "") + "\n"


def write_json(path: Path, document: Any) -> None:
    write_text(path, json_text(document))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def folder_digests(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix(): file_digest(path) for path in files}


def file_names(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths[:3]) + (", ..." if len(paths) > 3 else "")
