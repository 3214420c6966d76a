"""Implements `doubleae replay`, which plays an input pattern into our RTL as a board would."""

from pathlib import Path

import numpy as np

from doubleae_trigger.base import FORMAT, InputError, PathLike, check_output, suggestion, write_text
from doubleae_trigger.base.schemas import Written
from doubleae_trigger.integration import CAPTURE, LINK_FORMATS, link_maps, pattern_text, read_frames
from doubleae_trigger.model import register_fields
from doubleae_trigger.project import load_trained, lock_project, update_rtl
from doubleae_trigger.review.measuring import rtl_simulator


def replay(
    project: PathLike, pattern: PathLike, output: PathLike, *, link_format: str = "emp_v2", force: bool = False
) -> Written:
    """Play an input pattern into our RTL, one event a clock, and capture its output links.

    Args:
        project: The folder of a trained project, whose registers apply.
        pattern: An input link pattern, such as one that `patterns` wrote.
        output: The file to write the capture to, which `compare` can then check.
        link_format: The format of the capture: "emp_v1", "emp_v2" or "apx".
        force: Whether the capture may replace a file of another kind. It never replaces an input.

    Returns:
        A dictionary with the `output` file and the number of `events` that were played.

    Raises:
        InputError: The link format is unknown, or the pattern cannot be read.

    Example:
        >>> dae.replay("my_trigger", "links/input_emp_v2.txt", "replayed.txt")["output"]
        'replayed.txt'
    """
    if link_format not in LINK_FORMATS:
        raise InputError(f"there is no link format '{link_format}'; {suggestion(link_format, LINK_FORMATS)}")
    with lock_project(project) as opened:
        trained = load_trained(opened)
        check_output(Path(output), CAPTURE, [Path(pattern), *trained.own_files()], force=force)
        inputs, outputs = link_maps(trained)
        frames, inputs = read_frames(Path(pattern), inputs)
        events = inputs.events(frames)
        # One clock of reset comes first, and the empty clocks at the end let the last results out.
        clocks = np.pad(events, ((1, update_rtl(trained)["latency_cycles"]), (0, 0)))
        registers = trained.ports.registers.pack(register_fields(trained.registers), len(clocks))
        reset = np.arange(len(clocks)) == 0
        with rtl_simulator(trained) as simulator:
            strobe, results = simulator.run(reset, clocks, registers)
    results[~strobe] = 0
    captured = outputs.pattern(results[1:])  # The capture begins with the clock after the reset.
    captured.valid[:] = np.repeat(strobe[1:], outputs.frames)[:, None]
    write_text(Path(output), pattern_text(captured, link_format, trained.design.firmware.top, outputs.frames))
    return {"format": FORMAT, "output": str(output), "events": len(events)}
