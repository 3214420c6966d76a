"""Opens a project's folder: its design, and a model, core and registers that change together or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Calibration, lepton_pt_code
from doubleae_trigger.base import InputError, PathLike, Paths, atomic_folder, file_digest, log
from doubleae_trigger.design import Design, parse_design, read_design_text
from doubleae_trigger.events import Preselection, Words
from doubleae_trigger.events.readers import EventFile, Location, Spool, locate, open_events
from doubleae_trigger.model import (
    N_REGIONS,
    BackgroundFile,
    Core,
    Interface,
    Model,
    Provenance,
    Registers,
    core_digest,
    frozen_like,
    interface,
    load_core,
    load_model,
    regions_by_category,
    register_fields,
)
from doubleae_trigger.project._build_folders import discard_generated
from doubleae_trigger.project._doubts import RangeCheck, RunDoubts, calibration_doubts, input_doubts
from doubleae_trigger.project._lock import taking_turns
from doubleae_trigger.project._registers_file import load_calibration

DESIGN = "design.toml"
MODEL = "model.h5"
CORE = "core.json"
REGISTERS = "registers.json"
TRAINED_FILES = (MODEL, CORE, REGISTERS)
EVIDENCE = "evidence.json"
PREVIOUS = "previous"
WORKING_POINTS = "working_points"
REPORT_PAGE = "report.html"
REPORT_JSON = "report.json"
FOREIGN_MODEL = f"{MODEL} is not the model that {CORE} was frozen from; restore the right one, or run `doubleae train`"
# Folders of build/ that commands fill, and where no events file is safe for long.
_REPLACED = (
    "agreement",
    "checkpoints",
    "evaluation",
    "hls",
    "ladder",
    "rtl",
    "scan/summary",
    "training",
    "vendor",
    "vendor_rtl",
)
# This folder holds a whole new set of trained files while they are moved in. They take precedence over the project's
# own, so a command that is killed between two renames leaves the new set and never a mix.
_INCOMING = ".incoming"


@dataclass(frozen=True)
class Project:
    """Holds a project's folder and its design, whether or not it has been trained."""

    folder: Path
    design: Design
    design_text: str = field(default="", kw_only=True)  # as it was read, whatever has been edited since
    spool: Spool | None = field(default=None, kw_only=True)  # for a command that reads each file once

    @property
    def build(self) -> Path:
        return self.folder / "build"

    @property
    def logs(self) -> Path:
        return self.build / "logs"

    def stored_path(self, name: str) -> Path:
        """Return the path of the project's file `name`, or of a new version that an install has yet to move in."""
        incoming = self.folder / _INCOMING / name
        return incoming if incoming.exists() else self.folder / name

    def open_events(self, paths: Paths, *, like_training: bool = True, examined: bool = True) -> list[EventFile]:
        """Open events files with the project's settings, and warn of what is doubtful in the first events of each.

        Without `like_training`, events may be unlike those that the project was trained or calibrated on. A caller that
        looks at all events itself sets `examined` to False. A file in a folder of build/ that commands replace is
        refused.
        """
        locations = locate(paths)
        for location, name in product(locations, _REPLACED):
            if location.path.resolve().is_relative_to((self.build / name).resolve()):
                raise InputError(
                    f"{location} lies in {self.build / name}, which commands replace; move it out of build/"
                )

        def examine(file: EventFile) -> Iterator[str]:
            if examined:
                yield from input_doubts(file, self.design, self.preselection)
            if examined and like_training:
                yield from self._unfamiliar_event_warnings(file.first_words)

        opener = self.spool.open_events if self.spool else open_events
        return opener(locations, self.design.events, self.design.words, examine)

    @cached_property
    def _stored_provenance(self) -> Provenance | None:
        """Return the provenance in core.json, or None if the project has no core that fits its design."""
        with suppress(InputError):
            return self.load_core()[1]
        return None

    def _unfamiliar_event_warnings(self, words: Words) -> Iterator[str]:
        """Yield a warning if the events are unlike those that the stored core, if there is one, was trained on."""
        if self._stored_provenance:
            ranges = RangeCheck(self.preselection, self._stored_provenance)
            ranges.add(words)
            yield from ranges.doubts()

    def place_of(self, file: BackgroundFile) -> Location:
        """Return the location of a training or calibration file, whose stored path is relative to the project."""
        found = Location.from_text(file.path, self.folder.resolve())
        return found if found.url else replace(found, place=os.path.normpath(found.place))

    @property
    def lepton_pt_code(self) -> int:
        """Return the design's lepton pT threshold as the integer that its register holds."""
        return lepton_pt_code(self.design.trigger, self.design.words)

    @property
    def preselection(self) -> Preselection:
        """Return the preselection that design.toml describes."""
        return Preselection(self.design.words, self.design.menu, self.lepton_pt_code)

    def load_core(self) -> tuple[Core, Provenance]:
        """Read the core and its provenance from core.json.

        Raise InputError if there is none, or if a setting that it was trained with has since changed in design.toml.
        """
        if not self.stored_path(CORE).exists():
            raise InputError(f"{self.folder} has no {CORE}; run `doubleae train {self.folder}`")
        core, provenance = load_core(self.stored_path(CORE))
        wanted = self.design.trained_settings()
        command = f"adopt {self.folder} MODEL..." if provenance.adopted else f"train {self.folder}"
        for key, value in provenance.settings.items():
            if wanted.get(key, value) != value:
                raise InputError(
                    f"{self.stored_path(CORE)} is older than its design: "
                    f"{key} is {wanted[key]} in {DESIGN} and was {value} "
                    f"in training; run `doubleae {command}`, or change it back"
                )
        return core, provenance

    def with_core(self, core: Core, provenance: Provenance, calibration: Calibration) -> "Trained":
        """Return the project as a `Trained` with this core and calibration, whether or not they are stored yet."""
        return Trained(
            self.folder,
            self.design,
            core,
            core_digest(core),
            provenance,
            calibration,
            design_text=self.design_text,
            spool=self.spool,
        )

    def finish_install(self) -> None:
        """Move any new trained files that wait in .incoming into the project's folder."""
        incoming = self.folder / _INCOMING
        if incoming.is_dir():
            for path in incoming.iterdir():
                path.replace(self.folder / path.name)
            incoming.rmdir()

    @contextmanager
    def installing(self) -> Iterator[Path]:
        """Yield a folder for new trained files, which replace the project's together if the block ends well."""
        with atomic_folder(self.folder / _INCOMING) as incoming:
            yield incoming
        self.finish_install()


@dataclass(frozen=True)
class Trained(Project):
    """Holds a project together with its frozen core and its calibrated registers."""

    core: Core
    core_sha256: str
    provenance: Provenance
    calibration: Calibration

    @property
    def registers(self) -> Registers:
        return self.calibration.registers

    @property
    def preselection(self) -> Preselection:
        """Return the preselection that the registers set, which applies until the next calibration."""
        return self.core.preselection(self.registers.lepton_pt_code)

    def _unfamiliar_event_warnings(self, words: Words) -> Iterator[str]:
        """Yield warnings if the events are unlike those of the training, or of the calibration."""
        yield from super()._unfamiliar_event_warnings(words)
        words = self.preselection(words)
        regions = regions_by_category(self.core.losses(words), self.core.category(words), self.registers.thresholds)
        yield from calibration_doubts(np.bincount(regions, minlength=N_REGIONS), self.calibration)

    def run_doubts(self, file: EventFile) -> RunDoubts:
        """Return what examines all events of a file while it is scored."""
        return RunDoubts(file, self.design, self.preselection, self.provenance, self.calibration)

    @property
    def counts_empty_crossings(self) -> bool:
        """Say whether a crossing with no objects passes the preselection, and so is counted."""
        return bool(self.preselection.selects(self.core.form.empty(1))[0])

    @property
    def ports(self) -> Interface:
        """Return the firmware's interface for this core and the design's [firmware]."""
        return interface(self.core, self.design.firmware)

    def model_sha256(self) -> str:
        """Return the hash of model.h5, or "" if there is none."""
        path = self.stored_path(MODEL)
        return file_digest(path) if path.is_file() else ""

    def stored_model(self) -> Model:
        """Read model.h5, without checking that it belongs to this core."""
        return load_model(self.stored_path(MODEL), self.core)

    def owns(self, model: Model) -> bool:
        """Say whether freezing the model's quantized twin gives exactly this project's core."""
        try:
            core = frozen_like(model.quantized_twin, self.core)
        except (ValueError, OverflowError):
            return False
        return core_digest(core) == self.core_sha256

    def load_model(self) -> Model:
        """Read model.h5. Raise InputError if it is not the model that the core was frozen from."""
        model = self.stored_model()
        if not self.owns(model):
            raise InputError(f"{self.folder}: {FOREIGN_MODEL}")
        return model

    def events_files(self) -> tuple[BackgroundFile, ...]:
        """List the files that the core was trained on, and those that the registers were calibrated on."""
        return *self.provenance.background, *self.calibration.origin.files

    def own_files(self) -> list[Path]:
        """List all that the project keeps or points to, and that no output may replace."""
        stored = [self.folder / name for name in (DESIGN, *TRAINED_FILES, EVIDENCE, PREVIOUS, WORKING_POINTS)]
        return [*stored, *(self.place_of(file).path for file in self.events_files())]


def open_project(folder: PathLike) -> Project:
    """Read a folder's design.toml and return the project, without taking its lock."""
    path = Path(folder)
    if not (path / DESIGN).is_file():
        raise InputError(f"{path} is not a project: it has no {DESIGN}; make one with `doubleae init`")
    text = read_design_text(path / DESIGN)
    return Project(path, parse_design(text, path / DESIGN), design_text=text)


def load_trained(project: Project, *, quiet: bool = False) -> Trained:
    """Read a project's core and registers. Raise InputError if either is missing, or they do not fit each other."""
    core, provenance = project.load_core()
    path = project.stored_path(REGISTERS)
    remedy = f"run `doubleae calibrate {project.folder}`"
    if not path.exists():
        raise InputError(f"{project.folder} has no {REGISTERS}; {remedy}")
    calibration, calibrated_for = load_calibration(path, provenance.background)
    trained = project.with_core(core, provenance, calibration)
    if calibrated_for != trained.core_sha256:
        raise InputError(f"{path} belongs to another core than {CORE}; restore {CORE} if it was changed, or {remedy}")
    pairs = len(calibration.registers.thresholds)
    if pairs != len(core.categories):
        raise InputError(
            f"{path} has thresholds for {pairs} categories, and the core has {len(core.categories)}; {remedy}"
        )
    port = trained.ports.registers
    for name, value in register_fields(calibration.registers).items():
        if value > port[name].format.max_code:
            raise InputError(f"{path}: {name} is {value}, which does not fit its {port[name].bits} bits; {remedy}")
    if calibration.registers.lepton_pt_code != project.lepton_pt_code and not quiet:
        log.warning("%s holds another lepton preselection than %s, and it applies until you %s", path, DESIGN, remedy)
    return trained


@contextmanager
def lock_project(folder: PathLike) -> Iterator[Project]:
    """Yield the project under its lock, for a command that writes to it. A second such command waits its turn.

    It first finishes the install, and removes the partial folders, that a killed command may have left.
    """
    project = open_project(folder)
    with taking_turns(project.folder):
        project.finish_install()
        for parent in (project.folder, project.build):
            for leftover in filter(Path.is_dir, parent.glob(".partial-*")):
                shutil.rmtree(leftover)
        yield open_project(folder)


def discard_reports(project: Project, *, study: bool = False) -> None:
    """Delete the review page and report.json, and with `study` the files of build/agreement, evaluation and ladder.

    A command that changes the core or the registers calls this, so that no file goes on saying "pass" of the old ones.
    """
    for name in (REPORT_PAGE, REPORT_JSON):
        (project.build / name).unlink(missing_ok=True)
    if study:
        for name in ("agreement", "evaluation", "ladder"):
            discard_generated(project.build, name)
