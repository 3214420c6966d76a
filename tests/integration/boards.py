"""A small project in the Global Trigger's words, and its archive's wrappers under GHDL."""

import json
import os
import re
import shutil
import tarfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import Firmware, Inputs, Simulation, Trigger
from doubleae_trigger.design._schema import Links
from doubleae_trigger.events import Menu, WordFormat, global_trigger_words
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events._menu import Seed
from doubleae_trigger.events.readers import ReadOptions
from doubleae_trigger.firmware.tools._verilator import _verilator_root
from doubleae_trigger.project import load_trained, open_project
from tests.support import SMALL_WITH_CATEGORIES, replace_open_tools, run, tool

_WORDS = (*global_trigger_words(electron=2, muon=2, tau=1, jet=2).collections, CollectionWords("taken"))
GLOBAL_TRIGGER = replace(
    SMALL_WITH_CATEGORIES,
    words=WordFormat(collections=_WORDS),
    inputs=Inputs(pt_tail_gain=0.0, drop=("*2_eta", "*2_phi", "tau1_*", "jet1_phi", "electron1_phi", "taken")),
    trigger=Trigger(efficiency=0.05, lepton_pt_gev=0.0),
    menu=Menu((Seed("jet", 180.0), Seed("tau", 90.0)), veto=True, least_pt_gev=2.0),
    firmware=Firmware(name="tiny", clock_mhz=120.0),
    simulation=Simulation(events=100),
    events=ReadOptions(order="as-stored"),
    links=Links(inputs=(9, 4), outputs=(2, 7, 0, 5, 11, 10, 1), frames_per_event=3),
)
DRAIN = 60  # idle ticks after the events


def unpack(project, folder):
    with pytest.MonkeyPatch.context() as patch:
        replace_open_tools(patch)
        handed_off = dae.handoff(project, folder / "out")
    with tarfile.open(handed_off["output"]) as archive:
        archive.extractall(folder / "unpacked here", filter="data")
    (root,) = (folder / "unpacked here").iterdir()
    return root


def make_simulate(root, core):
    verilator = _verilator_root()
    environment = os.environ | {"VERILATOR_ROOT": str(verilator), "VERILATOR": str(verilator / "bin/verilator_bin")}
    result = run("make", "simulate", f"CORE={core}", f"GHDL={tool('ghdl')}", cwd=root, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr
    return re.findall(rf"^(\w+) with the {core} core: results and latched counts are as expected", result.stdout, re.M)


class BenchFailed(Exception):
    """One of the bench's own assertions stopped it."""


@dataclass
class Played:
    ticks: np.ndarray  # of each result
    rows: list
    replies: list  # (tick, value) of each transaction; None is a refusal

    @property
    def values(self):
        return [value for _, value in self.replies]


@dataclass
class Board:
    """An unpacked archive in which `make simulate` has built the cores."""

    root: Path
    edits: tuple = ()  # (file, old text, new text)

    def edited(self, *edits):
        return replace(self, edits=edits)

    @cached_property
    def trained(self):
        return load_trained(open_project(self.root / "project"))

    @cached_property
    def name(self):
        return self.trained.design.firmware.name

    @cached_property
    def rtl_latency(self):
        return int(re.search(r"LATENCY : natural := (\d+)", self.text(f"firmware/vhdl/{self.name}_pkg.vhd"))[1])

    @cached_property
    def addresses(self):
        return {word["name"]: word["address"] for word in json.loads(self.text("registers/register_map.json"))["words"]}

    def text(self, name):
        return (self.root / name).read_text()

    def sources(self, wrapper):
        return ["simulation/stand_ins.vhd", *self.text(f"firmware/vhdl/{wrapper}.files").split()]

    def play(self, wrapper, core, stimulus, transactions=(), **generics):
        """`core` is "rtl", or the latency of the HLS core. A transaction is (earliest tick, operation, word, data)."""
        files = [
            *self.sources(wrapper),
            *(f"simulation/{name}.vhd" for name in ("core", "masters", f"{wrapper}/bench")),
        ]
        texts = {Path(name).stem.removeprefix(f"{self.name}_"): self.text(name) for name in files}
        for part, old, new in self.edits:
            assert old in texts[part]
            texts[part] = texts[part].replace(old, new)
        lines = [f"{at} {op} {self.addresses.get(word, word):08x} {data:08x}" for at, op, word, data in transactions]
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "all.vhd").write_text("".join(texts.values()))
            (folder / "in").write_text("".join(f"{line}\n" for line in stimulus))
            (folder / "bus").write_text("".join(f"{line}\n" for line in lines))
            shutil.copy(self.root / "simulation/obj" / ("rtl" if core == "rtl" else "hls") / "core.so", folder)
            generics |= {"STIMULUS": "in", "TRANSACTIONS": "bus"}
            command = ["-c", "--std=08", "all.vhd", "-r", f"{self.name}_{wrapper}_bench", "--ieee-asserts=disable-at-0"]
            command += [f"-g{key}={value}" for key, value in generics.items()]
            result = run(tool("ghdl"), *command, cwd=folder, env=os.environ | {"HLS_LATENCY": str(core)})
            if "(assertion failure)" in result.stdout + result.stderr:
                raise BenchFailed(result.stdout + result.stderr)
            if result.returncode or "warning" in result.stdout + result.stderr:
                raise RuntimeError(result.stdout[:2000] + result.stderr[:2000])
            results, replies = (
                [line.split() for line in (folder / name).read_text().splitlines()]
                for name in ("results.txt", "replies.txt")
            )
        return Played(
            np.array([int(row[0]) for row in results]),
            [row[1:] for row in results],
            [(int(tick), int(value, 16) if status == "ok" else None) for tick, status, value in replies],
        )

    def results(self, played):
        """result_out of each crossing that has one."""
        port = self.trained.ports.result
        packed = port.from_hex([row[1] for row in played.rows])
        assert [int(row[0]) for row in played.rows] == port.unpack(packed)["accept"].tolist()
        return packed

    def crossings(self, event, starts=()):
        """A reset on tick 0, and event i on tick i + 1. A section starts with each event of `starts`."""
        rows = self.trained.ports.event.to_hex(np.pad(event, ((1, DRAIN), (0, 0))))
        return [f"{tick == 0:d} {tick - 1 in starts:d} {row}" for tick, row in enumerate(rows)]


def reads(*words, at=0):
    return [(at, "r", word, 0) for word in words]


def writes(at=0, **values):
    return [(at, "w", word, value) for word, value in values.items()]
