"""Implements `doubleae compare`, which checks a capture of the firmware's outputs against the expected ones."""

from dataclasses import asdict
from pathlib import Path
from typing import cast

from doubleae_trigger.base import FAIL, Check, Findings, InputError, PathLike, status, suggestion
from doubleae_trigger.base.schemas import Compared, DifferenceEntry
from doubleae_trigger.firmware import differences, is_vectors_file, read_vectors, vectors_match_core
from doubleae_trigger.integration import latency_offset, link_maps, read_frames
from doubleae_trigger.model import register_fields
from doubleae_trigger.project import Trained, load_trained, open_project


def _check_expected_origin(trained: Trained, expected: Path) -> str:
    """Refuse expected results of another core. Return a note if they are for other registers, and else "".

    Only plain vectors can be checked, since they hold their inputs. A link pattern of results does not.
    """
    if not is_vectors_file(expected):
        return ""
    vectors = read_vectors(expected, trained.ports, edited=True)
    if not vectors_match_core(vectors, trained.core, trained.ports):
        raise InputError(
            f"{expected} is of another core than {trained.folder}'s; write it again with `doubleae patterns`, "
            "or give the project that it came from"
        )
    current_registers = trained.ports.registers.pack(register_fields(trained.registers), 1)
    if (vectors.registers[-1] == current_registers).all():
        return ""
    return "; the expected results are for other registers than the project's"


def compare(project: PathLike, expected: PathLike, capture: PathLike, *, ignore: tuple[str, ...] = ()) -> Compared:
    """Compare a board's or a simulator's capture with the expected outputs, after finding its latency offset.

    Args:
        project: The folder of the trained project that the expected outputs came from.
        expected: The vectors.hex, or an expected link pattern, that `patterns` or `handoff` wrote.
        capture: The captured outputs, as a link pattern or as one hex result a line.
        ignore: The fields of the result to leave out, such as "count0". By default all are compared.

    Returns:
        A dictionary with the `verdict`, the frame at which the results begin as `offset_frames`, and the
        `differences` of the first events that differ, each with its `event`, `field`, `expected` and `observed`.
        A capture that ends early fails.

    Raises:
        InputError: A file cannot be read, `expected` is of another core, or `ignore` names an unknown field.

    Example:
        >>> result = dae.compare("my_trigger", "links/vectors.hex", "capture.txt")
        >>> result["verdict"], result["differences"]
        ('pass', [])
    """
    trained = load_trained(open_project(project))
    _, outputs = link_maps(trained)
    names = [field.name for field in outputs.port.fields]
    for name in ignore:
        if name not in names:
            raise InputError(f"the result has no field '{name}'; {suggestion(name, names)}")
    # Ignoring a region's count, such as count0, also ignores its counts by category, such as count0_c1.
    ignored = tuple(name for name in names if name in ignore or name.partition("_c")[0] in ignore)
    if len(ignored) == len(names):
        raise InputError("every field is ignored, which leaves nothing to compare")
    frames, links = read_frames(Path(expected), outputs)
    wanted = links.events(frames)
    if not len(wanted):
        raise InputError(f"{expected} holds no whole event; write it again with `doubleae patterns`")
    note = _check_expected_origin(trained, Path(expected))
    frames, links = read_frames(Path(capture), outputs)
    offset = latency_offset(wanted, frames, links)
    if offset is None:
        check = Check("compare", FAIL, f"{capture} holds no valid frame", len(wanted), len(wanted))
        return {**Findings((check,)).document(), "offset_frames": None, "differences": []}
    captured = links.events(frames[offset:])[: len(wanted)]
    n_differing, listed = differences(outputs.port, wanted[: len(captured)], captured, ignored)
    missing = len(wanted) - len(captured)
    detail = f"the results begin at frame {offset}"
    if missing:
        detail += f"; the capture ends {missing:,} events early"
    check = Check("compare", status(n_differing + missing == 0), detail + note, len(wanted), n_differing + missing)
    entries = [cast(DifferenceEntry, asdict(difference)) for difference in listed]
    return {**Findings((check,)).document(), "offset_frames": offset, "differences": entries}
