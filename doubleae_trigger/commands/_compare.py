"""`doubleae compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import cast

from doubleae_trigger.base import FAIL, Check, Findings, InputError, PathLike, status, suggestion
from doubleae_trigger.base.schemas import Compared, DifferenceEntry
from doubleae_trigger.firmware import are_of_core, differences, is_vectors_file, read_vectors
from doubleae_trigger.integration import latency_offset, link_maps, read_frames
from doubleae_trigger.model import register_fields
from doubleae_trigger.project import Trained, load_trained, open_project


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
