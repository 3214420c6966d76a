"""`doubleae patterns`, `replay` and `compare`: to a board or a simulator, and back."""

from dataclasses import asdict
from pathlib import Path
from typing import cast

import numpy as np

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import atomic_file, refuse_overwriting, write_text
from doubleae_trigger.base._results import FAIL, FORMAT, Check, Findings, status
from doubleae_trigger.base._settings import suggestion
from doubleae_trigger.core._ports import register_fields
from doubleae_trigger.events._reading import PathLike, Paths, expand, load_words
from doubleae_trigger.events._words import Words
from doubleae_trigger.firmware._comparison import differences
from doubleae_trigger.firmware._vectors import (
    Segment,
    are_of_core,
    expected_vectors,
    is_vectors_file,
    read_vectors,
    write_vectors,
)
from doubleae_trigger.integration._capture import latency_offset
from doubleae_trigger.integration._links import LINK_FORMATS, LinkMap, pattern_text, read_frames
from doubleae_trigger.project._folder import Trained, load_trained, locked, open_project
from doubleae_trigger.schemas._commands import Compared, DifferenceEntry, Written

MAX_PATTERN_EVENTS = 100_000
_SIDES = ("input", "expected")


def link_maps(trained: Trained) -> tuple[LinkMap, LinkMap]:
    links, ports = trained.design.links, trained.ports
    return (
        LinkMap.of(ports.event, links.inputs, links.frames_per_event, "links.inputs"),
        LinkMap.of(ports.result, links.outputs, links.frames_per_event, "links.outputs"),
    )


def pattern_words(trained: Trained, events: Paths) -> Words:
    files = trained.open_events(events)
    if (total := sum(file.source.n_events for file in files)) > MAX_PATTERN_EVENTS:
        raise InputError(
            f"the files hold {total:,} events, and patterns take at most {MAX_PATTERN_EVENTS:,}; give fewer"
        )
    return load_words(files)


def write_patterns(trained: Trained, words: Words, folder: Path) -> None:
    """The events back to back under the calibrated registers, starting from a reset."""
    vectors = expected_vectors(trained.core, trained.ports, [Segment(words, trained.registers)])
    sides = list(zip(_SIDES, link_maps(trained), (vectors.event, vectors.result), strict=True))
    with atomic_file(folder / "vectors.hex") as scratch:
        write_vectors(scratch, trained.ports, vectors)
    for side, links, packed in sides:
        for link_format in LINK_FORMATS:
            text = pattern_text(links.pattern(packed), link_format, trained.design.firmware.top, links.frames)
            write_text(folder / f"{side}_{link_format}.txt", text)


def patterns(project: PathLike, events: Paths, output: PathLike) -> Written:
    """Write inputs and expected outputs, as plain hex and in each link format, into the folder `output`."""
    trained = load_trained(open_project(project))
    names = ["vectors.hex", *(f"{side}_{link_format}.txt" for side in _SIDES for link_format in LINK_FORMATS)]
    refuse_overwriting([Path(output, name) for name in names], [*expand(events), *trained.own_files()])
    words = pattern_words(trained, events)
    write_patterns(trained, words, Path(output))
    return {"format": FORMAT, "output": str(output), "events": len(words)}


def replay(project: PathLike, pattern: PathLike, output: PathLike, *, link_format: str = "emp_v2") -> Written:
    """Play an input pattern into our RTL, one event a clock, and capture its output links."""
    from doubleae_trigger.steps._rtl import rtl_simulator, written_rtl

    if link_format not in LINK_FORMATS:
        raise InputError(f"there is no link format '{link_format}'; {suggestion(link_format, LINK_FORMATS)}")
    with locked(project) as opened:
        trained = load_trained(opened)
        refuse_overwriting([Path(output)], [Path(pattern), *trained.own_files()])
        inputs, outputs = link_maps(trained)
        frames, inputs = read_frames(Path(pattern), inputs)
        events = inputs.events(frames)
        event = np.pad(events, ((1, written_rtl(trained)["latency_cycles"]), (0, 0)))
        registers = trained.ports.registers.pack(register_fields(trained.registers), len(event))
        with rtl_simulator(trained) as built:
            strobe, results = built.run(np.arange(len(event)) == 0, event, registers)
    results[~strobe] = 0
    captured = outputs.pattern(results[1:])  # from the clock after the reset
    captured.valid[:] = np.repeat(strobe[1:], outputs.frames)[:, None]
    write_text(Path(output), pattern_text(captured, link_format, trained.design.firmware.top, outputs.frames))
    return {"format": FORMAT, "output": str(output), "events": len(events)}


def _provenance_note(trained: Trained, expected: Path) -> str:
    """Plain vectors hold their inputs, so they can be held to the project. A link pattern of results cannot."""
    if not is_vectors_file(expected):
        return ""
    vectors = read_vectors(expected, trained.ports, edited=True)
    if not are_of_core(vectors, trained.core, trained.ports):
        raise InputError(
            f"{expected} is of another core than {trained.folder}'s; write it again with `doubleae patterns`, "
            "or give the project that it came from"
        )
    today = trained.ports.registers.pack(register_fields(trained.registers), 1)
    return (
        ""
        if (vectors.registers[-1] == today).all()
        else "; the expected results are for other registers than the project's"
    )


def compare(project: PathLike, expected: PathLike, capture: PathLike, *, ignore: tuple[str, ...] = ()) -> Compared:
    """Find a capture's latency offset, and list each field that differs from the expected results."""
    trained = load_trained(open_project(project))
    _, outputs = link_maps(trained)
    names = [field.name for field in outputs.port.fields]
    for name in ignore:
        if name not in names:
            raise InputError(f"the result has no field '{name}'; {suggestion(name, names)}")
    # A region's count stands for each category's part of it too.
    ignored = tuple(name for name in names if name in ignore or name.partition("_c")[0] in ignore)
    if len(ignored) == len(names):
        raise InputError("every field is ignored, which leaves nothing to compare")
    frames, links = read_frames(Path(expected), outputs)
    if not len(wanted := links.events(frames)):
        raise InputError(f"{expected} holds no whole event; write it again with `doubleae patterns`")
    note = _provenance_note(trained, Path(expected))
    frames, links = read_frames(Path(capture), outputs)
    if (offset := latency_offset(wanted, frames, links)) is None:
        check = Check("compare", FAIL, f"{capture} holds no valid frame", len(wanted), len(wanted))
        return {**Findings((check,)).document(), "offset_frames": None, "differences": []}
    captured = links.events(frames[offset:])[: len(wanted)]
    count, listed = differences(outputs.port, wanted[: len(captured)], captured, ignored)
    missing = len(wanted) - len(captured)
    detail = f"the results begin at frame {offset}" + (
        f"; the capture ends {missing:,} events early" if missing else ""
    )
    check = Check("compare", status(count + missing == 0), detail + note, len(wanted), count + missing)
    entries = [cast(DifferenceEntry, asdict(difference)) for difference in listed]
    return {**Findings((check,)).document(), "offset_frames": offset, "differences": entries}
