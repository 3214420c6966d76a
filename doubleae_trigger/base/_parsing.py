"""Turns what a TOML or JSON file holds into typed values, and says in the file's own words what is wrong with it."""

import json
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_type_hints

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from doubleae_trigger.base._settings import BrokenRule, SettingError, shorten, suggestion

T = TypeVar("T")
# By the first word of pydantic's name for the error.
_WANTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "string": "a quoted string",
    "tuple": "a list in square brackets",
    "dataclass": "a table",
}


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Return pydantic's validator for a type, which is built only once."""
    return TypeAdapter(kind)


def _dotted_keys(kind: Any, prefix: str = "") -> list[str]:
    """List every key of a dataclass and of those inside it, as in "network.latent"."""
    if not is_dataclass(kind):
        return [key for inner in get_args(kind) for key in _dotted_keys(inner, prefix)]
    hints = get_type_hints(kind)
    keys = []
    for each in fields(kind):
        keys += [prefix + each.name, *_dotted_keys(hints[each.name], f"{prefix}{each.name}.")]
    return keys


def _describe_unknown_key(names: list[str], known: list[str]) -> str:
    """Word the error for an unknown key, given as the parts of its dotted name, and suggest a `known` one."""
    *table, key = names
    misplaced = [each for each in known if each.endswith(f".{key}")]
    siblings = [each.split(".")[-1] for each in known if each.split(".")[:-1] == table]
    hint = f"did you mean '{misplaced[0]}'?" if misplaced else suggestion(key, siblings)
    return f"unknown key {shorten('.'.join(names))}; {hint}"


def _describe(error: ErrorDetails, kind: type, within: tuple[str, ...]) -> str:
    """Word one of pydantic's errors as a sentence that names the key."""
    names = [*within, *(part for part in error["loc"] if isinstance(part, str))]
    key = ".".join(names)
    if error["type"] == "unexpected_keyword_argument":
        return _describe_unknown_key(names, _dotted_keys(kind, "".join(f"{name}." for name in within)))
    if error["type"] == "missing":
        return f"it lacks the field '{key}'"
    if error["type"] == "value_error":
        cause = error["ctx"]["error"]
        return f"{key} {cause}" if isinstance(cause, BrokenRule) else str(cause)
    if error["loc"] and isinstance(error["loc"][-1], int):
        key = f"each of {key}"
    wanted = _WANTED.get(error["type"].split("_")[0])
    return f"{key} must be {wanted}, not {shorten(error['input'])}" if wanted else f"{key}: {error['msg']}"


def parse(kind: type[T], data: Any, *within: str, strict: bool = True) -> T:
    """Build the dataclass `kind` from plain data, or raise SettingError. `within` names the table that holds it.

    What people type is read strictly, so "3" is no number. A file's name need not be valid Unicode, which only the
    other mode can take.
    """
    adapter = _adapter(cast(Any, kind))
    try:
        if strict:
            value: T = adapter.validate_json(json.dumps(data, default=str), strict=True, extra="forbid")
        else:
            value = adapter.validate_python(data, extra="forbid")
    except ValidationError as error:
        raise SettingError(_describe(error.errors()[0], kind, within)) from None
    return value
