"""The ladder of `doubleae calibrate`: further working points, each in a registers file of its own."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from doubleae_trigger.abcd._calibration import Calibration
from doubleae_trigger.abcd._losses import Categorised, region_counts, streamed_losses
from doubleae_trigger.abcd._prediction import closure
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import atomic_folder
from doubleae_trigger.datasets._background import Background
from doubleae_trigger.datasets._calibrating import WorkingPoints
from doubleae_trigger.datasets._held_out import Counted, calibration_events
from doubleae_trigger.datasets._sample import TEST
from doubleae_trigger.datasets._splits import without_test_half
from doubleae_trigger.gates._closure import Census, closure_record
from doubleae_trigger.gates._verdicts import checks_of
from doubleae_trigger.project._evidence import Evidence
from doubleae_trigger.project._folder import Project, Trained
from doubleae_trigger.project._registers_file import save_calibration
from doubleae_trigger.schemas._commands import LadderRung

Ladder = Mapping[float, Calibration]  # by the rate that was asked for


def _path(project: Project, rate_hz: float) -> Path:
    return project.build / "ladder" / f"registers-{str(rate_hz).removesuffix('.0')}hz.json"


def calibrated_ladder(points: WorkingPoints, rates_hz: Sequence[float]) -> Ladder:
    ladder = {}
    for rate_hz in sorted(set(map(float, rates_hz))):
        try:
            rung = points.at(None, rate_hz)
        except InputError as error:
            raise InputError(f"--ladder {rate_hz:g}: {error}") from None
        assert rung.origin is not None
        # A project that takes a rung has had other registers before.
        ladder[rate_hz] = replace(rung, origin=replace(rung.origin, replaced_others=True))
    return ladder


@contextmanager
def replacing_ladder(project: Project, ladder: Ladder, core_sha256: str) -> Iterator[None]:
    """The old ladder is gone before the block changes the registers, and the new one appears whole after it."""
    folder = project.build / "ladder"
    if not ladder:
        shutil.rmtree(folder, ignore_errors=True)
        yield
        return
    with atomic_folder(folder) as scratch:
        for rate_hz, rung in ladder.items():
            save_calibration(scratch / _path(project, rate_hz).name, rung, core_sha256)
        shutil.rmtree(folder, ignore_errors=True)
        yield


def _entry(trained: Trained, rate_hz: float, rung: Calibration, events: Counted, losses: Categorised) -> LadderRung:
    """`losses` are those of `events`. Closure is judged as the gate would judge it, and is not recorded."""
    counts = region_counts(losses, rung.registers.thresholds)
    check = checks_of(closure_record(Evidence(trained), events, Census(counts, 0, 0)), trained.design)[0]
    found = closure(counts)
    return {
        "asked_hz": rate_hz,
        "file": str(_path(trained, rate_hz)),
        "registers": rung.registers.entry(),
        "efficiency": rung.efficiency,
        "rate_hz": {"value": rung.rate_hz, "sigma": rung.rate_hz * rung.relative_rate_sigma},
        "ratio": {"value": found.ratio, "sigma": found.sigma} if found else None,
        "held_out": events.held_out,
        "closure": check.entry(),
    }


def ladder_entries(trained: Trained, background: Background, ladder: Ladder) -> list[LadderRung]:
    @cache
    def held_out(halved: bool) -> tuple[Counted, Categorised]:
        events = calibration_events(trained, background if halved else without_test_half(background))
        return events, streamed_losses(trained.core, map(trained.preselection, events.background.batches(TEST)))

    return [
        _entry(trained, hz, rung, *held_out(bool(rung.origin and rung.origin.halved))) for hz, rung in ladder.items()
    ]
