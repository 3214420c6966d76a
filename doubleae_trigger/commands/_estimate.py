"""`doubleae estimate`."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import core_losses, region_counts
from doubleae_trigger.abcd.estimation import MEASUREMENT, PARAMETER_OF_INTEREST, Selection
from doubleae_trigger.base import (
    MEBIBYTE,
    InputError,
    Ints,
    OutputKind,
    PathLike,
    Paths,
    atomic_file,
    check_output,
    expand,
    file_names,
    log,
    read_text,
    write_json,
)
from doubleae_trigger.base.schemas import Estimated
from doubleae_trigger.commands.readout import GivenReference, Request, analyse, load_sections, paired
from doubleae_trigger.events import features
from doubleae_trigger.events.readers import load_words, local_files, locate
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.review.reporting import check_plot_output

_MOST_WORKSPACE_BYTES = 16 * MEBIBYTE


def _signal_counts(trained: Trained, files: Paths, cut: Registers, text: str | None) -> Ints:
    """In each region. A selection on kinematics applies to the signal too; one on the user's own datasets cannot."""
    words = trained.core.preselection(cut.lepton_pt_code)(load_words(trained.open_events(files, like_training=False)))
    columns = vars(features(words, trained.core.form)) | {"category": trained.core.category(words)}
    if (selection := Selection(text).within(columns)) is None:
        log.warning("`signal=` has no datasets for the selection, so its share of each region is taken without it")
    elif (passing := selection.of(columns)) is not None:
        words = words[passing]
    return np.asarray(region_counts(core_losses(trained.core, [words]), cut.thresholds).sum(axis=0))


def _is_our_workspace(path: Path) -> bool:
    measurement = json.loads(read_text(path, _MOST_WORKSPACE_BYTES))["measurements"][0]
    return (measurement["name"], measurement["config"]["poi"]) == (MEASUREMENT, PARAMETER_OF_INTEREST)


_WORKSPACE = OutputKind("a workspace that `doubleae estimate` wrote", _is_our_workspace)


def estimate(
    project: PathLike,
    scores: Paths,
    *,
    thresholds: Sequence[int] | None = None,
    selection: str | None = None,
    workspace: PathLike | None = None,
    signal: Paths = (),
    registers: PathLike | None = None,
    background: Paths = (),
    variable: str | None = None,
    edges: Sequence[float] = (),
    plot: PathLike | None = None,
    counts: Paths = (),
    reference: Paths = (),
    force: bool = False,
) -> Estimated:
    """The ABCD result from accepted events. Each scores file is one run with its own registers.

    `registers` is the registers.json of those runs whose files do not state theirs. `background` are scores
    of a background sample, which measures non-closure. `variable` adds a prediction in bins of that dataset.
    `counts` are files of the counts latched in each luminosity section, which then serve as the runs' counters.
    `reference` are events of a simulation without signal, which take the place of the calibration's.
    `force` lets the workspace and the plot replace files of another kind.
    """
    trained = load_trained(open_project(project))
    paths = expand(scores)
    samples = expand(background)
    if not paths or len({path.resolve() for path in (*paths, *samples)}) < len(paths) + len(samples):
        raise InputError("give each run's scores file once, and other files as `background=`")
    if tables := [path for path in paths if ".csv" in map(str.lower, path.suffixes[-2:])]:
        raise InputError(
            f"{tables[0]} is no scores file; give latched counts with `counts=`, or alone to `doubleae monitor`"
        )
    if variable is None and len(edges):
        raise InputError("`edges=` goes with `variable=`")
    inputs = [
        *paths,
        *samples,
        *local_files(signal),
        *local_files(reference),
        *expand(counts),
        *([] if registers is None else [Path(registers)]),
        *trained.own_files(),
    ]
    if workspace is not None:
        check_output(Path(workspace), _WORKSPACE, inputs, force=force)
        inputs.append(Path(workspace))
    if plot is not None:
        check_plot_output(Path(plot), inputs, force=force)
    latched = paired(paths, load_sections(trained, expand(counts))) if counts else []
    given = None
    if reference:
        label = file_names([location.path for location in locate(reference)])
        given = GivenReference.of(trained.open_events(reference), label)
    request = Request(thresholds, selection, variable, edges, registers, given)
    analysis = analyse(trained, paths, samples, request, latched)
    with ExitStack() as stack:
        if workspace is not None:
            shares = _signal_counts(trained, signal, analysis.cut, selection) if signal else None
            # It takes its name only once the plot is written, so that a failure leaves the old pair.
            write_json(stack.enter_context(atomic_file(Path(workspace))), analysis.workspace(shares))
        if plot is not None:
            from doubleae_trigger.review.reporting import plot_comparison, plot_estimate, save

            draw = plot_estimate if variable else plot_comparison
            save(draw(analysis.document, label=file_names(paths)), Path(plot))
    return analysis.document
