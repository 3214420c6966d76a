"""`doubleae calibrate`."""

from collections.abc import Sequence
from contextlib import suppress

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import PathLike, Paths
from doubleae_trigger.base._progress import log
from doubleae_trigger.checks._physics import measure_closure
from doubleae_trigger.core._storage import core_digest, load_core
from doubleae_trigger.datasets._background import Background, label_of
from doubleae_trigger.datasets._calibrating import WorkingPoints, traced_origin
from doubleae_trigger.datasets._held_out import SEEN, calibration_events, held_out
from doubleae_trigger.datasets._splits import HALVES, distinct, split_files, training_background, without_test_half
from doubleae_trigger.gates._verdicts import checks_of
from doubleae_trigger.project._evidence import Evidence, load_records
from doubleae_trigger.project._folder import CORE, REGISTERS, Project, Trained, discard_reports, load_trained, locked
from doubleae_trigger.project._places import remember_places
from doubleae_trigger.project._previous import keep_registers, replacing
from doubleae_trigger.project._registers_file import calibration_document, load_calibration, save_calibration
from doubleae_trigger.schemas._commands import Calibrated, CalibratedWithLadder
from doubleae_trigger.steps._ladder import calibrated_ladder, ladder_entries, replacing_ladder


def calibration_result(trained: Trained, background: Background) -> Calibrated:
    """Record the new registers' closure while their events are at hand, and sum them up."""
    calibration, evidence = trained.calibration, Evidence(trained)
    assert calibration.origin is not None
    events = calibration_events(trained, background if calibration.origin.halved else without_test_half(background))
    record = measure_closure(trained, evidence, events)
    return {
        **calibration_document(calibration, trained.core_sha256),
        "efficiency": calibration.efficiency,
        "accepted_share": calibration.accepted_share,
        "rate_hz": calibration.rate_hz,
        "rate_sigma_hz": calibration.rate_hz * calibration.relative_rate_sigma,
        "precision_ratio": calibration.precision_ratio,
        "sample": background.label,
        "categories": trained.core.categories.names,
        "checks": [check.entry() for check in checks_of(record, trained.design)],
    }


def _other_data(background: Background) -> str:
    """What the project's registers were calibrated on, or "" if that is training data."""
    project = background.project
    _, provenance = load_core(project.folder / CORE)
    if origin := load_calibration(project.folder / REGISTERS)[0].origin:
        known = {file.words_sha256 for file in (*background.files, *provenance.background)}
        return "" if all(file.words_sha256 in known for file in origin.files) else label_of(origin.files)
    trained = load_trained(project)
    training = background if background.files == provenance.background else training_background(project, provenance)
    return "" if traced_origin(trained, training) else "other events"


def warn_of_other_data(background: Background) -> None:
    """Before the registers go back to the training data unasked."""
    with suppress(InputError):
        if other := _other_data(background):
            log.warning("the last calibration was on %s, and this one is on the training data", other)


def _background(project: Project, paths: Paths) -> Background:
    if not paths:
        warn_of_other_data(background := training_background(project, project.load_core()[1]))
        return background
    sources = distinct(project, project.open_events(paths))
    remember_places(project, (source.identity for source in sources))
    _, provenance = project.load_core()
    background = split_files(project, provenance, sources, HALVES)
    if background.halved and held_out(background, provenance)[1] == SEEN:
        log.warning("training saw the events of %s, so none can be held out for closure", background.label)
        return without_test_half(background)
    return background


def calibrate(
    project: PathLike,
    *,
    background: Paths = (),
    efficiency: float | None = None,
    rate_hz: float | None = None,
    ladder: Sequence[float] = (),
) -> CalibratedWithLadder:
    """Write new register values for a signal-region efficiency, or for a total accepted rate.

    `ladder` holds further total rates, each of which gets a registers file in build/ladder.
    """
    if efficiency is not None and rate_hz is not None:
        raise InputError("give an efficiency or a rate, not both")
    with locked(project) as opened:
        core, _ = opened.load_core()
        load_records(opened.folder)  # if they are damaged, stop before anything changes
        events = _background(opened, background)
        points, core_sha256 = WorkingPoints(core, events), core_digest(core)
        calibration = replacing(opened, points.at(efficiency, rate_hz), core_sha256)
        with replacing_ladder(opened, rungs := calibrated_ladder(points, ladder), core_sha256):
            discard_reports(opened, study=keep_registers(opened, calibration))
            save_calibration(opened.folder / REGISTERS, calibration, core_sha256)
        result = calibration_result(trained := load_trained(opened), events)
        return {**result, "ladder": ladder_entries(trained, events, rungs)}
