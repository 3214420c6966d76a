"""The scores file: one row for each event, and the registers and counters of the run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import check_format, require_file, stored_fields
from doubleae_trigger.abcd._estimate import Run
from doubleae_trigger.core._decision import N_REGIONS, Registers, regions
from doubleae_trigger.events._layout import Ints
from doubleae_trigger.events._source import MAX_EVENTS, SHARD_EVENTS, spans

FORMAT = 1
_COLUMNS = {"loss1": np.int32, "loss2": np.int32, "selected": np.uint8, "region": np.uint8, "accept": np.uint8}


class ScoresWriter:
    def __init__(self, file: Any, n_events: int) -> None:
        self._file, self._n_events, self._written = file, n_events, 0
        for name, dtype in _COLUMNS.items():
            file.create_dataset(name, (n_events,), dtype)

    def append(self, columns: Mapping[str, Any], identifiers: Mapping[str, Ints]) -> None:
        rows = slice(self._written, self._written + len(columns["accept"]))
        for name, values in identifiers.items():
            if name in _COLUMNS:
                raise InputError(f"an identifier cannot be called '{name}'; change events.identifiers in design.toml")
            if name not in self._file:
                dtype = np.dtype(
                    values.dtype if values.dtype == np.uint64 else float if values.dtype.kind == "f" else np.int64
                )
                # Rows from a file without this identifier keep all bits set.
                self._file.create_dataset(name, (self._n_events,), dtype, fillvalue=np.array(-1).astype(dtype))
            self._file[name][rows] = values
        for name in _COLUMNS:
            self._file[name][rows] = columns[name].astype(_COLUMNS[name], copy=False)
        self._written = rows.stop

    def finish(self, core_sha256: str, registers: Registers, counts: list[int]) -> None:
        if self._written != self._n_events:
            raise InputError(
                f"the files declared {self._n_events:,} events and gave {self._written:,}; score them again"
            )
        self._file.attrs.update({"format": FORMAT, "core_sha256": core_sha256, **vars(registers), "counts": counts})


def _accepted(path: Path, file: Any, names: list[str]) -> list[Any]:
    for name in names:
        if name not in file:
            raise InputError(f"{path} has no dataset '{name}'; give a file that `doubleae score` wrote")
    n_events = len(file[names[0]])
    present = [name for name in (*names, "accept") if name in file]
    if n_events > MAX_EVENTS or any(
        file[name].shape != (n_events,) or file[name].dtype.kind not in "iub" for name in present
    ):
        raise ValueError(
            f"{', '.join(present)} must each hold one whole number for each of at most {MAX_EVENTS:,} events"
        )
    parts = [[np.zeros(0, np.int64)] for _ in names]
    for first, last in spans(0, n_events, SHARD_EVENTS):
        accept = file["accept"][first:last] != 0 if "accept" in file else slice(None)
        for part, name in zip(parts, names, strict=True):
            part.append(file[name][first:last][accept].astype(np.int64))
    return [np.concatenate(part) for part in parts]


def pins_its_registers(path: Path) -> bool:
    """Whether a run states its registers, or has the counters that the estimate holds them to."""
    require_file(path)
    with stored_fields(path, "score the events again"), h5py.File(path, "r", locking=False) as file:
        return "counts" in file.attrs or all(key in file.attrs for key in ("threshold1", "threshold2", "prescales"))


def load_run(path: Path, core_sha256: str, fallback: Registers, selection: str | None) -> Run:
    """Reads accepted rows only. A file from readout may lack the attributes; it then ran under `fallback`."""
    require_file(path)
    with stored_fields(path, "score the events again"), h5py.File(path, "r", locking=False) as file:
        attrs = dict(file.attrs)
        check_format(path, np.asarray(attrs.get("format", FORMAT)).item(), FORMAT)
        if attrs.get("core_sha256", core_sha256) != core_sha256:
            raise InputError(f"{path} was scored by another core than this project's; score the events again")
        registers = Registers(**{key: _plain(attrs.get(key, value)) for key, value in vars(fallback).items()})
        counts = _plain(attrs["counts"]) if "counts" in attrs else None
        if counts is not None and len(counts) != N_REGIONS:
            raise ValueError("counts must have four values")
        extra = [*(["region"] if "region" in file else []), *([selection] if selection else [])]
        loss1, loss2, *rest = _accepted(path, file, ["loss1", "loss2", *extra])
        if "region" in file and (rest[0] != regions(loss1, loss2, registers.threshold1, registers.threshold2)).any():
            raise InputError(
                f"{path}: its regions do not follow from thresholds {registers.threshold1} and {registers.threshold2}; "
                "store the run's registers as attributes of the file"
            )
    return Run(str(path), np.stack([loss1, loss2]), registers, counts, rest[-1] != 0 if selection else None)


def _plain(value: Any) -> Any:
    array = np.asarray(value, np.int64)
    return tuple(array.tolist()) if array.ndim else array.item()
