"""Finds events files from paths, globs and URLs, which may name a tree or an array, and from lists of those."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from urllib.parse import unquote, urlsplit

from doubleae_trigger.base import (
    MEBIBYTE,
    InputError,
    Paths,
    expand_globs,
    log,
    open_text,
    read_text,
    split_query,
    without_secrets,
)

MAX_LIST_BYTES = 16 * MEBIBYTE
MAX_FILES = 100_000  # for one option, counting all that its lists and globs name
_URL = re.compile(r"[a-z][a-z0-9+]+://")
_WITH_TREE = re.compile(r"(.+\.(?:root(?:\.\d+)?|h5|hdf5|hdf|npz)):(.+)")
_EVENTS_FILE = re.compile(r"\.((root(\.\d+)?|h5|hdf5|npz)(:.+)?|npy|parquet|txt|gz|xz)$")
_FIRST_ENTRY_WITHIN = 65_536  # characters; a file with no entry among these is not a list


@dataclass(frozen=True)
class Location:
    """Says where an events file is: a path or a URL, and perhaps a tree or an array in it.

    `os.fspath` gives the text that opens the file again. `str` gives it without a URL's password and token.
    """

    place: str  # a URL, or a path
    tree: str = ""  # the tree, array or group, if one was named after a colon

    @classmethod
    def from_text(cls, text: str, folder: Path = Path()) -> "Location":
        """Parse a path or a URL, which may end in `.root:TREE`, `.h5:ARRAY` or `.npz:ARRAY`.

        A relative path is taken from `folder`. A file whose own name has a colon is taken as it is.
        """
        if text.startswith("file://"):
            text = unquote(text.removeprefix("file://"))
        query = ""
        if _URL.match(text):
            text, query = split_query(text)
        else:
            text = os.path.expanduser(text)
            if folder.parts:
                text = os.path.join(folder, text)
        match = None if os.path.exists(text) else _WITH_TREE.fullmatch(text)
        return cls(match[1] + query, match[2]) if match else cls(text + query)

    def __str__(self) -> str:
        return f"{self.public_place}:{self.tree}" if self.tree else self.public_place

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __fspath__(self) -> str:
        place, query = split_query(self.place) if self.url else (self.place, "")
        return f"{place}:{self.tree}{query}" if self.tree else self.place

    @property
    def public_place(self) -> str:
        """Return the path, or the URL without its user, password and query."""
        return without_secrets(split_query(self.place)[0]) if self.url else self.place

    @property
    def url(self) -> str:
        """Return the URL, or "" for a local file."""
        return self.place if _URL.match(self.place) else ""

    @property
    def path(self) -> Path:
        """Return the path of a local file. For a URL, return its host and path, which serve only as a name."""
        if not self.url:
            return Path(self.place)
        parts = urlsplit(self.url)
        return Path(f"{parts.hostname or ''}/{unquote(parts.path)}")

    def may_exist(self) -> bool:
        """Say whether a local file exists. A URL always may, since only opening it would tell."""
        return bool(self.url) or self.path.exists()

    def resolve(self) -> "Location":
        """Return the location with an absolute path that has no symbolic links. A URL stays as it is."""
        return self if self.url else replace(self, place=str(self.path.resolve()))

    def seen_from(self, folder: Path) -> str:
        """Return the location as text, with its path relative to `folder`. A URL loses its password and token."""
        if self.url:
            return str(self)
        return str(replace(self, place=os.path.relpath(self.path.resolve(), folder.resolve())))


def _list_entries(text: str) -> list[str]:
    """Return the lines of a list of files, without quotes, empty lines and comments."""
    lines = (line.strip().strip("\"'") for line in text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _is_file_list(path: Path) -> bool:
    """Say whether `path` is a text file whose first entry looks like a URL or the name of an events file."""
    if not path.is_file() or path.suffix in (".root", ".h5", ".npy", ".npz", ".parquet", ".gz", ".xz"):
        return False
    with open_text(path, errors="replace") as stream:
        first = next(iter(_list_entries(stream.read(_FIRST_ENTRY_WITHIN))), "")
    return first.isprintable() and bool(_URL.match(first) or _EVENTS_FILE.search(first))


def _expand_glob(location: Location) -> list[Location]:
    """Return the files that a location's glob matches, or the location itself if it is a URL or matches nothing."""
    return [location] if location.url else [Location(str(path), location.tree) for path in expand_globs(location.place)]


def _too_many_files(source: object) -> InputError:
    return InputError(f"{source} names more than the limit of {MAX_FILES:,} files; give fewer at a time")


def _files_in_list(path: Path) -> Iterator[Location]:
    """Yield the files that a list names. A relative entry is looked for beside it, and then in the working folder."""
    entries = _list_entries(read_text(path, MAX_LIST_BYTES))
    if len(entries) > MAX_FILES:
        raise _too_many_files(path)
    for entry, times in Counter(entries).items():
        choices = (_expand_glob(Location.from_text(entry, folder)) for folder in (path.parent, Path()))
        matches = next((each for each in choices if each[0].may_exist()), None)
        if not matches:
            raise InputError(f"{entry}, which {path} lists, does not exist; correct the list")
        yield from matches * min(times, 2)  # one repeat is enough for `locate` to warn of it


def _follow_lists(patterns: Paths) -> tuple[list[Location], list[Path]]:
    """Return the events files that the patterns name, and the lists that led to them. Lists may name other lists."""
    texts = [patterns] if isinstance(patterns, str | os.PathLike) else patterns
    given = (Location.from_text(os.fspath(text)) for text in texts)
    # A stack, with the rest of the patterns at the bottom and the rest of the innermost list on top.
    pending: list[Iterator[Location]] = [chain.from_iterable(map(_expand_glob, given))]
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
        if location.url or not _is_file_list(location.path):
            files.append(location)
        elif location.path.resolve() not in lists:
            lists.add(location.path.resolve())
            pending.append(_files_in_list(location.path))
    return files, list(lists)


def locate(patterns: Paths) -> list[Location]:
    """Return the files that paths, globs, URLs and lists name, each once and in order. Warn of any given twice."""
    found: dict[Location, Location] = {}
    files, _ = _follow_lists(patterns)
    for location, times in Counter(files).items():
        first_mention = found.setdefault(location.resolve(), location)
        if first_mention is not location or times > 1:
            log.warning("%s is given more than once, and is read once", location)
    return list(found.values())


def local_files(patterns: Paths) -> list[Path]:
    """Return the local files that the patterns name, and the lists that led to them. No output may replace these."""
    files, lists = _follow_lists(patterns)
    return [*(location.path for location in files if not location.url), *lists]
