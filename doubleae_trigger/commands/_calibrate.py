"""Implements `doubleae calibrate`, which sets new thresholds and prescales for a trained core."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.abcd import Calibration, closure_value
from doubleae_trigger.base import InputError, PathLike, Paths, defer_signals, log
from doubleae_trigger.base.schemas import CalibratedWithLadder, LadderRung
from doubleae_trigger.commands._installing import calibration_result, measure_working_points
from doubleae_trigger.model import Model, core_digest, load_core
from doubleae_trigger.project import (
    CORE,
    REGISTERS,
    Project,
    Record,
    Trained,
    discard_generated,
    discard_reports,
    generating,
    keep_registers,
    load_calibration,
    load_records,
    lock_project,
    mark_if_replacing,
    remember_places,
    save_calibration,
)
from doubleae_trigger.project.datasets import (
    HALVES,
    SEEN,
    Background,
    WorkingPoints,
    declared_simulated,
    held_out,
    identify_distinct_files,
    is_held_out,
    label_of,
    split_files,
    training_background,
    with_expectations,
    without_test_half,
)
from doubleae_trigger.review.gates import CLOSURE, checks_of, recorded_counts


def _model_if_readable(trained: Trained) -> Model | None:
    """Return the core's model if it can be read. Calibrating needs none, and the gates report a wrong one."""
    with suppress(InputError):
        return trained.load_model()
    return None


def _label_of_other_data(background: Background) -> str:
    """Name the files that the project's registers were calibrated on, or return "" if those are training data."""
    project = background.project
    _, provenance = load_core(project.folder / CORE)
    origin = load_calibration(project.folder / REGISTERS)[0].origin
    known = {file.words_sha256 for file in (*background.files, *provenance.background)}
    return "" if all(file.words_sha256 in known for file in origin.files) else label_of(origin.files)


def warn_of_other_data(background: Background) -> None:
    """Warn if a calibration on the training data, `background`, is about to replace one made on other files."""
    with suppress(InputError):
        if other := _label_of_other_data(background):
            log.warning("the last calibration was on %s, and this one is on the training data", other)


def _open_background(project: Project, paths: Paths, simulation: bool) -> Background:
    """Open the events to calibrate on: the given files, or else the project's training data.

    Half of each new file is held out for the closure gate, unless training has seen its events.
    """
    if simulation and not paths:
        raise InputError("`simulation=` says what the files of `background=` are; give those too")
    if not paths:
        _, provenance = project.load_core()
        background = training_background(project, provenance)
        warn_of_other_data(background)
        return background
    files = project.open_events(paths)
    sources = identify_distinct_files(project, declared_simulated(files) if simulation else files)
    remember_places(project, (source.identity for source in sources))
    _, provenance = project.load_core()
    background = split_files(project, provenance, sources, HALVES)
    if background.has_test_half and held_out(background, provenance)[1] == SEEN:
        log.warning("training saw the events of %s, so none can be held out for closure", background.label)
        return without_test_half(background)
    return background


def _calibrate_rung(points: WorkingPoints, rate_hz: float) -> Calibration:
    """Return the calibration for one total rate of the ladder. If it cannot be met, the error names that rate."""
    try:
        rung = points.at_rate(rate_hz)
    except InputError as error:
        raise InputError(f"{rate_hz:g} Hz of `ladder=`: {error}") from None
    # A project that takes a rung has had other registers before.
    return replace(rung, origin=replace(rung.origin, replaced_others=True))


def _rung_path(project: Project, rate_hz: float) -> Path:
    return project.build / "ladder" / f"registers-{str(rate_hz).removesuffix('.0')}hz.json"


def _rung_entry(rate_hz: float, rung: Trained, record: Record) -> LadderRung:
    """Describe one rung of the ladder for the result: its file, registers, rate and closure."""
    calibration = rung.calibration
    return {
        "asked_hz": rate_hz,
        "file": str(_rung_path(rung, rate_hz)),
        "registers": rung.registers.entry(),
        "efficiency": calibration.efficiency,
        "rate_hz": {"value": calibration.rate_hz, "sigma": calibration.rate_hz * calibration.relative_rate_sigma},
        "ratio": closure_value(recorded_counts(record.measured, rung.design)),
        "held_out": is_held_out(record.caveat),
        "closure": next(check for check in checks_of(record, rung.design) if check.name == CLOSURE).entry(),
    }


def _replace_registers_and_ladder(trained: Trained, rungs: Mapping[float, Trained]) -> None:
    """Write the new registers.json and build/ladder, and discard the reports of the old registers.

    The old ladder is gone before the registers change, and the new one appears whole after them.
    """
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
) -> CalibratedWithLadder:
    """Set new thresholds and prescales, for a signal-region efficiency or for a total accepted rate.

    It writes registers.json and leaves the core as it is. Nothing is replaced until everything has been measured.

    Args:
        project: The folder of a trained project.
        background: The events files to calibrate on. By default they are the training data. Half of any other
            file is held out to check closure.
        efficiency: The share of the selected events that should fall in the signal region. Without it and
            `rate_hz`, the design's `trigger.efficiency` applies.
        rate_hz: The total accepted rate to aim for, in Hz, in place of an efficiency.
        ladder: Further total rates in Hz. Each gets a registers file in build/ladder. By default there are none.
        simulation: Whether the `background` files are a simulation without signal. They then become the reference
            simulation of later estimates. By default a file counts as collision data unless it shows otherwise.

    Returns:
        A dictionary with the new `registers`, the `efficiency` and the total `rate_hz` that they give, the
        `checks` of the physics gates, and a `ladder` entry for each further rate. A failed check raises nothing.

    Raises:
        InputError: Both `efficiency` and `rate_hz` are given, or the events cannot meet the request.

    Example:
        >>> result = dae.calibrate("my_trigger", efficiency=0.02)
        >>> round(result["efficiency"], 2)
        0.02
    """
    if efficiency is not None and rate_hz is not None:
        raise InputError("give an efficiency or a rate, not both")
    with lock_project(project) as opened:
        opened.load_core()
        load_records(opened.folder)  # If the core or the evidence is damaged, stop before the time is spent.
        events = _open_background(opened, background, simulation)
        core, provenance = opened.load_core()  # Read it again, since it may now name new places for its files.
        points = WorkingPoints(core, events)
        if rate_hz is not None:
            calibration = points.at_rate(rate_hz)
        else:
            calibration = points.at_efficiency(opened.design.trigger.efficiency if efficiency is None else efficiency)
        trained = opened.with_core(core, provenance, mark_if_replacing(opened, calibration, core_digest(core)))
        rates = sorted(set(map(float, ladder)))
        rungs = {rate: replace(trained, calibration=_calibrate_rung(points, rate)) for rate in rates}
        *points_of_rungs, trained = with_expectations([*rungs.values(), trained], events)
        rungs = dict(zip(rungs, points_of_rungs, strict=True))
        results = measure_working_points([*rungs.values(), trained], events, _model_if_readable(trained))
        *rung_records, own_record = results.records
        entries = list(map(_rung_entry, rungs, rungs.values(), rung_records))
        result = calibration_result(trained, events, own_record)
        # All is measured. The records go first, so that the new registers are never without theirs.
        with defer_signals():
            results.store([*rungs.values(), trained])
            _replace_registers_and_ladder(trained, rungs)
    return {**result, "ladder": entries}
