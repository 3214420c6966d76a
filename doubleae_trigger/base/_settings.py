"""Builds frozen dataclasses from TOML tables, checking names, types and ranges."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")
Settings = dict[str, bool | float | str | list[Any]]  # under dotted names, as JSON holds them
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "a quoted string"}


class SettingError(ValueError):
    """A bad setting; whoever knows the file adds its name."""


@dataclass(frozen=True)
class Rule:
    doc: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    pattern: str = ""


def setting(default: T, doc: str, low: float | None = None, high: float | None = None, **rule: Any) -> T:
    return field(default=default, metadata={"rule": Rule(doc, low, high, **rule)})


def suggestion(word: str, known: list[str] | tuple[str, ...]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}"


def _scalar(name: str, value: Any, kind: type, rule: Rule) -> Any:
    if kind is float and type(value) is int and abs(value) < 2**63:
        value = float(value)
    right_type = type(value) is kind
    if not right_type or (kind is float and not math.isfinite(value)):
        raise SettingError(f"{name} must be {_TYPE_NAMES[kind]}, not {value!r}")
    if rule.low is not None and rule.high is not None and not rule.low <= value <= rule.high:
        raise SettingError(f"{name} must be between {rule.low:g} and {rule.high:g}, not {value!r}")
    if rule.choices and value not in rule.choices:
        raise SettingError(f"{name} cannot be {value!r}; {suggestion(value, rule.choices)}")
    if rule.pattern and not re.fullmatch(rule.pattern, value):
        raise SettingError(f"{name} must match {rule.pattern}, and {value!r} does not")
    return value


def _item(name: str, value: Any, kind: type, rule: Rule) -> Any:
    if get_origin(kind) is tuple:
        if not isinstance(value, list | tuple):
            raise SettingError(f"each of {name} must be a list in square brackets, not {value!r}")
        return tuple(_item(name, item, get_args(kind)[0], rule) for item in value)
    if not is_dataclass(kind):
        return _scalar(f"each of {name}", value, kind, rule)
    if not isinstance(value, Mapping):
        raise SettingError(f"each of {name} must be a table in braces, not {value!r}")
    return from_table(kind, value, f"{name}.")


def _known_keys(cls: Any, prefix: str = "") -> list[str]:
    hints = get_type_hints(cls)
    nested = [_known_keys(hints[f.name], f"{prefix}{f.name}.") for f in fields(cls) if is_dataclass(hints[f.name])]
    return [prefix + f.name for f in fields(cls)] + [key for keys in nested for key in keys]


def _unknown_key(key: str, prefix: str, siblings: list[str], everywhere: list[str]) -> SettingError:
    misplaced = [known for known in everywhere if known.endswith(f".{key}")]
    hint = f"did you mean '{misplaced[0]}'?" if misplaced else suggestion(key, siblings)
    return SettingError(f"unknown key '{prefix}{key}'; {hint}")


def from_table(cls: type[T], table: Any, prefix: str = "", root: type | None = None) -> T:
    if not isinstance(table, Mapping):
        raise SettingError(f"{prefix[:-1]} must be a table, written [{prefix[:-1]}]")
    hints = get_type_hints(cls)
    declared = {f.name: f for f in fields(cls)}  # type: ignore[arg-type]
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key not in declared:
            raise _unknown_key(key, prefix, list(declared), _known_keys(root or cls))
        name, kind, rule = prefix + key, hints[key], declared[key].metadata.get("rule", Rule(""))
        if is_dataclass(kind):
            values[key] = from_table(kind, value, f"{name}.", root or cls)  # type: ignore[arg-type]
        elif get_origin(kind) is tuple:
            if not isinstance(value, list | tuple):
                raise SettingError(f"{name} must be a list in square brackets, not {value!r}")
            values[key] = tuple(_item(name, item, get_args(kind)[0], rule) for item in value)
        elif get_origin(kind) is UnionType:  # a setting that may be left unset
            values[key] = None if value is None else _scalar(name, value, get_args(kind)[0], rule)
        else:
            values[key] = _scalar(name, value, kind, rule)
    return cls(**values)
