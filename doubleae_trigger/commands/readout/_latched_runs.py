"""Gives the runs of an estimate the counts that were latched for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doubleae_trigger.abcd.estimation import Run
from doubleae_trigger.abcd.monitoring import Sections, ranges_text
from doubleae_trigger.base import InputError, log
from doubleae_trigger.commands.readout._counts_file import run_label
from doubleae_trigger.commands.readout._scores_file import Scores, stated_run
from doubleae_trigger.model import N_REGIONS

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


def _drop_uncounted_events(run: Run, sections: Sections) -> Run:
    """Return the run without the events of sections that have no latched counts, and warn of missing sections.

    A run whose events do not state their section is returned as it is.
    """
    if SECTION not in run.variables:
        if sections.missing:
            log.warning(
                "%s lacks sections %s, so %s must hold no event of them",
                sections.name,
                ranges_text(sections.missing),
                run.name,
            )
        return run
    listed = np.isin(run.variables[SECTION], sections.number)
    if sections.missing:
        log.warning("%s lacks sections %s", sections.name, ranges_text(sections.missing))
    if not listed.all():
        log.warning("%s: %s events of sections without counts are left out", run.name, f"{(~listed).sum():,}")
    return replace(
        run,
        losses=run.losses[:, listed],
        category=run.category[listed],
        selection=None if run.selection is None else run.selection[listed],
        variables={name: values[listed] for name, values in run.variables.items()},
    )


def with_latched_counts(run: Run, sections: Sections) -> Run:
    """Return the run with the sum of its latched counts as its counters, and without events of uncounted sections.

    Raise InputError if the registers changed during the run, or the counts do not fit its prescales or its events.
    """
    if changed := sections.number[sections.has_new_registers].tolist():
        raise InputError(
            f"{sections.name}: registers were committed or reset in section {changed[0]}, and a scores file has "
            "one set; leave that section out, and give those before and after it as two runs"
        )
    counts = sections.counts.sum(axis=0)
    accepted = int(sections.accepted.sum())
    stretches = len(sections.missing) + 1
    if run.counts is not None and (run.counts.sum(axis=0) != counts.sum(axis=0)).any():
        log.warning("%s has other counts than %s, whose counts are used", run.name, sections.name)
    run = replace(_drop_uncounted_events(run, sections), counts=counts, stretches=stretches)
    expected = np.divide(counts.sum(axis=0), run.factors, out=np.zeros(N_REGIONS), where=run.factors > 0).sum()
    if abs(expected - accepted) > N_REGIONS * stretches:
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
    return run
