"""Writes the two reference pages that follow the code: `python -m scripts.make_reference_docs`."""

import argparse
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

from doubleae_trigger.base._settings import Rule
from doubleae_trigger.cli._parser import build_parser
from doubleae_trigger.design._design import MAX_HIDDEN_LAYERS, MAX_WEIGHTS, Design
from doubleae_trigger.design._file import FORMAT, FORMAT_1_DEFAULTS, toml_value
from doubleae_trigger.events._categories import MAX_CATEGORIES

_GENERATED = "<!-- Written by `python -m scripts.make_reference_docs`. -->"
_DESIGN_INTRODUCTION = f"""# design.toml

{_GENERATED}

The first line is `format = {FORMAT}`. Every other key is optional, and an unknown one is an error. The
presets state their own values, which differ from these defaults.
A file of [format 1](#format-1) keeps that format's defaults.

| A change to | takes effect with |
|---|---|
| `[words]`, `[categories]`, `[inputs]`, `[network]`, `[training]`, and `[menu]` with its veto | `doubleae train` |
| `[trigger]` | `doubleae calibrate`; a hand-off takes `input_rate_hz` as it is |
| the others | the next command that reads them; `train` reads `[variations]` and `[budget]` |

A network has at most {MAX_HIDDEN_LAYERS} hidden layers on each side and {MAX_WEIGHTS:,} weights in all.
"""
_COUNTS = f"""`objects` is a kind of the layout, or `lepton`. Only those above `above_gev` count.
For `towers`, the count is their word.
Edges of `[1, 2, 4]` give the ranges 0, 1, 2 to 3, and 4 or more. The categories are all combinations, at most
{MAX_CATEGORIES}, numbered with the flavour varying fastest. For none, set `counts = []` and `lepton_flavour = false`.
[method.md](method.md#categories) says how to choose them.
"""
_AFTER = {
    "words": "[layout.md](layout.md) says how to write `collections`.\n",
    "categories": _COUNTS,
    "inputs": "[layout.md](layout.md#inputs-and-summaries) says what each summary is.\n",
    "training": "`outlier_reach`, of earlier releases, is accepted and has no effect.\n",
    "menu": "[layout.md](layout.md#other-triggers) says what the veto does.\n",
}
_COMMANDS_INTRODUCTION = f"""# Commands

{_GENERATED}

| Exit status | Meaning |
|---|---|
| 0 | every check that ran has passed; for `train` and `calibrate`, the files are written, whatever closure they print |
| 1 | a check failed |
| 2 | bad input, a missing tool or a full disk |
| 130 | interrupted |

Every command takes `--json`. `FILE` may be several files or a quoted glob. Commands that write to a
project take turns. `make hls`, `cosim`, `synth`, `report`, `train`, `evaluate`, `scan` and `handoff` run
the command on `PROJECT=dir`, with options in `ARGS="..."`; `make handoff` runs `cosim` and `synth` first.

| Variable | Sets |
|---|---|
| `CXX`, `DOUBLEAE_MAKE` | the compiler and make |
| `DOUBLEAE_VITIS`, `DOUBLEAE_VIVADO` | `vitis_hls` or `vitis-run`, and `vivado` |
| `DOUBLEAE_TIMEOUT_S` | the time limit of each outside tool; by default 6 hours for AMD's, else up to 1 |
"""


def _allowed(rule: Rule) -> str:
    if rule.low is not None:
        return f"{rule.low:g} to {rule.high:g}"
    if rule.pattern:
        return f"`{rule.pattern}`"
    return ", ".join(rule.choices)


def _table(kind: Any) -> list[str]:
    lines = ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for entry in fields(kind):
        rule = entry.metadata["rule"]
        meaning = rule.doc.replace("|", "\\|")
        lines.append(f"| `{entry.name}` | `{toml_value(entry.default)}` | {_allowed(rule)} | {meaning} |")
    for name, hint in get_type_hints(kind).items():
        for item in filter(is_dataclass, get_args(hint)):
            lines += ["", f"Each entry of `{name}` is a table in braces:", "", *_table(item)]
    return lines


def design_page() -> str:
    lines = [_DESIGN_INTRODUCTION]
    for name, kind in get_type_hints(Design).items():
        lines += [f"## [{name}]", "", *_table(kind), "", *filter(None, [_AFTER.get(name)])]
    lines += ["## Format 1", "", "These keys have other defaults there. Any key can be set in either format.", ""]
    lines += ["| Key | Default |", "|---|---|"]
    lines += [f"| `{key}` | `{str(value).lower()}` |" for key, value in FORMAT_1_DEFAULTS.items()]
    return "\n".join(lines) + "\n"


def _spelling(action: argparse.Action) -> str:
    metavar = action.metavar or ("|".join(action.choices) if action.choices else action.dest.upper())
    value = "" if action.nargs == 0 else " ".join(metavar) if isinstance(metavar, tuple) else metavar
    return " ".join([*action.option_strings[:1], value + "..." * (action.nargs == "+")]).strip()


def commands_page() -> str:
    lines = [_COMMANDS_INTRODUCTION]
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        actions = [action for action in parser._actions if action.dest not in ("help", "json")]
        usage = " ".join(_spelling(a) if a.required else f"[{_spelling(a)}]" for a in actions)
        summary = parser.description[0].upper() + parser.description[1:]
        lines += [f"## {name}", "", f"    doubleae {name} {usage}", "", f"{summary}.", ""]
        described = [f"- `{_spelling(a)}`: {a.help}" for a in actions if a.help and a.dest != "project"]
        lines += [*described, ""] if described else []
    return "\n".join(lines)


PAGES: dict[str, Callable[[], str]] = {"design-file.md": design_page, "commands.md": commands_page}

if __name__ == "__main__":
    for page, text in PAGES.items():
        (Path(__file__).parent.parent / "docs" / page).write_text(text())
