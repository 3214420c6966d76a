"""Writes the wrappers' test benches for a hand-off: what they play, and what the frozen core says must come back."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from doubleae_trigger.base import write_text
from doubleae_trigger.events import Words
from doubleae_trigger.firmware import Segment, expected_vectors, render
from doubleae_trigger.integration._global_trigger import MOST_CONDITION_CLOCKS, vector_lines
from doubleae_trigger.integration._links import LinkMap
from doubleae_trigger.integration._register_map import bus_words
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.model import N_REGIONS, Packed, Port
from doubleae_trigger.project import Trained

BENCH_EVENTS = 1000
_TICKS_BEFORE_EVENTS = 2
_DRAIN_TICKS = 200  # more than any core's latency


def frame_lines(links: LinkMap, packed: Packed) -> list[str]:
    """Format events back to back as a bench's lines: one a frame, with FLAGS DATA for each link.

    The flags are strobe, start of orbit, start of packet, end of packet and valid. The orbit starts with the first
    event.
    """
    lines = []
    for frame, row in enumerate(links.words(packed).tolist()):
        starts_packet = frame % links.frames == 0
        ends_packet = (frame + 1) % links.frames == 0
        flags = f"1{frame == 0:d}{starts_packet:d}{ends_packet:d}1"
        lines.append(" ".join(f"{flags} {word:016X}" for word in row))
    return lines


def _expected_counts(port: Port, result: Packed) -> dict[str, int]:
    """Return, by name, the counts that a wrapper must latch for a luminosity section with these results."""
    fields = port.unpack(result)
    counts = {"events": int(fields["valid"].sum()), "accepted": int(fields["accept"].sum())}
    for region in range(N_REGIONS):
        hits = (fields["selected"] == 1) & (fields["region"] == region)
        counts[f"count{region}"] = int(hits.sum())
        if "category" in fields:
            counts |= {f"count{region}_c{c}": int(n) for c, n in enumerate(np.bincount(fields["category"][hits]))}
    return counts


def _stimulus_lines(wrapper: str, trained: Trained, words: Words, event: Packed, links: LinkMap) -> list[str]:
    """Return a bench's input, a line for each tick: a reset, the events, and idle ticks that drain the pipeline.

    A luminosity section starts at the first event.
    """
    form = trained.core.form
    if wrapper == "emp":
        idle = " ".join([f"10000 {0:016X}"] * len(links.channels))
        rows = frame_lines(links, event) + [idle] * _DRAIN_TICKS
        return [f"1 0 {idle}", *(f"0 0 {row}" for row in rows)]
    if wrapper in ("gt", "condition"):
        taken = words[:, form.slots_of("taken"), 0].sum(axis=1)
        rows = [f"1 {flag} {line}" for flag, line in zip(taken, vector_lines(words, form), strict=True)]
        idle = f"0 0 {vector_lines(form.empty(1), form)[0]}"
    else:
        rows = links.port.to_hex(event)
        idle = "0" * links.port.hex_digits
    rows = rows + [idle] * _DRAIN_TICKS
    return [f"1 0 {idle}", *(f"0 {tick == 0:d} {row}" for tick, row in enumerate(rows))]


def _result_lines(port: Port, results: Packed) -> list[str]:
    """Return a line for each expected result, with its accept bit and then the whole port in hex."""
    pairs = zip(port.unpack(results)["accept"], port.to_hex(results), strict=True)
    return [f"{accept} {result.upper()}" for accept, result in pairs]


def _lines_with_regions(port: Port, results: Packed) -> list[str]:
    """Return the results' lines as the `condition` wrapper's bench writes them, which adds the four region bits."""
    fields = port.unpack(results)
    bits = fields["selected"].astype(int) << fields["region"].astype(int)
    return [f"{line} {regions:04b}" for line, regions in zip(_result_lines(port, results), bits, strict=True)]


def _condition_results(trained: Trained, wrappers: Wrappers, words: Words) -> Packed:
    """Return the results that the `condition` wrapper must give for these events.

    It has no `taken`, no reset and no `valid`, so it sees empty crossings until the first event reaches it.
    """
    form = trained.core.form
    n_empty = _TICKS_BEFORE_EVENTS + MOST_CONDITION_CLOCKS - wrappers.condition_latency
    seen = np.concatenate([form.empty(n_empty), words])
    seen[:, form.slots_of("taken")] = 0
    return expected_vectors(trained.core, trained.ports, [Segment(seen, trained.registers)]).result[n_empty:]


def write_benches(
    trained: Trained,
    wrappers: Wrappers,
    words: Words,
    link_maps: tuple[LinkMap, LinkMap],
    values: Mapping[str, object],
    folder: Path,
) -> None:
    """Write each wrapper's bench into a folder of its name, with its stimulus, bus transactions and expected outputs.

    The benches play the first BENCH_EVENTS of `words`. `values` are the variables of their template.
    """
    words = words[:BENCH_EVENTS]
    port = trained.ports.result
    bus = bus_words(trained.ports, trained.registers)
    vectors = expected_vectors(trained.core, trained.ports, [Segment(words, trained.registers)])
    # Section 1 ends with the first event, and is empty.
    counts = _expected_counts(port, vectors.result) | {"section": 2}
    latched = [word for word in bus if word.kind == "latched"]
    (end_section,) = (word.address for word in bus if word.name == "end_section")
    replies = [1, *(counts.get(word.field, 0) >> word.low & word.mask for word in latched)]
    for wrapper in wrappers.names:
        stimulus = _stimulus_lines(wrapper, trained, words, vectors.event, link_maps[0])
        files = {
            "stimulus.txt": stimulus,
            "transactions.txt": [
                f"{len(stimulus)} w {end_section:08X} {1:08X}",
                *(f"0 r {word.address:08X} {0:08X}" for word in latched),
            ],
            "results.txt": _result_lines(port, vectors.result),
            "replies.txt": [f"ok {value:08X}" for value in replies],
        }
        if wrapper == "emp":
            files["results.txt"] = frame_lines(link_maps[1], vectors.result)
        if wrapper == "condition":
            results = _lines_with_regions(port, _condition_results(trained, wrappers, words))
            files |= {"transactions.txt": [], "results.txt": results, "replies.txt": []}
        for name, lines in files.items():
            write_text(folder / wrapper / name, "".join(f"{line}\n" for line in lines))
        bench = render("integration/templates/simulation/bench.vhd", **values, wrapper=wrapper)
        write_text(folder / wrapper / "bench.vhd", bench)
