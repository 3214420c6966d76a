"""A tar archive whose bytes depend on its files alone."""

import gzip
import tarfile
from pathlib import Path

from doubleae_trigger.base._files import atomic_file


def write_archive(folder: Path, root: str, path: Path) -> None:
    with (
        atomic_file(path) as scratch,
        scratch.open("wb") as raw,
        gzip.GzipFile("", "wb", 6, raw, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w", format=tarfile.GNU_FORMAT) as archive,
    ):
        for file in sorted(filter(Path.is_file, folder.rglob("*"))):
            entry = tarfile.TarInfo(f"{root}/{file.relative_to(folder).as_posix()}")
            entry.size, entry.mode = file.stat().st_size, 0o644
            with file.open("rb") as content:
                archive.addfile(entry, content)
