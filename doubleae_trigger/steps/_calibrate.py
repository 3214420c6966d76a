"""`doubleae calibrate`."""

from contextlib import suppress

from doubleae_trigger._errors import InputError
from doubleae_trigger._progress import log
from doubleae_trigger.core._storage import Provenance, core_digest
from doubleae_trigger.events._reading import PathLike, Paths
from doubleae_trigger.gates._review import checks_of
from doubleae_trigger.project._calibrating import calibrated, calibration_background
from doubleae_trigger.project._data import Background, label_of
from doubleae_trigger.project._evidence import Evidence, load_records
from doubleae_trigger.project._folder import REGISTERS, Project, Trained, load_trained, locked
from doubleae_trigger.project._held_out import calibration_events, held_out
from doubleae_trigger.project._previous import keep_registers, replacing
from doubleae_trigger.project._registers_file import calibration_document, load_calibration, save_calibration
from doubleae_trigger.project._splits import HALVES, beside_training, distinct, training_background, unhalved
from doubleae_trigger.schemas._commands import Calibrated
from doubleae_trigger.steps._physics import measure_closure
from doubleae_trigger.steps._report import discard_reports


def concluded(trained: Trained, background: Background) -> Calibrated:
    """Record the new registers' closure while their events are at hand, and sum them up."""
    calibration, evidence = trained.calibration, Evidence(trained)
    assert calibration.origin is not None
    at_hand = [part.source for part in background.parts]
    events = calibration_events(
        trained, calibration_background(trained, trained.provenance, calibration.origin, at_hand)
    )
    record = evidence.add(measure_closure(trained, evidence, events))
    return {
        **calibration_document(calibration, trained.core_sha256),
        "efficiency": calibration.efficiency,
        "accepted_share": calibration.accepted_share,
        "rate_hz": calibration.rate_hz,
        "rate_sigma_hz": calibration.rate_hz * calibration.relative_rate_sigma,
        "precision_ratio": calibration.precision_ratio,
        "sample": background.label,
        "checks": [check.entry() for check in checks_of(record, trained.design.tolerances)],
    }


def _background(project: Project, provenance: Provenance, paths: Paths) -> Background:
    if paths:
        background = beside_training(project, provenance, distinct(project, project.open_events(paths)), HALVES)
        if background.halved and held_out(background, provenance)[1]:
            log.warning("training saw the events of %s, so none can be held out for closure", background.label)
            return unhalved(background)
        return background
    background = training_background(project, provenance)
    with suppress(InputError):
        origin = load_calibration(project.folder / REGISTERS)[0].origin
        if origin and {f.words_sha256 for f in origin.files} != {f.words_sha256 for f in background.files}:
            log.warning(
                "the last calibration was on %s, and without --background this one is on the training data",
                label_of(origin.files),
            )
    return background


def calibrate(
    project: PathLike, *, background: Paths = (), efficiency: float | None = None, rate_hz: float | None = None
) -> Calibrated:
    """Write new register values for a signal-region efficiency, or for a total accepted rate."""
    if efficiency is not None and rate_hz is not None:
        raise InputError("give an efficiency or a rate, not both")
    with locked(project) as opened:
        core, provenance = opened.load_core()
        load_records(opened.folder)  # if they are damaged, stop before anything changes
        events = _background(opened, provenance, background)
        calibration = replacing(opened, calibrated(core, events, efficiency, rate_hz), core_digest(core))
        keep_registers(opened, calibration)
        discard_reports(opened)
        save_calibration(opened.folder / REGISTERS, calibration, core_digest(core))
        return concluded(load_trained(opened), events)
