"""Implements `doubleae estimate`, which predicts the signal region's background from scores files."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from doubleae_trigger.abcd.estimation import MEASUREMENT, PARAMETER_OF_INTEREST
from doubleae_trigger.base import (
    MEBIBYTE,
    InputError,
    OutputKind,
    PathLike,
    Paths,
    atomic_file,
    check_output,
    expand_globs,
    file_names,
    read_text,
    write_json,
)
from doubleae_trigger.base.schemas import Estimated
from doubleae_trigger.commands.readout import (
    GivenReference,
    HeldScores,
    Request,
    analyse,
    load_sections,
    match_sections_to_runs,
)
from doubleae_trigger.events import own_features
from doubleae_trigger.events.readers import WEIGHT, local_files, locate
from doubleae_trigger.model import Registers, Scorer
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.project.datasets import whole_events
from doubleae_trigger.review.reporting import check_plot_output

_MOST_WORKSPACE_BYTES = 16 * MEBIBYTE


def _scored_signal(trained: Trained, files: Paths, cut: Registers) -> list[HeldScores]:
    """Score a signal's files under the registers `cut`, with their kinematics and weights."""
    scorer = Scorer(trained.core)
    scored = []
    for file in trained.open_events(files, like_training=False):
        events = whole_events(file)
        category, selected, kinematics = scorer.traits(events.words, cut.lepton_pt_code, kinematics=True)
        loss1, loss2 = scorer.losses(events.words)
        columns = {"loss1": loss1, "loss2": loss2, "category": category, "selected": selected, **vars(kinematics)}
        columns |= own_features(events.words, file.form) | ({} if events.weights is None else {WEIGHT: events.weights})
        scored.append(HeldScores(f"the signal {file.source.location}", columns, {}))
    return scored


def _is_our_workspace(path: Path) -> bool:
    """Tell whether a JSON file is a pyhf workspace that `estimate` wrote, by the names in its first measurement."""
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
    """Predict the signal region's background from the accepted events of the three control regions (ABCD).

    Args:
        project: The folder of the trained project whose core took the runs.
        scores: The scores files, one for each run. Each is analysed with the working point that took it.
        thresholds: Offline thresholds, as integer losses. One pair raises every category's thresholds to at least
            those, or a flat list gives a pair for each category. By default the tightest of the runs' apply.
        selection: An offline cut such as "n_jets >= 2 and met > 30", or the name of a dataset that is 0 where a
            cut fails. By default nothing is cut.
        workspace: A JSON file to write a pyhf workspace to. By default none is written.
        signal: Events files of a signal, with any weights. The significance and the workspace are then for that signal
            in every region and bin. Without them, a signal lies in the signal region of one bin alone.
        registers: The working point, as its name or its file, of those runs whose files do not state their registers.
            By default it is the one that their counts confirm, or the project's if it has had no other.
        background: Scores files of a background sample, which measures non-closure. By default there is none.
        variable: A dataset of the scores files, in whose bins to predict as well. By default there are no bins.
        edges: The edges of those bins, in the variable's unit. By default there are six bins of about equal size,
            unless the variable has a long tail, which then makes the last.
        plot: A .png or .pdf file in which to draw the bins or, without a `variable`, the control regions beside
            those of the reference simulation. By default nothing is drawn.
        counts: CSV files of the counts latched in each luminosity section. They replace the counters that the
            scores files hold.
        reference: Events files of a simulation without signal, which corrects the prediction. By default the
            events of each run's working point serve, if they are a simulation.
        force: Whether the workspace and the plot may replace files of another kind. They never replace an input.

    Returns:
        A dictionary with the `observed` events of the signal region, and under `quoted` the prediction and the
        significance to quote. With `bins`, the one to quote is `global_significance`. `caveats` gives every reason not
        to trust the result. The plain ABCD prediction is `predicted`, with its `uncertainty`, `systematic` and
        `significance_with_systematic`, and `corrected` is that after the reference simulation's correction. What could
        not be measured is None.

    Raises:
        InputError: A file is given twice or is of another core, the reference is too small, repeats its events
            or is a run, or the runs allow no prediction.

    Example:
        >>> scored = dae.score("my_trigger", "events.npy", "scores.h5", kinematics=True)
        >>> result = dae.estimate("my_trigger", "scores.h5", selection="met > 30")
        >>> print(f"observed {result['observed']}, predicted {result['predicted']:.1f}")
        observed ..., predicted ...
    """
    trained = load_trained(open_project(project))
    paths = expand_globs(scores)
    samples = expand_globs(background)
    all_scores = [*paths, *samples]
    if not paths or len({path.resolve() for path in all_scores}) < len(all_scores):
        raise InputError("give each run's scores file once, and other files as `background=`")
    tables = [path for path in paths if ".csv" in map(str.lower, path.suffixes[-2:])]
    if tables:
        raise InputError(
            f"{tables[0]} is no scores file; give latched counts with `counts=`, or alone to `doubleae monitor`"
        )
    inputs = [
        *all_scores,
        *local_files(signal),
        *local_files(reference),
        *expand_globs(counts),
        *([] if registers is None else [Path(registers)]),
        *trained.own_files(),
    ]
    if workspace is not None:
        check_output(Path(workspace), _WORKSPACE, inputs, force=force)
        inputs.append(Path(workspace))
    if plot is not None:
        check_plot_output(Path(plot), inputs, force=force)
    latched = match_sections_to_runs(paths, load_sections(trained, expand_globs(counts))) if counts else []
    given_reference = None
    if reference:
        label = file_names([location.path for location in locate(reference)])
        given_reference = GivenReference(trained.open_events(reference), label, trained.design)
    scored_signal = partial(_scored_signal, trained, signal) if signal else None
    request = Request(thresholds, selection, variable, edges, registers, given_reference, scored_signal)
    analysis = analyse(trained, paths, samples, request, latched)
    with ExitStack() as stack:
        if workspace is not None:
            # The workspace gets its name only once the plot is written, so that a failure leaves both old files.
            write_json(stack.enter_context(atomic_file(Path(workspace))), analysis.workspace())
        if plot is not None:
            from doubleae_trigger.review.reporting import plot_comparison, plot_estimate, save

            draw = plot_estimate if variable else plot_comparison
            save(draw(analysis.document, label=file_names(paths)), Path(plot))
    return analysis.document
