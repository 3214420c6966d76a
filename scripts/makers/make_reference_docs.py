"""Writes the two reference pages that follow the code: `python -m scripts.makers.make_reference_docs`."""

import argparse
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

from doubleae_trigger.base._settings import MAX_LIST_ENTRIES
from doubleae_trigger.cli._parser import build_parser
from doubleae_trigger.design import Design
from doubleae_trigger.design._design import MAX_HIDDEN_LAYERS, MAX_WEIGHTS
from doubleae_trigger.design._file import FORMAT, MAX_DOTS, MAX_DOTS_IN_A_LINE, toml_value
from doubleae_trigger.events import MAX_CATEGORIES
from doubleae_trigger.events.readers import ReadOptions

_GENERATED = "<!-- Written by `python -m scripts.makers.make_reference_docs`. -->"
_DESIGN_INTRODUCTION = f"""# design.toml

{_GENERATED}

The first line is `format = {FORMAT}`. Every file must state `firmware.part` and `firmware.clock_mhz`. `init` writes
them last, so that a file which was cut short is refused. Any other key may be left out, and then has the default below,
which no later release changes for that file. An unknown key, or a value out of range, is an error that says what is
allowed.

`init` writes the keys that most projects change, and those in which the preset differs from the defaults.
`init --all-settings` writes every key.

A change to `[words]`, `[categories]`, `[inputs]`, `[network]`, `[training]` or the chip's part of `[menu]` needs
`doubleae train`, which also reads `[variations]` and `[budget]`. One to `[trigger]` needs `calibrate`, and blocks
the hand-off until then. The file may have up to 1 MiB and {MAX_DOTS:,} dots, a line up to {MAX_DOTS_IN_A_LINE} dots,
and a list up to {MAX_LIST_ENTRIES:,} entries.
"""
_AFTER = {
    "categories": (
        "Edges of `[1, 2, 4]` give the ranges 0, 1, 2 to 3, and 4 or more. The categories are all combinations, at "
        f"most {MAX_CATEGORIES}, with the flavour varying fastest.\n"
    ),
    "network": f"At most {MAX_HIDDEN_LAYERS} hidden layers on each side, and {MAX_WEIGHTS:,} weights.\n",
}
_COMMANDS_INTRODUCTION = f"""# Commands

{_GENERATED}

The exit status is 0 if every check that ran has passed, 1 if one failed, 2 for bad input, a missing tool or a full
disk, and 130 if interrupted. `train`, `adopt` and `calibrate` give 0 once their files are written, whatever the gates
say.

Every command takes `--json`, and `--details` for all its tables. Commands that write to a project take turns.
`make hls` and its like run on `PROJECT=dir`, with options in `ARGS`. The variables `CXX`, `DOUBLEAE_MAKE`,
`DOUBLEAE_VITIS` and `DOUBLEAE_VIVADO` name the tools, and `DOUBLEAE_TIMEOUT_S` limits each: by default to 6 hours
for AMD's, and else up to 1.
"""


def _keys(kind: Any, indent: str = "") -> list[str]:
    """List the settings of a section in Markdown, with the keys of a list's tables under that list."""
    hints = get_type_hints(kind)
    lines = []
    for entry in fields(kind):
        rule = entry.metadata["rule"]
        choices = f" (`{'|'.join(rule.choices)}`)" if rule.choices else ""
        default = "" if entry.default is None or is_dataclass(entry.default) else f"={toml_value(entry.default)}"
        if (kind, entry.name) == (ReadOptions, "own"):  # each of its entries is written as a key
            lines.append(f"- `NAME=[]`: {rule.doc}")
            continue
        lines.append(f"{indent}- `{entry.name}{default}`: {rule.doc}{choices}")
        if entry.name == "second":  # which has the keys of "first"
            continue
        for item in filter(is_dataclass, (hints[entry.name], *get_args(hints[entry.name]))):
            lines += _keys(item, f"{indent}  ")
    return lines


def design_page() -> str:
    """Return the text of design-file.md."""
    lines = [_DESIGN_INTRODUCTION]
    for name, kind in get_type_hints(Design).items():
        lines += [f"## [{name}]", "", *_keys(kind), "", *filter(None, [_AFTER.get(name)])]
    return "\n".join(lines)


def _spelling(action: argparse.Action) -> str:
    metavar = action.metavar or ("|".join(action.choices) if action.choices else action.dest.upper())
    value = "" if action.nargs == 0 else " ".join(metavar) if isinstance(metavar, tuple) else metavar
    return " ".join([*action.option_strings[:1], value + "..." * (action.nargs == "+")]).strip()


def commands_page() -> str:
    """Return the text of commands.md."""
    lines = [_COMMANDS_INTRODUCTION]
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        actions = [action for action in parser._actions if action.dest not in ("help", "json", "details")]
        usage = " ".join(_spelling(action) for action in actions if action.required or not action.option_strings)
        summary = parser.description[0].upper() + parser.description[1:]
        lines += [f"## {name}", "", f"`doubleae {name} {usage}`: {summary}.", ""]
        described = [f"- `{_spelling(a)}`: {a.help}" for a in actions if a.help and a.dest != "project"]
        lines += [*described, ""] if described else []
    return "\n".join(lines)


PAGES: dict[str, Callable[[], str]] = {"design-file.md": design_page, "commands.md": commands_page}

if __name__ == "__main__":
    for page, text in PAGES.items():
        (Path(__file__).parents[2] / "docs" / page).write_text(text())
