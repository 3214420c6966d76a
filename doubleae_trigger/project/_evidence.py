"""evidence.json: every result of a check, with what it was made from.

A record stands while all that it was made from is as it was, and until a newer one of the same stage
and data replaces it. Records that do not stand are kept, so undoing a change brings its failures back.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import (
    PACKAGE,
    digest,
    file_digest,
    folder_digests,
    read_json,
    shipped,
    stored_fields,
    write_json,
)
from doubleae_trigger.base._results import Check, Figure, Findings
from doubleae_trigger.project._cache import versions
from doubleae_trigger.project._folder import EVIDENCE, Trained

FORMAT = 1
Input = Literal["core", "model", "cuts", "firmware", "generator"]
FIRMWARE: tuple[Input, ...] = ("core", "firmware", "generator")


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
    measured: dict[str, float] = field(default_factory=dict)  # for a gate to judge, by the limits of the day
    caveat: str = ""  # why it can fail a gate and cannot pass one
    withdrawn: str = ""  # the user's reason
    sources: tuple[str, ...] = ()  # hashes of the reports that it has replaced, and last of its own

    @property
    def id(self) -> str:
        return digest([self.stage, self.made_from, self.data.sha256])[:8]

    @property
    def usable(self) -> bool:
        """Whether later steps may build on a tool's run."""
        return not (self.findings.failed or self.withdrawn)


@cache
def _generator_sha256() -> str:
    """Of all that turns a core into HLS and RTL."""
    folders = (PACKAGE / "core", PACKAGE / "firmware", shipped("vivado_scripts"))
    on_chip = [file_digest(PACKAGE / "events" / f"_{name}.py") for name in ("layout", "counting", "categories", "menu")]
    return digest([versions()["hls4ml"], versions()["alkaid"], *map(folder_digests, folders), on_chip])


def _record(stored: Any) -> Record:
    found = stored["findings"]
    checks, figures = (Check(**c) for c in found["checks"]), (Figure(**f) for f in found["figures"])
    findings = Findings(tuple(checks), tuple(figures), found["tools"])
    return Record(
        **{**stored, "data": Data(**stored["data"]), "findings": findings, "sources": tuple(stored["sources"])}
    )


def load_records(folder: Path) -> list[Record]:
    if not (path := folder / EVIDENCE).exists():
        return []
    document = read_json(path, FORMAT)
    with stored_fields(path, "restore it, and use `doubleae report --withdraw` to drop a record"):
        if digest(document["records"]) != document["sha256"]:
            raise ValueError("its records are not those that were written")
        return [_record(stored) for stored in document["records"]]


class Evidence:
    """A project's records, oldest first. Only a command that holds the project's lock may change them."""

    def __init__(self, trained: Trained) -> None:
        self._path = trained.folder / EVIDENCE
        self._inputs: dict[Input, str] = {
            "core": trained.core_sha256,
            "model": trained.model_sha256(),
            "cuts": trained.registers.cuts,
            "firmware": digest(asdict(trained.design.firmware)),
            "generator": _generator_sha256(),
        }
        self.records = load_records(trained.folder)

    def _save(self, records: list[Record]) -> None:
        stored = [asdict(record) for record in records]
        write_json(self._path, {"format": FORMAT, "sha256": digest(stored), "records": stored})
        self.records = records

    def inputs(self, names: Iterable[Input]) -> dict[Input, str]:
        """What these are today."""
        return {name: self._inputs[name] for name in names}

    def standing(self, stage: str | None = None) -> list[Record]:
        """Withdrawn ones too."""
        current = (r for r in self.records if r.made_from.items() <= self._inputs.items())
        return [record for record in current if stage in (None, record.stage)]

    def find(self, stage: str, data: Data) -> Record | None:
        return next((record for record in self.standing(stage) if record.data.sha256 == data.sha256), None)

    def add(self, record: Record) -> Record:
        """It also replaces the record of a run of its stage that broke off."""
        replaced = {record.id, replace(record, data=BROKE_OFF).id}
        self._save([*(other for other in self.records if other.id not in replaced), record])
        return record

    def confirm(self, record: Record) -> None:
        """Add what was measured unasked. Finding the same again does not undo a withdrawal."""
        if not (known := self.find(record.stage, record.data)) or replace(known, withdrawn="") != record:
            self.add(record)

    def withdraw(self, ids: Iterable[str], reason: str) -> None:
        standing, chosen = [record.id for record in self.standing()], set(ids)
        if unknown := sorted(chosen - set(standing)):
            raise InputError(
                f"{self._path} has no standing record '{unknown[0]}'; the review page lists those that it has"
            )
        self._save([replace(r, withdrawn=reason) if r.id in chosen else r for r in self.records])
