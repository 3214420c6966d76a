"""Declares the settings of design.toml, each with its default, its meaning and the values that it may take."""

import difflib
import math
import re
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar

from pydantic import ValidationInfo, field_validator

T = TypeVar("T")
Settings = dict[str, bool | int | float | str | list[Any] | dict[str, Any]]  # under dotted names, as JSON holds them
MAX_LIST_ENTRIES = 2000
_SHOWN_CHARACTERS = 80


class SettingError(ValueError):
    """Reports a value that a setting may not have. The caller that knows the file adds its name."""


class BrokenRule(ValueError):
    """Reports a value that breaks its setting's `Rule`. The message continues the name of the setting."""


def shorten(value: object) -> str:
    """Quote a user's value for a message, and cut it short if it is long."""
    text = repr(value)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."


def suggestion(word: str, known: list[str] | tuple[str, ...]) -> str:
    """Name the known word that is closest to a mistyped one, or else all of them."""
    close = difflib.get_close_matches(word[:_SHOWN_CHARACTERS].lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}"


@dataclass(frozen=True)
class Rule:
    """Holds a setting's meaning, and the values that it may take. For a list, the rule applies to each entry."""

    doc: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    pattern: str = ""
    common: bool = False  # most projects change it, so `init` writes it even at its default
    optional: bool = False  # `as_stored` leaves it out at its default, so that it changes no hash until it is used

    def check(self, value: Any) -> None:
        """Raise BrokenRule if the value, or an entry of it, is not allowed."""
        if value is None:
            return
        if isinstance(value, tuple):
            if len(value) > MAX_LIST_ENTRIES:
                raise BrokenRule(f"has {len(value):,} entries, and the limit is {MAX_LIST_ENTRIES:,}")
            for entry in value:
                self.check(entry)
        elif isinstance(value, float) and not math.isfinite(value):
            raise BrokenRule(f"must be a number, not {value}")
        elif isinstance(value, int | float) and self.low is not None and self.high is not None:
            if not self.low <= value <= self.high:
                raise BrokenRule(f"must be between {self.low:g} and {self.high:g}, not {shorten(value)}")
        elif self.choices and value not in self.choices:
            raise BrokenRule(f"cannot be {shorten(value)}; {suggestion(value, self.choices)}")
        elif self.pattern and not re.fullmatch(self.pattern, value):
            raise BrokenRule(f"must match {self.pattern}, and {shorten(value)} does not")


def setting(default: T, doc: str, low: float | None = None, high: float | None = None, **rule: Any) -> T:
    """Declare a field of a `SettingsTable`, with the other arguments of its `Rule`."""
    return field(default=default, metadata={"rule": Rule(doc, low, high, **rule)})


@dataclass(frozen=True)
class SettingsTable:
    """Is the base of each dataclass of settings, and makes `parse` check every value against its field's rule."""

    @field_validator("*")
    @classmethod
    def _check_rule(cls, value: Any, info: ValidationInfo) -> Any:
        (declared,) = (each for each in fields(cls) if each.name == info.field_name)
        declared.metadata["rule"].check(value)
        return value


def as_stored(value: Any) -> Any:
    """Turn dataclasses and tuples into what JSON holds, without the optional settings that have their default."""
    if isinstance(value, tuple):
        return list(map(as_stored, value))
    if not is_dataclass(value):
        return value
    stored = {}
    for declared in fields(value):
        member = getattr(value, declared.name)
        rule = declared.metadata.get("rule")
        if not (rule and rule.optional and member == declared.default):
            stored[declared.name] = as_stored(member)
    return stored
