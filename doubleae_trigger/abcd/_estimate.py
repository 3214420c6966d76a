"""The ABCD estimate from what the trigger kept.

The prescaler counts, so the total of an online region is known to within one prescale step, or
exactly where its counter was read. Which of its events were kept is still as good as random. So
any part of a region, made by tighter thresholds or an offline selection, has a sampling error on
top of its Poisson one, and a whole region has none.
"""

import math
from dataclasses import dataclass

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger.abcd._method import Thresholds, abcd_prediction
from doubleae_trigger.core._decision import N_REGIONS, PRESCALE_UNIT, SIGNAL_REGION, Registers, regions
from doubleae_trigger.events._layout import Bools, Floats, Ints


@dataclass(frozen=True)
class Run:
    """The accepted events of a stretch of data taken under one set of registers."""

    name: str
    losses: Ints
    registers: Registers
    counts: tuple[int, ...] | None = None  # the region counters
    selection: Bools | None = None  # an offline cut


@dataclass(frozen=True)
class Estimate:
    totals: Floats  # events in each region before the prescale
    covariance: Floats
    kept: Ints

    @property
    def observed(self) -> int:
        return int(self.kept[SIGNAL_REGION])

    @property
    def predicted(self) -> float:
        return float(abcd_prediction(*self.totals[:SIGNAL_REGION]))

    @property
    def sigma(self) -> float:
        slopes = np.array([-1, 1, 1]) * self.predicted / self.totals[:SIGNAL_REGION]
        return math.sqrt(slopes @ self.covariance[:SIGNAL_REGION, :SIGNAL_REGION] @ slopes)


def _region_total(run: Run, region: int, kept: int) -> tuple[float, float]:
    """An online region's events before the prescale, and the variance of not knowing them exactly."""
    factor = run.registers.prescales[region] / PRESCALE_UNIT
    if run.counts is None:
        # Up to factor - 1 further events were waiting in the counter when the run ended.
        return kept * factor + (factor - 1) / 2, (factor**2 - 1) / 12
    if abs(run.counts[region] / factor - kept) > 1:
        raise InputError(
            f"{run.name}: region {region} counted {run.counts[region]:,} events, which a prescale of {factor:g} "
            f"does not reduce to the {kept:,} accepted; give the whole run under its own registers, "
            "and mark an offline cut with --selection"
        )
    return float(run.counts[region]), 0.0


def _check_run(run: Run, thresholds: Thresholds) -> None:
    online = run.registers
    if online.prescales[SIGNAL_REGION] != PRESCALE_UNIT or 0 in online.prescales:
        raise InputError(
            f"{run.name}: the prescales {list(online.prescales)} block a region or thin the signal region, "
            "so the run allows no estimate; leave it out"
        )
    if thresholds[0] < online.threshold1 or thresholds[1] < online.threshold2:
        raise InputError(
            f"{run.name}: thresholds must be at least the online {online.threshold1} and {online.threshold2}, "
            "since below them the signal region was prescaled"
        )


def estimate_background(runs: list[Run], thresholds: Thresholds) -> Estimate:
    totals, covariance, kept = np.zeros(N_REGIONS), np.zeros((N_REGIONS, N_REGIONS)), np.zeros(N_REGIONS, int)
    for run in runs:
        _check_run(run, thresholds)
        loss1, loss2 = run.losses
        online = regions(loss1, loss2, run.registers.threshold1, run.registers.threshold2)
        offline = regions(loss1, loss2, *thresholds)
        for region in range(N_REGIONS):
            member = online == region
            n = int(member.sum())
            total, total_variance = _region_total(run, region, n)
            cells = np.bincount(
                offline[member if run.selection is None else member & run.selection], minlength=N_REGIONS
            )
            if n:
                shares = cells / n
                sampling = total * (total - n) / n * (np.diag(shares) - np.outer(shares, shares))
            elif run.selection is None and thresholds == (run.registers.threshold1, run.registers.threshold2):
                shares, sampling = np.eye(N_REGIONS)[region], np.zeros_like(covariance)
            elif total == 0:
                continue
            else:
                raise InputError(
                    f"{run.name}: control region {region} is empty, so it cannot be split at other thresholds or "
                    "by a selection; leave this run out, or use the online thresholds"
                )
            totals += total * shares
            covariance += np.diag(total * shares) + sampling + total_variance * np.outer(shares, shares)
            kept += cells
    if empty := [region for region in range(SIGNAL_REGION) if kept[region] == 0]:
        raise InputError(
            f"control region {empty[0]} is empty at thresholds {thresholds[0]} and {thresholds[1]}, so there is no "
            "prediction; give more data or looser thresholds"
        )
    return Estimate(totals, covariance, kept)
