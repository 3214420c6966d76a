"""Input that once took minutes, ended in a traceback, or was blamed on permissions."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.project import lock_project
from doubleae_trigger.review.reporting._drawing import png, titled_figure
from tests.support import archived, snapshot

pytestmark = pytest.mark.xdist_group("gates")


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"#"'])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(small, monkeypatch, line, part):
    monkeypatch.setattr("tomllib.loads", lambda _: pytest.fail("the parser takes minutes for this key"))
    (small / "design.toml").write_text("format = 2\n" + line.format(".".join([part] * 100_000)))
    with pytest.raises(dae.InputError, match=r"design\.toml, line 2 has more than the limit of 100 dots"):
        dae.load(small)


def test_a_list_of_a_million_lines_is_refused_before_any_is_looked_up(separable, monkeypatch):
    Path("list.txt").write_text("good.npy\n" * 1_000_000)
    exists = os.path.exists
    monkeypatch.setattr(
        os.path, "exists", lambda path: pytest.fail("looked up") if "good" in str(path) else exists(path)
    )
    with pytest.raises(dae.InputError, match=r"list\.txt names more than the limit of 100,000 files"):
        dae.inspect("list.txt", project=separable)


def test_a_line_that_a_list_repeats_is_read_once_and_warned_of_once(separable, caplog):
    Path("list.txt").write_text("good.npy\n" * 1000)
    assert dae.score(separable, "list.txt", "s.h5")["events"] == 12_000
    assert caplog.text.count("is given more than once") == 1


def test_a_latin_1_name_goes_through_every_command(separable, capfdbinary):
    name = shutil.move("good.npy", os.fsdecode("données.npy".encode("latin-1")))
    for command in (["inspect", name], ["calibrate", "project", "--background", name], ["report", "project"]):
        assert run(command) == 0
    assert run(["score", "project", name, "-o", f"{name}.h5", "--kinematics"]) == 0
    assert run(["estimate", "project", f"{name}.h5", "--plot", f"{name}.png"]) == 0
    assert "events of donn\\udce9es.npy" in capfdbinary.readouterr().out.decode()
    assert "udce9es.npy" in archived(dae.handoff(separable, "out"), "report.html")
    assert png(titled_figure("A plot", name, 4, 3)).startswith(b"\x89PNG")


def without_flock(monkeypatch, number=errno.ENOSYS):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_commands_take_turns_on_a_file_system_without_flock(separable, monkeypatch, caplog, number):
    without_flock(monkeypatch, number)
    results = []
    second = threading.Thread(target=lambda: results.append(dae.calibrate(separable, efficiency=0.1)))
    with lock_project(separable):
        before = snapshot(separable)
        second.start()
        while second.is_alive() and "waiting for it" not in caplog.text:
            second.join(0.01)
        assert snapshot(separable) == before
    second.join()
    assert results[0]["efficiency"] == pytest.approx(0.1, rel=0.05)


def test_without_flock_a_killed_command_does_not_hold_the_project(separable, monkeypatch):
    script = (
        "import fcntl, os\nfrom doubleae_trigger.project._folder import lock_project\n"
        "def flock(*_): raise OSError(38, 'Function not implemented')\n"
        "fcntl.flock = flock\nwith lock_project('project'): os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert (separable / ".lock.held").exists()
    without_flock(monkeypatch)
    assert run(["calibrate", "project"]) == 0
