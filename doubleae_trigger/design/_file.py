"""Reads and writes design.toml, in each of its formats."""

import tomllib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import MEBIBYTE, check_format, read_text
from doubleae_trigger.base._settings import SettingError, Settings
from doubleae_trigger.design._design import Design, from_any_release
from doubleae_trigger.design._schema import LEAST_SHARE

FORMAT = 2
MAX_DOTS_IN_A_LINE = 100
# The trained settings that format 2 added, with the values that earlier cores were in effect trained with.
BEFORE_FORMAT_2: Settings = {
    "words.collections": [],
    "menu.veto": False,
    "categories.counts": [],
    "categories.lepton_flavour": False,
    "inputs.pt_tail_gain": 0.0,
    "network.latent_relu": False,
    "training.outlier_weight": 0.0,
    "training.augment": False,
    "training.sample": "lepton",
    "training.least_share": LEAST_SHARE,
}
# Likewise, those that came with format 3 of core.json.
BEFORE_CORE_FORMAT_3: Settings = {"inputs.use": ["*"], "inputs.summaries": [], "menu.least_pt_gev": 0.0}
# What a file of format 1 means by leaving a key out, where that is not today's default.
FORMAT_1_DEFAULTS: Settings = {
    **BEFORE_FORMAT_2,
    "network.hidden": [12],
    "network.latent": 4,
    "network.weight_bits": [5],
    "network.activation_bits": [6],
    "network.sparsity": [0.8, 0.3, 0.3, 0.8],
    "training.batch": 10_000,
    "training.quantized_steps": 2000,
    "training.most_epochs": 10**7,
    "training.disco_weight": 30.0,
    "training.closure_weight": 15.0,
    "budget.latency_ns": 50.0,
    "budget.lut": 15_000,
    "tolerances.min_wild_share": 0.0,
}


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
    return text


def load_design(path: Path) -> Design:
    return parse_design(read_design_text(path), path)


def parse_design(text: str, path: Path) -> Design:
    """Check the text of a design.toml. Errors name `path`."""
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "format" not in table:
        raise InputError(f"{path} lacks its format version; make 'format = {FORMAT}' its first line")
    check_format(path, version := table.pop("format"), FORMAT)
    for name, value in FORMAT_1_DEFAULTS.items() if version == 1 else ():
        section, _, key = name.partition(".")
        if isinstance(table.setdefault(section, {}), dict):
            table[section].setdefault(key, value)
    try:
        return from_any_release(table)
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None


def toml_value(value: Any) -> str:
    if is_dataclass(value):
        first, *others = fields(value)
        stated = [first.name, *(f.name for f in others if getattr(value, f.name) != f.default)]
        return "{ " + ", ".join(f"{key} = {toml_value(getattr(value, key))}" for key in stated) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value) + '"'
    return str(value).lower()


def design_text(design: Design) -> str:
    """A design.toml that spells out and explains every setting."""
    lines = [f"format = {FORMAT}"]
    for section in fields(design):
        values = getattr(design, section.name)
        lines += ["", f"[{section.name}]"]
        for entry in fields(values):
            value, rows = getattr(values, entry.name), []
            if isinstance(value, tuple) and len(value) > 1 and is_dataclass(value[0]):
                rows = [*(f"    {toml_value(item)}," for item in value), "]"]
            assignment = f"{entry.name} = {'[' if rows else toml_value(value)}"
            if value is None:
                assignment = f"# {entry.name} ="
            lines += [f"{assignment:<32}  # {entry.metadata['rule'].doc}", *rows]
    return "\n".join(lines) + "\n"
