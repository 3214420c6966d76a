"""Writes a project's link patterns: events to play into a board, and the results that it must give."""

from pathlib import Path

from doubleae_trigger.base import InputError, OutputKind, Paths, atomic_file, write_text
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.firmware import Segment, expected_vectors, is_vectors_file, write_vectors
from doubleae_trigger.integration._links import LINK_FORMATS, LINK_PATTERN, LinkMap, pattern_text
from doubleae_trigger.project import Trained

MAX_PATTERN_EVENTS = 100_000
_SIDES = ("input", "expected")
PATTERN_FILES = {
    "vectors.hex": OutputKind("a file of vectors that doubleae wrote", is_vectors_file),
    **{f"{side}_{link_format}.txt": LINK_PATTERN for side in _SIDES for link_format in LINK_FORMATS},
}


def link_maps(trained: Trained) -> tuple[LinkMap, LinkMap]:
    """Return how the event port, and then the result port, are spread over the links that [links] names."""
    links = trained.design.links
    ports = trained.ports
    return (
        LinkMap.of(ports.event, links.inputs, links.frames_per_event, "links.inputs"),
        LinkMap.of(ports.result, links.outputs, links.frames_per_event, "links.outputs"),
    )


def pattern_words(trained: Trained, events: Paths) -> Words:
    """Read the words of the events files for a pattern, and refuse more than MAX_PATTERN_EVENTS."""
    files = trained.open_events(events)
    total = sum(file.source.n_events for file in files)
    if total > MAX_PATTERN_EVENTS:
        raise InputError(
            f"the files hold {total:,} events, and patterns take at most {MAX_PATTERN_EVENTS:,}; give fewer"
        )
    return load_words(files)


def write_patterns(trained: Trained, words: Words, folder: Path) -> None:
    """Write the events and their expected results into `folder`, as vectors.hex and in every link format.

    The events play back to back under the calibrated registers, starting from a reset.
    """
    vectors = expected_vectors(trained.core, trained.ports, [Segment(words, trained.registers)])
    sides = list(zip(_SIDES, link_maps(trained), (vectors.event, vectors.result), strict=True))
    with atomic_file(folder / "vectors.hex") as scratch:
        write_vectors(scratch, trained.ports, vectors)
    for side, links, packed in sides:
        for link_format in LINK_FORMATS:
            text = pattern_text(links.pattern(packed), link_format, trained.design.firmware.top, links.frames)
            write_text(folder / f"{side}_{link_format}.txt", text)
