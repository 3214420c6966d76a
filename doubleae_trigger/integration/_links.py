"""Reads and writes link patterns in the EMP (v1 and v2) and APx text formats of CMSSW's L1Trigger/DemonstratorTools."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import MEBIBYTE, Bools, InputError, OutputKind, open_text, read_text
from doubleae_trigger.model import Packed, Port

LINK_FORMATS = ("emp_v1", "emp_v2", "apx")
MAX_PATTERN_BYTES = 512 * MEBIBYTE
_START_CHARACTERS = 2**17  # hold the header and the first frame of a thousand links
_EMP_V2_METADATA = "Metadata: (strobe,) start of orbit, start of packet, end of packet, valid"
_WORD = "([0-9a-fA-F]{16})"
# For each format: how a frame's line starts, and a link's word as (strobe, valid or sideband, data).
_SYNTAX = {
    "emp_v1": (re.compile(r"Frame +([0-9]{1,9}) *:"), re.compile(rf"\s*(?:([01])s)?([01])v{_WORD}")),
    "emp_v2": (re.compile(r"Frame +([0-9]{1,9})\b"), re.compile(rf"\s+([01])?[01]{{3}}([01]) {_WORD}")),
    "apx": (re.compile(r"0x([0-9a-fA-F]{1,9})\b"), re.compile(rf"\s+()0x([0-9a-fA-F]{{1,4}})\s+0x{_WORD}")),
}
_NARROW_WORD = re.compile(r"[01]v[0-9a-fA-F]{8}\s+[01](s[01])?v|^\s*[01]v[0-9a-fA-F]{8}$")
_APX_BARE_WORD = re.compile(rf"\s+()()0x{_WORD}")  # without a sideband, every word is valid


@dataclass(frozen=True)
class Pattern:
    """Holds the content of a link pattern: a 64-bit word and a valid bit for each frame of each channel."""

    channels: tuple[int, ...]
    data: Packed  # (frames, channels)
    valid: Bools


@dataclass(frozen=True)
class LinkMap:
    """Spreads a port over links, each of which spends `frames` frames on an event.

    The port's 64-bit words, least significant first, fill the first link's frames, and then the next link's.
    """

    port: Port
    channels: tuple[int, ...]
    frames: int

    @classmethod
    def of(cls, port: Port, channels: tuple[int, ...], frames: int, setting: str) -> "LinkMap":
        """Map a port onto these channels, or onto 0, 1, 2, ... if none are given.

        If the port needs another number of channels, raise an InputError that names `setting`.
        """
        needed = -(-port.limbs // frames)
        if channels and len(channels) != needed:
            raise InputError(
                f"design.toml: {setting} names {len(channels)} channels, and {port.bits} bits at {frames} "
                f"frames an event need {needed}"
            )
        return cls(port, channels or tuple(range(needed)), frames)

    def words(self, packed: Packed) -> Packed:
        """Lay the port's values out back to back as (frames, links), with the links in the order of `channels`."""
        n_events = len(packed)
        n_links = len(self.channels)
        padded = np.pad(packed, ((0, 0), (0, n_links * self.frames - self.port.limbs)))
        return padded.reshape(n_events, n_links, self.frames).transpose(0, 2, 1).reshape(-1, n_links)

    def pattern(self, packed: Packed) -> Pattern:
        """Return the pattern that plays the port's values back to back, with rising channels and every frame valid."""
        data = self.words(packed)
        order = np.argsort(self.channels)
        return Pattern(tuple(sorted(self.channels)), data[:, order], np.ones(data.shape, bool))

    def frames_of(self, pattern: Pattern, path: Path) -> Packed:
        """Pick this map's links from the pattern of the file `path`, as (frames, links) with 0 for invalid words."""
        if missing := [channel for channel in self.channels if channel not in pattern.channels]:
            raise InputError(f"{path} has no link {missing[0]}; set [links] in design.toml to the links that it has")
        columns = [pattern.channels.index(channel) for channel in self.channels]
        return np.where(pattern.valid, pattern.data, np.uint64(0))[:, columns]

    def events(self, frames: Packed) -> Packed:
        """Put the port's value together again for each whole event in `frames`. This undoes `words`."""
        n_events = len(frames) // self.frames
        n_links = len(self.channels)
        grouped = frames[: n_events * self.frames].reshape(n_events, self.frames, n_links)
        return grouped.transpose(0, 2, 1).reshape(n_events, n_links * self.frames)[:, : self.port.limbs]


def _header_lines(channels: tuple[int, ...], link_format: str, board: str) -> list[str]:
    """Return the lines that come before the first frame in a pattern of this format."""
    if link_format == "emp_v1":
        return [
            f"Board {board}",
            " Quad/Chan :" + "".join(f"q{c // 4:02d}c{c % 4}".center(19) for c in channels),
            "      Link :" + "".join(f"{c:03d}".center(19) for c in channels),
        ]
    if link_format == "emp_v2":
        return [f"ID: {board}", _EMP_V2_METADATA, "", "      Link  " + "".join(f"{c:03d}".center(23) for c in channels)]
    return ["#Sideband ON", "#LinkLabel" + "".join(f"LINK_{c:02d}".center(27) for c in channels), "#BeginData"]


def pattern_text(pattern: Pattern, link_format: str, board: str, frames_per_packet: int) -> str:
    """Format a pattern as the text of a file in one of LINK_FORMATS."""
    lines = [line.rstrip() for line in _header_lines(pattern.channels, link_format, board)]
    for frame, (words, valid) in enumerate(zip(pattern.data.tolist(), pattern.valid.tolist(), strict=True)):
        first = frame % frames_per_packet == 0
        last = (frame + 1) % frames_per_packet == 0
        links = zip(words, valid, strict=True)
        if link_format == "emp_v1":
            lines.append(f"Frame {frame:04d} :" + "".join(f" {v:d}v{word:016x}" for word, v in links))
        elif link_format == "emp_v2":
            flags = f"{frame == 0:d}{first:d}{last:d}"
            lines.append(f"Frame {frame:04d}  " + "".join(f"  {flags}{v:d} {word:016x}" for word, v in links))
        else:
            sideband = first << 1 | last << 3
            lines.append(f"0x{frame:04x}" + "".join(f"    0x{sideband | v:02x} 0x{word:016x}" for word, v in links))
    return "\n".join(lines) + "\n"


def _parse_link_labels(line: str) -> tuple[str, list[str]] | None:
    """Return the format and the links' labels if this is the header line that numbers the links, and otherwise None."""
    if line.startswith("#LinkLabel"):
        return "apx", [label.removeprefix("LINK_") for label in line.split()[1:]]
    if match := re.match(r"Link\b *(:?)", line):
        return "emp_v1" if match[1] else "emp_v2", line[match.end() :].split()
    return None


def _lacks_sideband(header: list[tuple[int, str]], body: list[tuple[int, str]], n_links: int) -> bool:
    """Say whether the frames of an APx pattern have bare data words, without a sideband.

    Unless the header says "#Sideband ON", the first frame decides, since CMSSW and APx's test bench read other headers
    differently.
    """
    promised = any(line.split() == ["#Sideband", "ON"] for _, line in header)
    return not promised and bool(body) and len(body[0][1].split()) == 1 + n_links


def parse_pattern(path: Path, text: str) -> Pattern | None:
    """Parse the text of a link pattern in any of LINK_FORMATS, or return None if it has no line of link numbers.

    Frames whose strobe is low carry nothing, and are left out. A damaged pattern raises an InputError that names
    `path`.
    """
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), start=1) if line.strip()]
    for index, (_, line) in enumerate(lines[:50]):
        if header := _parse_link_labels(line):
            start = index
            link_format, labels = header
            break
    else:
        return None
    are_numbers = all(re.fullmatch("[0-9]{1,4}", label) for label in labels)
    if not labels or not are_numbers or len({*map(int, labels)}) < len(labels):
        raise InputError(f"{path}, line {lines[start][0]}: the links must be distinct numbers")
    prefix, word = _SYNTAX[link_format]
    body = [(number, line) for number, line in lines[start + 1 :] if not line.startswith("#")]
    if link_format == "apx" and _lacks_sideband(lines[:start], body, len(labels)):
        word = _APX_BARE_WORD
    rows: list[Any] = []
    for frame, (number, line) in enumerate(body):
        match = prefix.match(line)
        rest = line[match.end() :] if match else ""
        links = word.findall(rest)
        is_next_frame = match and int(match[1], 16 if link_format == "apx" else 10) == frame
        if not links and _NARROW_WORD.search(rest):
            raise InputError(
                f"{path}, line {number}: its links have 32-bit words, as an MP7's do, and the core's links have 64; "
                "give a capture of an EMP or APx board, or one hex result a line"
            )
        if not is_next_frame or len(links) != len(labels) or word.sub("", rest):
            raise InputError(
                f"{path}, line {number}: expected frame {frame} with {len(labels)} links in the {link_format} format; "
                "the file is cut off or damaged"
            )
        if any(strobe != "0" for strobe, _, _ in links):
            rows.append([(int(data, 16), int(flags or "1", 16) & (strobe != "0")) for strobe, flags, data in links])
    table = np.array(rows, np.uint64).reshape(len(rows), len(labels), 2)
    return Pattern(tuple(map(int, labels)), table[..., 0], table[..., 1] == 1)


def _first_frame_if_ours(path: Path) -> Bools | None:
    """Return which links are valid in a file's first frame, if it begins exactly as `pattern_text` writes one."""
    with open_text(path) as stream:
        lines = stream.read(_START_CHARACTERS).split("\n")
    board = lines[0].partition(" ")[2]
    for link_format in LINK_FORMATS:
        n_header = len(_header_lines((), link_format, board))
        is_named_by_us = link_format == "apx" or board.endswith("_core")
        if not is_named_by_us or lines[0] != _header_lines((), link_format, board)[0]:
            continue
        pattern = parse_pattern(path, "\n".join(lines[: n_header + 1]))
        if pattern and lines[:n_header] == [
            line.rstrip() for line in _header_lines(pattern.channels, link_format, board)
        ]:
            return np.asarray(pattern.valid[0])
    return None


def _is_our_pattern(path: Path) -> bool:
    """Say whether `doubleae patterns` wrote a file: it has our header, and its first frame is valid on every link."""
    valid = _first_frame_if_ours(path)
    return valid is not None and bool(valid.all())


def _is_our_capture(path: Path) -> bool:
    """Say whether `doubleae replay` wrote a file: it has our header, and its first frame is valid on no link.

    A capture begins before the first result has come through the pipeline.
    """
    valid = _first_frame_if_ours(path)
    return valid is not None and not valid.any()


# A board's own capture is neither.
LINK_PATTERN = OutputKind("a link pattern that `doubleae patterns` wrote", _is_our_pattern)
CAPTURE = OutputKind("a capture that `doubleae replay` wrote", _is_our_capture)


def read_frames(path: Path, links: LinkMap) -> tuple[Packed, LinkMap]:
    """Read a port's frames from a link pattern, or from plain hex with the port's value last on each line.

    Return them with the map that fits them: `links` for a pattern, and one with a frame an event for plain hex.
    """
    text = read_text(path, MAX_PATTERN_BYTES)
    if pattern := parse_pattern(path, text):
        return links.frames_of(pattern, path), links
    port = links.port
    words = []
    for number, line in enumerate(text.splitlines(), start=1):
        tokens = line.split()
        if tokens and not tokens[0].startswith(("#", "doubleae-vectors")):
            words.append(tokens[-1].lower().removeprefix("0x"))
            if not re.fullmatch(f"[0-9a-f]{{{port.hex_digits}}}", words[-1]):
                raise InputError(
                    f"{path}, line {number}: neither a link pattern nor {port.name} as {port.hex_digits} hex digits"
                )
    if not words:
        raise InputError(f"{path} holds no frames; capture it again")
    return port.from_hex(words), LinkMap.of(port, (), 1, "")
