"""Looks up the arrays of a container under every name that a format or [events] may have for them."""

import math
import re
from collections import Counter
from dataclasses import replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property

from doubleae_trigger.base import InputError
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events.readers._names import Group, groups_in, kind_in_name
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._store import Entry, Store

_LAST_SEPARATOR = re.compile(r"[._:/](?=[^._:/]+$)")


def _natural_order(name: str) -> list[str]:
    """Return a key that sorts jet2 before jet10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _beside_the_scope(store: Store, prefix: str) -> dict[str, Entry]:
    """Return the arrays outside a group that may be its weights or identifiers.

    Those are no objects, and are not in a group that has events of its own.
    """
    outside = {name: entry for name, entry in store.entries.items() if not name.startswith(prefix)}
    objects = {name for name, entry in outside.items() if math.prod(entry.shape or ()) > 2 or groups_in([name], ())}
    rivals = tuple(f"{name.rpartition('/')[0]}/" for name in objects)
    rivals = tuple(rival for rival in rivals if not prefix.startswith(rival))
    return {name: entry for name, entry in outside.items() if name not in objects and not name.startswith(rivals)}


class Catalogue:
    """Holds a container's arrays by name. An array of another group's events needs its whole path.

    An array also goes by the end of its path if no other does, and Jet.pt, Jet_pt, Jet:pt and Jet/pt are the same. An
    array whose last axis is pT, eta and phi has those as fields. A name with a * stands for one array in each slot.
    """

    def __init__(self, store: Store, options: ReadOptions, form: WordFormat, scope: str = "") -> None:
        self.path = store.path
        self._own_kinds = form.own_kinds
        prefix = f"{scope}/" if scope else ""
        self._in_scope = {
            name.removeprefix(prefix): entry for name, entry in store.entries.items() if name.startswith(prefix)
        }
        named = {name for kind in form.kinds for name in options.branches_of(kind)}
        self.by_columns: set[Entry] = set()
        for name, entry in list(self._in_scope.items()):
            shape = entry.shape or ()
            channel = (0,) if len(shape) > 1 and shape[-1] == 1 else ()
            *slots, width = shape[: len(shape) - len(channel)] or (0,)
            is_met = width == 2 and not slots and (kind_in_name(name) == "met" or name in options.met)
            is_a_field = bool(groups_in([name], ()) and not (kind_in_name(name) == "met" and "_" not in name))
            if (width == 3 or is_met or (width > 3 and len(slots) == 1 and name in named)) and not is_a_field:
                for index, field in enumerate(each for each in options.columns if not (is_met and each == "eta")):
                    column = replace(entry, member=(*entry.member, (..., index, *channel)), shape=tuple(slots))
                    self._in_scope[f"{name}.{field}"] = column
                    self.by_columns.add(column)
        beside = _beside_the_scope(store, prefix)
        ends = Counter(name.rpartition("/")[2] for name in (*beside, *self._in_scope))
        short = {
            end: entry for name, entry in (beside | self._in_scope).items() if ends[end := name.rpartition("/")[2]] == 1
        }
        whole = {name: entry for name, entry in store.entries.items() if "/" in name or name in named}
        names = (
            whole | beside | short | self._in_scope | {prefix + name: entry for name, entry in self._in_scope.items()}
        )
        self._names = (*self._in_scope, *beside)
        spelled = {_LAST_SEPARATOR.sub(mark, name): entry for mark in "._:" for name, entry in names.items()}
        self._entries = {name: (entry,) for name, entry in (spelled | names).items()}

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(self[name])

    def __getitem__(self, name: str) -> tuple[Entry, ...]:
        """Return the array of that name, or those that a name with a * matches, or none."""
        if name in self._entries or "*" not in name:
            return self._entries.get(name, ())
        numbered = re.compile(re.escape(name).replace(r"\*", r"\d+"))
        matches = list(filter(numbered.fullmatch, self._entries)) or [
            each for each in self._entries if fnmatchcase(each, name)
        ]
        return tuple(dict.fromkeys(self._entries[each][0] for each in sorted(matches, key=_natural_order)))

    @cached_property
    def groups(self) -> list[Group]:
        """Return the groups of names that could hold a collection."""
        has_fields = {name.rpartition(".")[0] for name in self._in_scope}
        skipped = has_fields | {f"n{name}" for name in self._in_scope}  # uproot writes a counter for each list
        return groups_in((name for name in self._in_scope if name not in skipped), self._own_kinds)

    def require(self, key: str, *names: str) -> None:
        """Raise InputError, naming the setting events.`key`, if one of the `names` is missing.

        The message suggests a similar name, but never one of another kind of object.
        """
        for name in names:
            if name not in self:
                fitting = [each for each in self._entries if kind_in_name(each) == kind_in_name(name)]
                hint = "".join(f" (did you mean '{each}'?)" for each in get_close_matches(name, fitting, n=1))
                raise InputError(
                    f"{self.path} has no branch '{name}'; name its branches with events.{key} in design.toml{hint}"
                )

    def in_any_case(self, wanted: str, key: str) -> str:
        """Return the name that is `wanted` but for its capitals, or "". Raise InputError if there are two."""
        found = sorted(name for name in self._entries if name.lower() == wanted.lower())
        if len(found) > 1:
            raise InputError(
                f"{self.path} has both {found[0]} and {found[1]}; name the right one with events.{key} in design.toml"
            )
        return found[0] if found else ""

    def tables_of(self, kind: str) -> list[str]:
        """List the arrays that are named after a kind of object, and have several columns for each of its slots."""
        return [
            name for name, each in self._in_scope.items() if len(each.shape or ()) > 1 and kind_in_name(name) == kind
        ]

    def names_with(self, word: str) -> list[str]:
        """List the names that have this word in any capitals, as the container spells them."""
        return [name for name in self._names if word in name.lower()]
