"""Reads and writes design.toml."""

import tomllib
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import Any

from doubleae_trigger.base import MEBIBYTE, InputError, SettingError, check_format, migrate_design, parse, read_text
from doubleae_trigger.design._design import Design
from doubleae_trigger.events.readers import gather_own_branches

# A key that a file leaves out has its default, so a change of any default needs a new format and a migration.
FORMAT = 4
MAX_DOTS_IN_A_LINE = 100
MAX_DOTS = 10_000
# Every file must have these, and they are written last. So one that was cut short is refused, wherever it ends.
_LAST_SECTION = "firmware"
_LAST_KEYS = ("clock_mhz", "part")
_COMMENT_COLUMN = 32


def read_design_text(path: Path) -> str:
    """Read a design.toml, and refuse one that would take the parser long."""
    text = read_text(path, MEBIBYTE)
    for number, line in enumerate(text.split("\n"), start=1):
        # The parser's time grows with the square of a key's parts.
        if line.count(".") > MAX_DOTS_IN_A_LINE and not line.lstrip().startswith("#"):
            raise InputError(
                f"{path}, line {number} has more than the limit of {MAX_DOTS_IN_A_LINE} dots; "
                "correct its key, or spread its list over several lines"
            )
    if text.count(".") > MAX_DOTS:
        raise InputError(f"{path} has more than the limit of {MAX_DOTS:,} dots; shorten its keys, lists and comments")
    return text


def load_design(path: Path) -> Design:
    """Read and check the design.toml at `path`."""
    return parse_design(read_design_text(path), path)


def parse_design(text: str, path: Path) -> Design:
    """Check the text of a design.toml, of any format. Errors name `path`."""
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {str(error)[:300]}") from None
    if "format" not in table:
        raise InputError(f"{path} lacks its format version; make 'format = {FORMAT}' its first line")
    check_format(path, table["format"], FORMAT)
    try:
        migrate_design(table)
        del table["format"]
        gather_own_branches(table.get("events"))
        design = parse(Design, table)
    except (SettingError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    for key in _LAST_KEYS:
        if key not in table.get(_LAST_SECTION, {}):
            raise InputError(
                f"{path} lacks {_LAST_SECTION}.{key}; restore the file if it was cut short, or add that key"
            )
    return design


def toml_value(value: Any) -> str:
    """Spell a setting's value as TOML. A table in braces gets its first key, and those that are not the default."""
    if is_dataclass(value):
        first, *others = fields(value)
        stated = [first.name, *(each.name for each in others if getattr(value, each.name) != each.default)]
        return "{ " + ", ".join(f"{key} = {toml_value(getattr(value, key))}" for key in stated) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value) + '"'
    return str(value).lower()


def _setting_lines(declared: Field[Any], value: Any) -> list[str]:
    """Write one setting with its meaning. A list of several tables gets a line for each."""
    rows = []
    if value is None:
        assignment = f"# {declared.name} ="
    elif isinstance(value, tuple) and len(value) > 1 and is_dataclass(value[0]):
        assignment = f"{declared.name} = ["
        rows = [*(f"    {toml_value(entry)}," for entry in value), "]"]
    else:
        assignment = f"{declared.name} = {toml_value(value)}"
    return [f"{assignment:<{_COMMENT_COLUMN}}  # {declared.metadata['rule'].doc}", *rows]


def _section_lines(name: str, table: Any, all_settings: bool) -> list[str]:
    """Write a section's heading and its common or changed settings, or all of them. With none, write nothing."""
    declared = list(fields(table))
    if name == _LAST_SECTION:
        declared.sort(key=lambda field: _LAST_KEYS.index(field.name) if field.name in _LAST_KEYS else -1)
    lines = []
    for field in declared:
        value = getattr(table, field.name)
        if (name, field.name) == ("events", "own"):
            lines += [f"{entry.name} = {toml_value(entry.branches)}" for entry in value]
        elif all_settings or field.metadata["rule"].common or value != field.default:
            lines += _setting_lines(field, value)
    return ["", f"[{name}]", *lines] if lines else []


def design_text(design: Design, *, all_settings: bool = False) -> str:
    """Write a design.toml with the settings that most projects change and those that differ from their defaults."""
    lines = [f"format = {FORMAT}"]
    if not all_settings:
        lines.append("# Any other setting has its default. `doubleae init --all-settings` writes them all.")
    for name in sorted((section.name for section in fields(design)), key=lambda name: name == _LAST_SECTION):
        lines += _section_lines(name, getattr(design, name), all_settings)
    return "\n".join(lines) + "\n"
