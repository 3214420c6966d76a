"""evidence.json: every result of a check, with what it was made from.

A record stands while all that it was made from is as it was, and until a newer one of the same stage
and data replaces it. Records that do not stand are kept: undoing a change brings its failures back,
and a hand-off lists every failure of its core.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Literal

from doubleae_trigger.base import (
    Findings,
    InputError,
    digest,
    migrate_evidence,
    parse,
    read_json,
    stored_fields,
    write_json,
)
from doubleae_trigger.project._folder import EVIDENCE, Trained
from doubleae_trigger.project._generated import hls_sha256, rtl_sha256

FORMAT = 3
Input = Literal["core", "model", "cuts", "firmware", "hls", "rtl"]
HLS_INPUTS: tuple[Input, ...] = ("core", "firmware", "hls")
RTL_INPUTS: tuple[Input, ...] = ("core", "firmware", "rtl")
PERIOD = "period_ns"  # among what a tool's record has measured, so that its clocks stay times when the design changes
UNTRACED_FIRMWARE = "it is not known whether this is of today's firmware; run the check again"

_SOURCES: tuple[Input, ...] = ("hls", "rtl")  # generated code, which takes time to find again
_TODAY: dict[Input, Callable[[Trained], str]] = {
    "core": lambda trained: trained.core_sha256,
    "model": Trained.model_sha256,
    "cuts": lambda trained: trained.registers.cuts,
    "firmware": lambda trained: digest(asdict(trained.design.firmware)),
    "hls": hls_sha256,
    "rtl": rtl_sha256,
}


@dataclass(frozen=True)
class Data:
    """The events, vectors or kind of report that a result is of. Empty for a result that depends on none."""

    sha256: str = ""
    label: str = ""


BROKE_OFF = Data("none", "a run that broke off")


@dataclass(frozen=True)
class Record:
    stage: str
    made_from: dict[Input, str]
    data: Data
    findings: Findings = Findings()
    measured: dict[str, int | float] = field(default_factory=dict)  # for a gate to judge, by the limits of the day
    caveat: str = ""  # why it can fail a gate and cannot pass one
    withdrawn: str = ""  # the user's reason
    sources: tuple[str, ...] = ()  # hashes of the reports that it has replaced, and last of its own
    first_id: str = ""  # the id that users know it by, where a migration has changed what the id is made of

    @property
    def id(self) -> str:
        return self.first_id or digest([self.stage, self.made_from, self.data.sha256])[:8]

    @property
    def result(self) -> tuple[Findings, dict[str, float]]:
        return self.findings, self.measured

    @property
    def usable(self) -> bool:
        """Whether later steps may build on a tool's run."""
        return not (self.findings.failed or self.withdrawn)


def made_from(trained: Trained, names: Iterable[Input]) -> dict[Input, str]:
    """What these inputs are today."""
    return {name: _TODAY[name](trained) for name in names}


def _settings(record: Record) -> dict[Input, str]:
    return {name: value for name, value in record.made_from.items() if name not in _SOURCES}


def _supersedes(newer: Record, older: Record) -> bool:
    """Whether it is the same check of the same data and settings. Any run supersedes one that broke off."""
    same_data = older.data.sha256 in (newer.data.sha256, BROKE_OFF.sha256)
    return same_data and newer.stage == older.stage and _settings(newer) == _settings(older)


def _untraced(record: Record) -> Record:
    """It can then fail a gate, and cannot pass one."""
    figures = tuple(replace(figure, caveat=figure.caveat or UNTRACED_FIRMWARE) for figure in record.findings.figures)
    findings = replace(record.findings, figures=figures)
    return replace(record, findings=findings, caveat=record.caveat or UNTRACED_FIRMWARE)


def load_records(folder: Path) -> tuple[list[Record], list[Record]]:
    """The records, and those that newer ones have replaced."""
    path = folder / EVIDENCE
    if not path.exists():
        return [], []
    document = read_json(path, FORMAT)
    with stored_fields(path, "restore it, and use `doubleae report --withdraw` to drop a record"):
        migrate_evidence(document)
        stored = document["records"], document["replaced"]
        if digest(stored) != document["sha256"]:
            raise ValueError("its records are not those that were written")
        records, replaced = ([parse(Record, record, strict=False) for record in each] for each in stored)
        return records, replaced


class Evidence:
    """A project's records, oldest first. Only a command that holds the project's lock may change them."""

    def __init__(self, trained: Trained) -> None:
        self._path = trained.folder / EVIDENCE
        self._today = cache(lambda name: _TODAY[name](trained))
        self.records, self.replaced = load_records(trained.folder)

    def _save(self, records: list[Record], replaced: list[Record]) -> None:
        stored = [asdict(record) for record in records]
        earlier = [asdict(record) for record in replaced]
        sha256 = digest([stored, earlier])
        write_json(self._path, {"format": FORMAT, "sha256": sha256, "records": stored, "replaced": earlier})
        self.records = records
        self.replaced = replaced

    def changed_inputs(self, record: Record) -> list[Input]:
        """Those that are known to be other than they were. Nothing is generated if a setting has changed."""
        if changed := [name for name, value in _settings(record).items() if value != self._today(name)]:
            return changed
        return [name for name in self._traced_sources(record) if record.made_from[name] != self._today(name)]

    def _traced_sources(self, record: Record) -> list[Input]:
        """Those of which both the record's hash and today's are known."""
        return [name for name in _SOURCES if record.made_from.get(name) and self._today(name)]

    def is_of_today(self, record: Record) -> bool:
        """Whether all that it was made from is known to be as it was."""
        if self.changed_inputs(record):
            return False
        return len(_settings(record)) + len(self._traced_sources(record)) == len(record.made_from)

    def standing(self, stage: str | None = None) -> list[Record]:
        """Withdrawn ones too. The newest record of a check stands with a caveat if its firmware cannot be traced."""
        found = []
        for place, record in enumerate(self.records):
            if stage not in (None, record.stage) or self.changed_inputs(record):
                continue
            if self.is_of_today(record):
                found.append(record)
            elif not any(_supersedes(newer, record) for newer in self.records[place + 1 :]):
                found.append(_untraced(record))
        return found

    def lapsed(self) -> list[Record]:
        """The records of today's core that no longer stand, other than the replaced ones."""
        standing = {record.id for record in self.standing()}
        return [record for record in self.of_this_core(self.records) if record.id not in standing]

    def of_this_core(self, records: Iterable[Record]) -> list[Record]:
        return [record for record in records if record.made_from["core"] == self._today("core")]

    def find(self, stage: str, data: Data) -> Record | None:
        return next((record for record in self.standing(stage) if record.data.sha256 == data.sha256), None)

    def add(self, record: Record) -> Record:
        """It replaces the record of the same check, unless that is known to be of other firmware."""
        kept = []
        replaced = list(self.replaced)
        for other in self.records:
            is_replaced = _supersedes(record, other) and (other.id == record.id or not self.changed_inputs(other))
            if not is_replaced:
                kept.append(other)
            elif other.data != BROKE_OFF and other.result != record.result and other not in replaced:
                replaced.append(other)
        self._save([*kept, record], replaced)
        return record

    def confirm(self, record: Record) -> None:
        """Add what was measured unasked. Finding the same again does not undo a withdrawal."""
        known = self.find(record.stage, record.data)
        if known is None or replace(known, withdrawn="") != record:
            self.add(record)

    def withdraw(self, ids: Iterable[str], reason: str) -> None:
        chosen = set(ids)
        if unknown := sorted(chosen - {record.id for record in self.standing()}):
            raise InputError(
                f"{self._path} has no standing record '{unknown[0]}'; the review page lists those that it has"
            )
        self._save([replace(r, withdrawn=reason) if r.id in chosen else r for r in self.records], self.replaced)
