"""Processes that share Numba's cache."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, run

LOOPS = """
from doubleae_trigger.base._jit import jit_borrowing, jit_compile

@jit_borrowing
def inner(number):
    return number + 1

@jit_compile
def outer(numbers):
    return inner(numbers[0])
"""
# On a slow disk, both processes read the index before either writes it, and their files land in the other order.
RACING = """
import sys, time
from pathlib import Path
import numpy as np
from numba.core.caching import IndexDataCacheFile as Files
import loops

kind, before_index, before_data = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])

def meet(step):
    Path(f"{step}-{kind}").touch()
    deadline = time.monotonic() + (60 if step == "start" else 1)
    while len(list(Path().glob(f"{step}-*"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)

def delayed(save, seconds, step):
    def slow(self, *arguments):
        if "inner" in self._index_name:
            meet(step)
            time.sleep(seconds)
        save(self, *arguments)
    return slow

Files._save_index = delayed(Files._save_index, before_index, "index")
Files._save_data = delayed(Files._save_data, before_data, "data")
meet("start")
loops.inner(np.dtype(kind).type(1))
"""
LATER = "import numpy as np, loops; print([int(loops.outer(np.full(1, n))) for n in (np.int32(70_000), np.int16(7))])"


@pytest.mark.slow
def test_two_processes_that_compile_at_once_leave_a_sound_cache(tmp_path):
    (tmp_path / "loops.py").write_text(LOOPS)
    options = {"cwd": tmp_path, "env": {**os.environ, "NUMBA_CACHE_DIR": "cache", "PYTHONPATH": str(ROOT)}}
    racers = [
        subprocess.Popen([sys.executable, "-c", RACING, *arguments], **options)
        for arguments in (("int32", "0.2", "0"), ("int16", "0", "0.2"))
    ]
    assert [racer.wait() for racer in racers] == [0, 0]
    later = run(sys.executable, "-c", LATER, **options)
    assert later.stdout.strip() == "[70001, 8]", later.stderr


def test_a_damaged_cache_is_named_with_its_remedy(tmp_path):
    (tmp_path / "loops.py").write_text(LOOPS)
    options = {"cwd": tmp_path, "env": {**os.environ, "NUMBA_CACHE_DIR": "cache", "PYTHONPATH": str(ROOT)}}
    assert run(sys.executable, "-c", LATER, **options).returncode == 0
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert "set NUMBA_CACHE_DIR to a new folder" in run(sys.executable, "-c", LATER, **options).stderr
