"""Packs a hand-off into a tar archive whose bytes depend on its files alone."""

import gzip
import tarfile
from pathlib import Path

from doubleae_trigger.base import OutputKind, atomic_file, file_digest, folder_digests, write_json, write_text
from doubleae_trigger.base.schemas import Manifest

_SUFFIX = ".tar.gz"


def _root_folder(archive: Path) -> str:
    """Return the name of the folder that an archive unpacks into."""
    return archive.name.removesuffix(_SUFFIX)


def _is_handoff(path: Path) -> bool:
    """Say whether a file is the archive of a hand-off, which has a manifest in its root folder."""
    try:
        with tarfile.open(path, "r:gz") as archive:
            return f"{_root_folder(path)}/manifest.json" in archive.getnames()
    except (tarfile.TarError, EOFError):
        return False


ARCHIVE = OutputKind("the archive of a hand-off", _is_handoff)


def seal(folder: Path, manifest: Manifest) -> str:
    """Add the manifest and the checksums to `folder`, and return the name of its archive."""
    write_json(folder / "manifest.json", manifest)
    write_text(folder / "SHA256SUMS", "".join(f"{sha256}  {name}\n" for name, sha256 in folder_digests(folder).items()))
    # Named by the firmware, then by everything else, so that no hand-off replaces a different one.
    firmware = manifest["hashes"]["firmware"]
    contents = file_digest(folder / "SHA256SUMS")
    return f"{manifest['name']}-{manifest['tools']['doubleae-trigger']}-{firmware[:8]}-{contents[:8]}{_SUFFIX}"


def write_archive(folder: Path, path: Path) -> None:
    """Pack the files of `folder` into a .tar.gz at `path`, in sorted order and without times or owners."""
    with (
        atomic_file(path) as scratch,
        scratch.open("wb") as raw,
        gzip.GzipFile("", "wb", 6, raw, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w", format=tarfile.GNU_FORMAT) as archive,
    ):
        for file in sorted(filter(Path.is_file, folder.rglob("*"))):
            entry = tarfile.TarInfo(f"{_root_folder(path)}/{file.relative_to(folder).as_posix()}")
            entry.size = file.stat().st_size
            entry.mode = 0o644
            with file.open("rb") as content:
                archive.addfile(entry, content)
