"""Where events are: a path or a URL, perhaps with a ROOT tree after a colon, or a text file that lists those."""

import atexit
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import mkdtemp
from typing import IO
from urllib.parse import unquote, urlsplit

from doubleae_trigger.base import (
    MEBIBYTE,
    InputError,
    Paths,
    atomic_file,
    digest,
    expand,
    log,
    open_text,
    read_text,
    without_secrets,
)

MAX_LIST_BYTES = 16 * MEBIBYTE
MAX_FILES = 100_000  # of one option, with all that its lists and globs name
_URL = re.compile(r"[a-z][a-z0-9+]+://")
_WITH_TREE = re.compile(r"(.+\.root(?:\.\d+)?):(.+)")
_EVENTS_FILE = re.compile(r"\.(root(\.\d+)?(:.+)?|h5|hdf5|npy|npz|parquet|txt|gz|xz)$")
_FIRST_ENTRY_WITHIN = 65_536  # characters of a list


@cache
def _downloads() -> Path:
    folder = mkdtemp(prefix="doubleae-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _split_query(url: str) -> tuple[str, str]:
    address = re.split(r"[?#]", url, maxsplit=1)[0]
    return address, url[len(address) :]


@dataclass(frozen=True)
class Location:
    """Where an events file is. As a path it opens the file again; as text it lacks a URL's password and token."""

    place: str  # a URL, or a path
    tree: str = ""

    @classmethod
    def of(cls, text: str, folder: Path = Path()) -> "Location":
        """A relative path is taken from `folder`. A file whose own name has a colon is taken as it is."""
        if text.startswith("file://"):
            text = unquote(text.removeprefix("file://"))
        query = ""
        if _URL.match(text):
            text, query = _split_query(text)
        else:
            text = os.path.join(folder, os.path.expanduser(text)) if folder.parts else os.path.expanduser(text)
        match = None if os.path.exists(text) else _WITH_TREE.fullmatch(text)
        return cls(match[1] + query, match[2]) if match else cls(text + query)

    def __str__(self) -> str:
        return f"{self.public_place}:{self.tree}" if self.tree else self.public_place

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __fspath__(self) -> str:
        place, query = _split_query(self.place) if self.url else (self.place, "")
        return f"{place}:{self.tree}{query}" if self.tree else self.place

    @property
    def public_place(self) -> str:
        """The path, or the URL without its user, password and query."""
        return without_secrets(_split_query(self.place)[0]) if self.url else self.place

    @property
    def url(self) -> str:
        """Empty for a file of this machine."""
        return self.place if _URL.match(self.place) else ""

    @property
    def path(self) -> Path:
        """Of a URL, only a name for messages."""
        if not self.url:
            return Path(self.place)
        parts = urlsplit(self.url)
        return Path(f"{parts.hostname or ''}/{unquote(parts.path)}")

    def may_exist(self) -> bool:
        """Whether a URL does is known only once it is opened."""
        return bool(self.url) or self.path.exists()

    def resolved(self) -> "Location":
        return self if self.url else replace(self, place=str(self.path.resolve()))

    def seen_from(self, folder: Path) -> str:
        if self.url:
            return str(self)
        return str(replace(self, place=os.path.relpath(self.path.resolve(), folder.resolve())))


def open_url(url: str) -> IO[bytes]:
    import fsspec

    try:
        stream: IO[bytes] = fsspec.open(url, block_size=MEBIBYTE, expand=False).open()
    except FileNotFoundError:
        raise InputError(f"{url} cannot be reached, or is not there; check the address") from None
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{url} needs a protocol that is not installed ({error}); "
            "for root://, run: pip install fsspec-xrootd xrootd"
        ) from None
    return stream


def can_be_read_in_parts(url: str) -> bool:
    """Some HTTP servers can only send a file whole."""
    with open_url(url) as stream:
        try:
            stream.seek(-1, os.SEEK_END)
            return len(stream.read(1)) == 1
        except ValueError:
            return False


def downloaded(location: Location) -> Path:
    """A new copy, which lasts as long as this process."""
    import fsspec

    log.info("downloading %s", location)
    path = _downloads() / digest(location.url)[:12] / (location.path.name or "events")
    system, name = fsspec.url_to_fs(location.url)
    with atomic_file(path) as scratch:
        system.get_file(name, str(scratch))
    return path


def _entries(text: str) -> list[str]:
    lines = (line.strip().strip("\"'") for line in text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _is_list(path: Path) -> bool:
    if not path.is_file() or path.suffix in (".root", ".h5", ".npy", ".npz", ".parquet", ".gz", ".xz"):
        return False
    with open_text(path, errors="replace") as stream:
        first = next(iter(_entries(stream.read(_FIRST_ENTRY_WITHIN))), "")
    return first.isprintable() and bool(_URL.match(first) or _EVENTS_FILE.search(first))


def _matches(location: Location) -> list[Location]:
    return [location] if location.url else [Location(str(path), location.tree) for path in expand(location.place)]


def _too_many_files(source: object) -> InputError:
    return InputError(f"{source} names more than the limit of {MAX_FILES:,} files; give fewer at a time")


def _listed(path: Path) -> Iterator[Location]:
    """Yield the files that a list names. A relative entry is looked for beside it, and then in the working folder."""
    entries = _entries(read_text(path, MAX_LIST_BYTES))
    if len(entries) > MAX_FILES:
        raise _too_many_files(path)
    for entry, times in Counter(entries).items():
        choices = (_matches(Location.of(entry, folder)) for folder in (path.parent, Path()))
        matches = next((each for each in choices if each[0].may_exist()), None)
        if not matches:
            raise InputError(f"{entry}, which {path} lists, does not exist; correct the list")
        yield from matches * min(times, 2)  # once more is enough for the warning


def _follow_lists(patterns: Paths) -> tuple[list[Location], list[Path]]:
    """Return the events files that the patterns name, and the lists that led to them. Lists may name other lists."""
    texts = [patterns] if isinstance(patterns, str | os.PathLike) else patterns
    pending: list[Iterator[Location]] = [(match for text in texts for match in _matches(Location.of(os.fspath(text))))]
    files = []
    lists: set[Path] = set()
    mentions = 0
    while pending:
        location = next(pending[-1], None)
        if location is None:
            pending.pop()
            continue
        mentions += 1
        if mentions > MAX_FILES + len(lists):
            raise _too_many_files(os.fspath(texts[0]))
        if location.url or not _is_list(location.path):
            files.append(location)
        elif location.path.resolve() not in lists:
            lists.add(location.path.resolve())
            pending.append(_listed(location.path))
    return files, list(lists)


def locate(patterns: Paths) -> list[Location]:
    """Return each file once, in the order of first mention."""
    found: dict[Location, Location] = {}
    for location, times in Counter(_follow_lists(patterns)[0]).items():
        if found.setdefault(location.resolved(), location) is not location or times > 1:
            log.warning("%s is given more than once, and is read once", location)
    return list(found.values())


def local_files(patterns: Paths) -> list[Path]:
    """Return all that an output must not replace: the files, and any lists of them."""
    files, lists = _follow_lists(patterns)
    return [*(location.path for location in files if not location.url), *lists]
