"""A tar archive whose bytes depend on its files alone."""

import gzip
import tarfile
from pathlib import Path

from doubleae_trigger.base._files import atomic_file, file_digest, folder_digests, write_json, write_text
from doubleae_trigger.schemas._commands import Manifest


def _write_archive(folder: Path, root: str, path: Path) -> None:
    with (
        atomic_file(path) as scratch,
        scratch.open("wb") as raw,
        gzip.GzipFile("", "wb", 6, raw, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w", format=tarfile.GNU_FORMAT) as archive,
    ):
        for file in sorted(filter(Path.is_file, folder.rglob("*"))):
            entry = tarfile.TarInfo(f"{root}/{file.relative_to(folder).as_posix()}")
            entry.size = file.stat().st_size
            entry.mode = 0o644
            with file.open("rb") as content:
                archive.addfile(entry, content)


def pack(folder: Path, manifest: Manifest, output: Path) -> Path:
    """Adds the manifest and the checksums to `folder`, and returns its archive in the folder `output`."""
    write_json(folder / "manifest.json", manifest)
    write_text(folder / "SHA256SUMS", "".join(f"{sha256}  {name}\n" for name, sha256 in folder_digests(folder).items()))
    # Named by the firmware, then by everything else, so that no hand-off replaces a different one.
    firmware = manifest["hashes"]["firmware"]
    contents = file_digest(folder / "SHA256SUMS")
    root = f"{manifest['name']}-{manifest['tools']['doubleae-trigger']}-{firmware[:8]}-{contents[:8]}"
    _write_archive(folder, root, archive := output / f"{root}.tar.gz")
    return archive
