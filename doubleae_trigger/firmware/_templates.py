"""Renders the C++, Verilog and other templates that the package carries."""

import re
from typing import Any

import jinja2

from doubleae_trigger.base import PACKAGE, Fixed
from doubleae_trigger.design import Firmware
from doubleae_trigger.events import Comparisons, Source, WordCut
from doubleae_trigger.model import Core, Field, interface, threshold_name

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(PACKAGE),
    autoescape=jinja2.select_autoescape(("html.j2", "xml.j2"), default_for_string=False),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def ap_type(form: Fixed) -> str:
    """Return the C++ integer type that holds the codes of a format, such as `ap_uint<8>`."""
    return f"ap_{'' if form.signed else 'u'}int<{form.bits}>"


def markdown(text: str) -> str:
    """Escape a user's text, such as a file's name, so that it cannot end a table's cell or become a tag or a link."""
    return re.sub(r"([\\|<\[])", r"\\\1", " ".join(text.split()))


_ENVIRONMENT.filters |= {"ap_type": ap_type, "markdown": markdown}


def render(template: str, **values: Any) -> str:
    """Fill in a Jinja template and return its text. `template` is its path inside the package, without the .j2."""
    return _ENVIRONMENT.get_template(f"{template}.j2").render(**values)


def core_values(core: Core, firmware: Firmware) -> dict[str, Any]:
    """Return the variables that every template of the core may use: its names, ports, tables and selections."""
    ports = interface(core, firmware)
    form = core.form
    pre = core.preprocessing
    counts = [count.comparisons_and_edges(form) for count in core.categories.counts]
    sources = {position: each for position, each in enumerate(pre.sources.each) if isinstance(each, Source)}
    derived = dict(enumerate(pre.sources.derived_words, start=len(sources)))
    words = {
        position: ports.event[source.name]
        for position, source in sources.items()
        if source.format.bits and not source.summary
    }
    summaries = {position: source.summary for position, source in sources.items() if source.summary}

    def pt_field(slot: int) -> Field:
        return ports.event[form.input_names[form.n_fields * slot]]

    def with_fields(comparisons: Comparisons) -> list[tuple[Field, int, list[tuple[Field, WordCut]]]]:
        """Give each comparison as its pT field in the event port, its code, and each cut with its own field."""
        return [
            (
                pt_field(slot),
                code,
                [(ports.event[form.input_names[form.n_fields * slot + cut.field]], cut) for cut in cuts],
            )
            for slot, code, cuts in comparisons
        ]

    return {
        "name": firmware.name,
        "NAME": firmware.name.upper(),
        "top": firmware.top,
        "firmware": firmware,
        "core": core,
        "pre": pre,
        "words": words,  # the field of each input that has one
        "summaries": {position: (summary, with_fields(summary.comparisons)) for position, summary in summaries.items()},
        "derived": derived,  # the word of each derived input
        "pt_widths": list(dict.fromkeys(s.format.bits for s in sources.values() if s.is_like_pt)),
        "ports": ports.ports,
        "event": ports.event,
        "registers": ports.registers,
        "result": ports.result,
        "lepton_fields": list(map(pt_field, form.lepton_slots)),
        "n_categories": len(core.categories),
        "n_counts": sum(field.name.startswith("count") for field in ports.result.fields),
        "threshold_name": threshold_name,
        # For each count of the categories: its pT fields with the codes that they must exceed, and its edges.
        "object_counts": [(with_fields(comparisons), edges) for comparisons, edges in counts],
        # The same for each condition of the veto, with the count that meets it.
        "vetoes": [(with_fields(each), n) for each, n in core.menu.conditions(form)] if core.menu.veto else [],
        "filled": with_fields(core.menu.not_empty_comparisons(form)),  # a crossing is empty unless one of these holds
        # For each table, an input that uses it, which gives the word that indexes it.
        "table_users": {
            table: position
            for position, table in enumerate(pre.table_of_input)
            if position in words or position in summaries or position in derived
        },
    }
