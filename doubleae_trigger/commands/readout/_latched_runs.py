"""Gives the runs of an estimate the counts that were latched for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doubleae_trigger.abcd.estimation import Run
from doubleae_trigger.abcd.monitoring import Sections, ranges_text
from doubleae_trigger.base import InputError, log
from doubleae_trigger.commands.readout._counts_file import run_label
from doubleae_trigger.commands.readout._scores_file import Scores, stated_run
from doubleae_trigger.model import PRESCALE_UNIT

SECTION = "section"  # the dataset of a scores file that says where each event belongs


def match_sections_to_runs(paths: Sequence[Scores], latched: list[Sections]) -> list[Sections]:
    """Return the latched sections of each scores file.

    They are matched by run if every file states its run and the counts name theirs, and otherwise in the order given.
    """
    by_label = {sections.run: sections for sections in latched if sections.run is not None}
    labels = [stated and run_label(stated) for stated in map(stated_run, paths)]
    if by_label and all(labels):
        for path, label in zip(paths, labels, strict=True):
            if label not in by_label or labels.count(label) > 1:
                problem = "`counts=` lacks" if label not in by_label else "is also the run of another scores file"
                raise InputError(
                    f"{path} is of run {label}, which {problem}; give one file and its counts for each run"
                )
        return [by_label[str(label)] for label in labels]
    if len(paths) != len(latched):
        raise InputError(
            f"`counts=` holds {len(latched)} runs for {len(paths)} scores files; give one for each, in the same order, "
            "or store each file's run as its attribute 'run', and as the column 'run' of the counts"
        )
    return latched


def warn_of_counts(run: Run, sections: Sections) -> None:
    """Warn of counts that are not the run's own, of missing sections, and of events in sections without counts."""
    if run.counts is not None and (run.counts.sum(axis=0) != sections.counts.sum(axis=(0, 1))).any():
        log.warning("%s has other counts than %s, whose counts are used", run.name, sections.name)
    if sections.missing:
        consequence = "" if SECTION in run.variables else f", so {run.name} must hold no event of them"
        log.warning("%s lacks sections %s%s", sections.name, ranges_text(sections.missing), consequence)
    if SECTION in run.variables and (
        n_uncounted := np.isin(run.variables[SECTION], sections.number, invert=True).sum()
    ):
        log.warning("%s: %s events of sections without counts are left out", run.name, f"{n_uncounted:,}")


def _events_of_sections(run: Run, sections: Sections) -> Run:
    """Return the run with only the events of these sections. One whose events do not state theirs keeps all."""
    if SECTION not in run.variables:
        return run
    listed = np.isin(run.variables[SECTION], sections.number)
    return replace(
        run,
        losses=run.losses[:, listed],
        category=run.category[listed],
        selection=None if run.selection is None else run.selection[listed],
        variables={name: values[listed] for name, values in run.variables.items()},
    )


def _check_accepted(run: Run, sections: Sections) -> None:
    """Raise InputError if any count of accepted events does not fit the prescales or the events."""
    if sections.accepted is None:
        return
    accepted = int(sections.accepted.sum())
    if not sections.could_have_had(run.registers.prescales):
        expected = sections.accepted_under(run.registers.prescales).sum()
        raise InputError(
            f"{sections.name} accepted {accepted:,} events, and the prescales {list(run.registers.prescales)} of "
            f"{run.name} would accept {expected:,.0f}; store the run's registers as attributes, or name them with "
            "`registers=`, and leave out a first section in which they were set"
        )
    if len(run.category) > accepted:
        raise InputError(
            f"{run.name} holds {len(run.category):,} accepted events, and {sections.name} only {accepted:,}; give the "
            f"counts of all its sections, or add the dataset '{SECTION}', so that the others' events can be left out"
        )


def _with_board_prescales(run: Run, part: Sections, before: Sections | None) -> Run:
    """Return the run under the prescales that these sections state, if they state any. `before` came just before."""
    if part.prescales is None:
        return run
    prescales = part.prescales[0]
    # The Global Trigger's prescaler keeps its count when the factor falls, and accepts events until that is spent.
    burst = 0
    if before is not None and before.prescales is not None:
        burst = int((before.prescales[-1] // np.maximum(prescales, PRESCALE_UNIT)).max())
    registers = replace(run.registers, prescales=tuple(prescales.tolist()))
    return replace(run, registers=registers, stretches=run.stretches + burst)


def with_latched_counts(run: Run, sections: Sections) -> list[Run]:
    """Give a run its latched counts, and leave out the events of uncounted sections.

    The run is cut into several where the board's prescales change. Raise InputError if the registers changed during it,
    or if the counts do not fit its prescales or its events.
    """
    if changed := sections.number[sections.has_new_registers].tolist():
        raise InputError(
            f"{sections.name}: registers were committed or reset in section {changed[0]}, and a scores file has "
            "one set; leave that section out, and give those before and after it as two runs"
        )
    parts = sections.by_prescales()
    if len(parts) > 1 and SECTION not in run.variables:
        raise InputError(
            f"{sections.name}: the prescales change in section {parts[1].number[0]}; "
            f"add the dataset '{SECTION}' to {run.name}, so that each event gets its own"
        )
    runs = []
    for before, part in zip([None, *parts], parts, strict=False):
        name = f"{run.name}, sections {ranges_text([(part.number[0], part.number[-1])])}" if parts[1:] else run.name
        counted = replace(run, name=name, counts=part.counts.sum(axis=0), stretches=len(part.missing) + 1)
        runs.append(_with_board_prescales(_events_of_sections(counted, part), part, before))
        _check_accepted(runs[-1], part)
    return runs
