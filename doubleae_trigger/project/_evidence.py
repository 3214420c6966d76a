"""Keeps evidence.json, which has every result of a check with what it was made from.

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

FORMAT = 4
Input = Literal["core", "model", "cuts", "firmware", "hls", "rtl"]
HLS_INPUTS: tuple[Input, ...] = ("core", "firmware", "hls")
RTL_INPUTS: tuple[Input, ...] = ("core", "firmware", "rtl")
# The key of the clock period in a tool's `measured`, which turns its cycles into times even after the design changes.
PERIOD = "period_ns"
UNTRACED_FIRMWARE = "it is not known whether this is of today's firmware; run the check again"

_SOURCES: tuple[Input, ...] = ("hls", "rtl")  # generated code, whose hash takes time to compute
# How to compute the hash that each input has today.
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
    """Identifies the events, vectors or kind of report that a check ran on. It is empty if the check needs none."""

    sha256: str = ""
    label: str = ""


BROKE_OFF = Data("none", "a run that broke off")


@dataclass(frozen=True)
class Record:
    """Holds the result of one check (its `stage`) on some data, with the hashes of the inputs that it was made from."""

    stage: str
    made_from: dict[Input, str]  # the hash of each input at the time of the check
    data: Data
    findings: Findings = Findings()
    measured: dict[str, int | float] = field(default_factory=dict)  # a gate judges these by its current limits
    caveat: str = ""  # why it can fail a gate and cannot pass one
    withdrawn: str = ""  # the user's reason for withdrawing it, or empty
    sources: tuple[str, ...] = ()  # hashes of the reports that it has replaced, and last of its own
    signals: tuple[str, ...] = ()  # the paths of the user's signal files, as seen from the project
    first_id: str = ""  # the id that users know it by, where a migration has changed what the id is made of

    @property
    def id(self) -> str:
        """Return the short id that users know the record by: a hash of its stage, inputs and data."""
        return self.first_id or digest([self.stage, self.made_from, self.data.sha256])[:8]

    @property
    def result(self) -> tuple[Findings, dict[str, float]]:
        """Return the findings and the measured values, by which two runs of a check are compared."""
        return self.findings, self.measured

    @property
    def usable(self) -> bool:
        """Say whether later steps may build on this run, which is so unless it failed or was withdrawn."""
        return not (self.findings.has_failure or self.withdrawn)


def made_from(trained: Trained, names: Iterable[Input]) -> dict[Input, str]:
    """Return the hash that each of the named inputs has today, for a new record's `made_from`."""
    return {name: _TODAY[name](trained) for name in names}


def _setting_hashes(record: Record) -> dict[Input, str]:
    """Return the hashes of a record's inputs, without those of the generated HLS and Verilog."""
    return {name: value for name, value in record.made_from.items() if name not in _SOURCES}


def _supersedes(newer: Record, older: Record) -> bool:
    """Say whether `newer` is the same check as `older`, with the same settings and on the same data.

    If `older` broke off, the data need not match.
    """
    same_data = older.data.sha256 in (newer.data.sha256, BROKE_OFF.sha256)
    return same_data and newer.stage == older.stage and _setting_hashes(newer) == _setting_hashes(older)


def _with_firmware_caveat(record: Record) -> Record:
    """Return the record with the caveat that it may be of other firmware, so it can fail a gate but not pass one."""
    figures = tuple(replace(figure, caveat=figure.caveat or UNTRACED_FIRMWARE) for figure in record.findings.figures)
    findings = replace(record.findings, figures=figures)
    return replace(record, findings=findings, caveat=record.caveat or UNTRACED_FIRMWARE)


def load_records(folder: Path) -> tuple[list[Record], list[Record]]:
    """Read a project's evidence.json, and return its records and those that newer ones have replaced.

    Both lists are empty without the file. Raise InputError if it was edited.
    """
    path = folder / EVIDENCE
    if not path.exists():
        return [], []
    document = read_json(path, FORMAT)
    with stored_fields(path, "restore it, and use `doubleae report --withdraw` to drop a record"):
        migrate_evidence(document)
        stored = document["records"], document["replaced"]
        if digest(stored) != document["sha256"]:
            raise ValueError("its records are not those that were written")
        records = [parse(Record, record, strict=False) for record in document["records"]]
        replaced = [parse(Record, record, strict=False) for record in document["replaced"]]
        return records, replaced


class Evidence:
    """Holds a project's records, oldest first. Only a command that holds the project's lock may change them."""

    def __init__(self, trained: Trained) -> None:
        self._path = trained.folder / EVIDENCE
        self._today = cache(lambda name: _TODAY[name](trained))
        self.records, self.replaced = load_records(trained.folder)

    def _save(self, records: list[Record], replaced: list[Record]) -> None:
        """Write both lists to evidence.json with their hash, and keep them as this object's own."""
        stored = [asdict(record) for record in records]
        earlier = [asdict(record) for record in replaced]
        sha256 = digest([stored, earlier])
        write_json(self._path, {"format": FORMAT, "sha256": sha256, "records": stored, "replaced": earlier})
        self.records = records
        self.replaced = replaced

    def changed_inputs(self, record: Record) -> list[Input]:
        """List the record's inputs that are known to have changed since it was made.

        If the core, the model or a setting has changed, only those are listed, so that no firmware has to be generated.
        """
        if changed := [name for name, value in _setting_hashes(record).items() if value != self._today(name)]:
            return changed
        return [name for name in self._traced_sources(record) if record.made_from[name] != self._today(name)]

    def _traced_sources(self, record: Record) -> list[Input]:
        """List the generated sources ("hls", "rtl") for which both the record's hash and today's are known."""
        return [name for name in _SOURCES if record.made_from.get(name) and self._today(name)]

    def is_of_today(self, record: Record) -> bool:
        """Say whether every input of the record is known to be unchanged."""
        if self.changed_inputs(record):
            return False
        return len(_setting_hashes(record)) + len(self._traced_sources(record)) == len(record.made_from)

    def standing(self, stage: str | None = None) -> list[Record]:
        """List the records of one stage, or of all, whose inputs have not changed. Withdrawn ones are included.

        If a record's firmware cannot be compared with today's, it stands with a caveat, unless the check has a newer
        record.
        """
        found = []
        for place, record in enumerate(self.records):
            if stage not in (None, record.stage) or self.changed_inputs(record):
                continue
            if self.is_of_today(record):
                found.append(record)
            elif not any(_supersedes(newer, record) for newer in self.records[place + 1 :]):
                found.append(_with_firmware_caveat(record))
        return found

    def outdated_records(self) -> list[Record]:
        """List the records of today's core that no longer stand, other than the replaced ones."""
        standing = {record.id for record in self.standing()}
        return [record for record in self.of_this_core(self.records) if record.id not in standing]

    def of_this_core(self, records: Iterable[Record]) -> list[Record]:
        """Return those of the `records` that were made from today's core."""
        return [record for record in records if record.made_from["core"] == self._today("core")]

    def find(self, stage: str, data: Data) -> Record | None:
        """Return the standing record of that stage and data, or None."""
        return next((record for record in self.standing(stage) if record.data.sha256 == data.sha256), None)

    def add(self, record: Record) -> Record:
        """Store a record, and return it.

        It replaces an older record of the same check, unless that is known to be of other firmware. The older one is
        kept in `replaced` if its run finished with another result.
        """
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
        """Store a record that was measured unasked, unless the same one stands, whether withdrawn or not.

        So finding the same result again does not undo a withdrawal.
        """
        known = self.find(record.stage, record.data)
        if known is None or replace(known, withdrawn="") != record:
            self.add(record)

    def withdraw(self, ids: Iterable[str], reason: str) -> None:
        """Mark the records with those `ids` as withdrawn for `reason`. Raise InputError if one does not stand."""
        chosen = set(ids)
        if unknown := sorted(chosen - {record.id for record in self.standing()}):
            raise InputError(
                f"{self._path} has no standing record '{unknown[0]}'; the review page lists those that it has"
            )
        records = [replace(record, withdrawn=reason) if record.id in chosen else record for record in self.records]
        self._save(records, self.replaced)
