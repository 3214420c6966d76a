"""Implements `doubleae calibrate`, which sets new thresholds and prescales for a trained core."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.abcd import Calibration, Target, closure_value
from doubleae_trigger.base import InputError, PathLike, Paths, defer_signals, log
from doubleae_trigger.base.schemas import CalibratedWithLadder, LadderRung, PointSummary
from doubleae_trigger.commands._installing import calibration_result, measure_working_points
from doubleae_trigger.commands._last_calibration import last_calibration, last_events, last_target
from doubleae_trigger.model import SIGNAL_REGION, Model
from doubleae_trigger.project import (
    REGISTERS,
    Project,
    Record,
    Trained,
    check_new_name,
    discard_generated,
    discard_reports,
    generating,
    keep_registers,
    load_records,
    load_trained,
    lock_project,
    remember_places,
    save_calibration,
    store_working_points,
    with_a_name,
)
from doubleae_trigger.project.datasets import (
    HALVES,
    SEEN,
    Background,
    WorkingPoints,
    declared_simulated,
    held_out,
    identify_background,
    is_held_out,
    split_files,
    training_background,
    with_expectations,
    without_test_half,
)
from doubleae_trigger.review.gates import CLOSURE, checks_of, recorded_counts

_MOST_PRESCALE = 1e9


def _model_if_readable(trained: Trained) -> Model | None:
    """Return the core's model if it can be read. Calibrating needs none, and the gates report a wrong one."""
    with suppress(InputError):
        return trained.load_model()
    return None


def _open_background(project: Project, paths: Paths, simulation: bool, last: Calibration | None) -> Background:
    """Open the events to calibrate on: the given files, or else the last calibration's, or else the training data.

    Half of each new file is held out for the closure gate, unless training has seen its events.
    """
    if simulation and not paths:
        raise InputError("`simulation=` says what the files of `background=` are; give those too")
    if paths:
        files = project.open_events(paths)
        sources = identify_background(project, declared_simulated(files) if simulation else files)
        remember_places(project, (source.identity for source in sources))
    else:
        sources = last_events(project, last)
    _, provenance = project.load_core()
    if not sources:
        return training_background(project, provenance)
    background = split_files(project, provenance, sources, HALVES)
    if background.has_test_half and held_out(background, provenance)[1] == SEEN:
        log.warning("training saw the events of %s, so none can be held out for closure", background.label)
        return without_test_half(background)
    return background


def _new_target(project: Project, last: Calibration | None, asked: Target) -> Target:
    """Complete the target that was `asked` for from that of the `last` calibration."""
    if not asked.prescales:
        return last_target(project, last) if asked == Target() else asked
    if asked.rate_hz is not None:
        raise InputError("give `prescales=` or a rate, since either decides the other")
    if len(asked.prescales) != SIGNAL_REGION or not all(1 <= factor <= _MOST_PRESCALE for factor in asked.prescales):
        raise InputError(f"`prescales=` takes the factors of regions 0, 1 and 2, each from 1 to {_MOST_PRESCALE:g}")
    if asked.efficiency is not None:
        return asked
    if last and last.target is None:
        return replace(asked, efficiency=last.efficiency)
    efficiency = last_target(project, last).efficiency  # which is None after a target of a rate alone
    return replace(asked, efficiency=last.efficiency if efficiency is None and last else efficiency)


def _replaced_registers(project: Project) -> Calibration | None:
    """Return what registers.json holds, if it is readable, and is of the project's core and lepton cut."""
    with suppress(InputError):
        if (trained := load_trained(project, quiet=True)).registers.lepton_pt_code == project.lepton_pt_code:
            return trained.calibration
    return None


def _calibrate_rung(points: WorkingPoints, rate_hz: float) -> Calibration:
    """Return the calibration for one total rate of the ladder. If it cannot be met, the error names that rate."""
    try:
        return points.at(Target(rate_hz=rate_hz))
    except InputError as error:
        raise InputError(f"{rate_hz:g} Hz of `ladder=`: {error}") from None


def _named_after(trained: Trained, rung: Trained, rate_hz: float) -> Trained:
    """Give a rung of the ladder the date, the number and a name like those of the calibration that it came with."""
    own = trained.calibration
    name = f"{own.name[:70]}-{_hertz_text(rate_hz)}"
    return replace(rung, calibration=replace(rung.calibration, name=name, date=own.date, number=own.number))


def _hertz_text(rate_hz: float) -> str:
    return f"{str(rate_hz).removesuffix('.0')}hz"


def _summary(point: Trained, name: str, record: Record) -> PointSummary:
    """Describe a working point's registers, rates and held-out closure, for the table of before and after."""
    counts = point.calibration
    return {
        "name": name,
        "registers": counts.registers.entry(),
        "efficiency": counts.efficiency,
        "rate_hz": counts.rate_hz,
        "signal_rate_hz": counts.signal_rate_hz,
        "ratio": closure_value(recorded_counts(record.measured, point.design)),
    }


def _rung_path(project: Project, rate_hz: float) -> Path:
    return project.build / "ladder" / f"registers-{_hertz_text(rate_hz)}.json"


def _rung_entry(rate_hz: float, rung: Trained, record: Record) -> LadderRung:
    """Describe one rung of the ladder for the result: its file, registers, rate and closure."""
    calibration = rung.calibration
    return {
        "asked_hz": rate_hz,
        "name": calibration.name,
        "file": str(_rung_path(rung, rate_hz)),
        "registers": rung.registers.entry(),
        "efficiency": calibration.efficiency,
        "rate_hz": {"value": calibration.rate_hz, "sigma": calibration.rate_hz * calibration.relative_rate_sigma},
        "ratio": closure_value(recorded_counts(record.measured, rung.design)),
        "held_out": is_held_out(record.caveat),
        "closure": next(check for check in checks_of(record, rung.design) if check.name == CLOSURE).entry(),
    }


def _replace_registers_and_ladder(trained: Trained, rungs: Mapping[float, Trained]) -> None:
    """Store the new working points, write registers.json and build/ladder, and discard the old reports.

    The old ladder is gone before the registers change, and the new one appears whole after them.
    """
    store_working_points(trained, [*rungs.values(), trained])
    with generating(trained.build, "ladder") as scratch:
        for rate_hz, rung in rungs.items():
            save_calibration(scratch / _rung_path(rung, rate_hz).name, rung.calibration, rung.core_sha256)
        discard_generated(trained.build, "ladder")
        discard_reports(trained, study=keep_registers(trained, trained.calibration))
        save_calibration(trained.folder / REGISTERS, trained.calibration, trained.core_sha256)


def calibrate(
    project: PathLike,
    *,
    background: Paths = (),
    efficiency: float | None = None,
    rate_hz: float | None = None,
    ladder: Sequence[float] = (),
    simulation: bool = False,
    prescales: Sequence[float] = (),
    name: str | None = None,
) -> CalibratedWithLadder:
    """Make a new working point, which is a set of thresholds and prescales, and make it the current one.

    It changes only what it is asked to: the events and the target stay those of the last calibration unless you give
    others, or have edited `trigger.efficiency` since. The core stays as it is, and so does every earlier working point.

    Args:
        project: The folder of a trained project.
        background: The events files to calibrate on. Half of any file that training never saw is held out to check
            closure.
        efficiency: The share of the selected events that should fall in the signal region.
        rate_hz: The total accepted rate to aim for, in Hz. By itself it sets the thresholds and the prescales. With
            an `efficiency`, it sets only the prescales.
        ladder: Further total rates in Hz. Each gets a working point, with a copy in build/ladder.
        simulation: Whether the `background` files are a simulation without signal. They then become the reference
            simulation of later estimates. By default a file counts as collision data unless it shows otherwise.
        prescales: The factors of the control regions 0, 1 and 2. By themselves they leave the thresholds as they are.
        name: The new working point's name. By default it is numbered, as in "point-002".

    Returns:
        A dictionary with the `working_point`, its `registers`, the `efficiency` and the total `rate_hz` that they
        give, the `checks` of the physics gates, and a `ladder` entry for each further rate. `before` and `after` give
        the old and the new registers on the same events. A failed check raises nothing.

    Raises:
        InputError: The name is taken, a file cannot fill what the core reads, or the events cannot meet the target.

    Example:
        >>> result = dae.calibrate("my_trigger", efficiency=0.02)
        >>> round(result["efficiency"], 2)
        0.02
    """
    with lock_project(project) as opened:
        opened.load_core()
        load_records(opened.folder)  # If the core or the evidence is damaged, stop before the time is spent.
        if name is not None:
            check_new_name(opened, name)
        last = last_calibration(opened)
        old = _replaced_registers(opened)
        target = _new_target(opened, last, Target(efficiency, rate_hz, tuple(map(float, prescales))))
        keeps_thresholds = len(prescales) and efficiency is None and not background
        kept = old.registers if old and keeps_thresholds and old.trigger in (None, opened.design.trigger) else None
        events = _open_background(opened, background, simulation, last)
        core, provenance = opened.load_core()  # Read it again, since it may now name new places for its files.
        points = WorkingPoints(core, events)
        rates = sorted(set(map(float, ladder)))
        calibrations = [points.at(target, thresholds_of=kept), *(_calibrate_rung(points, rate) for rate in rates)]
        trained, *others = with_expectations(
            [opened.with_core(core, provenance, each) for each in calibrations], events
        )
        trained = with_a_name(trained, name)
        rungs = {rate: _named_after(trained, rung, rate) for rate, rung in zip(rates, others, strict=True)}
        before = [replace(trained, calibration=points.under_registers(old.registers))] if old else []
        results = measure_working_points([*before, *rungs.values(), trained], events, _model_if_readable(trained))
        *rung_records, own_record = results.records[len(before) :]
        result: CalibratedWithLadder = {
            **calibration_result(trained, events, own_record),
            "before": _summary(before[0], old.label, results.records[0]) if old else None,
            "after": _summary(trained, trained.calibration.name, own_record),
            "ladder": list(map(_rung_entry, rungs, rungs.values(), rung_records)),
        }
        # All is measured. The records go first, so that the new registers are never without theirs.
        with defer_signals():
            results.store([*rungs.values(), trained])
            _replace_registers_and_ladder(trained, rungs)
    return result
