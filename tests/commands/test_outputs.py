"""An output replaces only an output of its own kind, and never an input."""

import errno
import inspect
import json
import shutil
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from tests.latched import latched_rows, write_counts
from tests.support import ROOT, read_h5, snapshot, write_h5

pytestmark = pytest.mark.xdist_group("gates")


@dataclass(frozen=True)
class Output:
    """`write` takes the path of a file that the command will write, and gives the command that or its folder."""

    name: str
    write: Callable
    takes_inputs: bool = True


def hls4ml_project(path, **force):
    dae.load("project").hls4ml_model(path.parent, **force).write()


def archive_name():
    return Path(dae.handoff("project", "trial")["output"]).name


OUTPUTS = {
    "score output": Output("s.h5", lambda path, **force: dae.score("project", "good.npy", path, **force)),
    "generate output": Output("e.h5", lambda path, **force: dae.generate("zero-bias", 10, path, **force), False),
    "estimate workspace": Output(
        "w.json", lambda path, **force: dae.estimate("project", "run.h5", workspace=path, **force)
    ),
    "estimate plot": Output("p.pdf", lambda path, **force: dae.estimate("project", "run.h5", plot=path, **force)),
    "monitor plot": Output("p.png", lambda path, **force: dae.monitor("project", "counts.csv", plot=path, **force)),
    "patterns output": Output(
        "expected_apx.txt", lambda path, **force: dae.patterns("project", "few.npy", path.parent, **force)
    ),
    "replay output": Output(
        "capture.txt", lambda path, **force: dae.replay("project", "links/input_apx.txt", path, **force)
    ),
    "handoff output": Output("", lambda path, **force: dae.handoff("project", path.parent, **force)),
    "export_keras path": Output("m.keras", lambda path, **force: dae.load("project").export_keras(path, **force)),
    "hls4ml_model folder": Output("build_prj.tcl", hls4ml_project, False),
}


@pytest.fixture
def work(separable, monkeypatch):
    """A working folder with an input for every command. Our RTL answers one clock late, without Verilator."""
    np.save("few.npy", np.load("good.npy")[:20])
    dae.score(separable, "good.npy", "run.h5", kinematics=True)
    dae.patterns(separable, "few.npy", "links")
    write_counts(Path("counts.csv"), latched_rows([[[900, 90, 90, 9]]] * 3))

    class Late:
        def __init__(self, trained):
            self.limbs = trained.ports.result.limbs

        def __enter__(self):
            return self

        def __exit__(self, *_):
            return None

        def run(self, reset, *_):
            return np.arange(len(reset)) > 1, np.ones((len(reset), self.limbs), np.uint64)

    monkeypatch.setattr("doubleae_trigger.commands._replay.rtl_simulator", Late)
    Path("out").mkdir()
    return separable.parent


def test_the_table_has_every_public_function_that_takes_an_output_path():
    functions = [*((name, getattr(dae, name)) for name in dae.__all__), *vars(dae.Trigger).items()]
    found = {
        f"{name} {parameter}"
        for name, function in functions
        if inspect.isfunction(function)
        for parameter in inspect.signature(function).parameters
        if parameter in ("output", "workspace", "plot", "path", "folder")
    }
    assert found == {*OUTPUTS, "init folder"}  # which takes only an empty folder, and has its test below


@pytest.mark.parametrize("case", OUTPUTS)
def test_an_output_replaces_its_own_kind_and_any_other_only_by_force(work, case):
    output = OUTPUTS[case]
    path = work / "out" / (output.name or archive_name())
    shutil.copy("project/model.h5", path)
    before = snapshot(work / "out")
    with pytest.raises(dae.InputError, match=rf"{path.name} exists and is not .*`force=`"):
        output.write(path)
    assert snapshot(work / "out") == before

    output.write(path, force=True)
    assert path.read_bytes() != before[path]
    first = path.stat().st_mtime_ns
    output.write(path)
    assert path.stat().st_mtime_ns != first or case == "hls4ml_model folder"  # hls4ml copies that file with its date


@pytest.mark.parametrize("case", [case for case, output in OUTPUTS.items() if output.takes_inputs])
def test_not_even_force_replaces_a_file_of_the_project(work, case):
    output = OUTPUTS[case]
    path = work / "out" / (output.name or archive_name())
    path.hardlink_to("project/registers.json")
    with pytest.raises(dae.InputError, match="also an input, or a file of the project"):
        output.write(path, force=True)
    assert path.samefile("project/registers.json")


def test_init_takes_no_folder_that_holds_anything(work):
    before = snapshot(work)
    for taken in ("links", "good.npy"):
        with pytest.raises(dae.InputError, match="exists and is not empty"):
            dae.init(taken)
    assert snapshot(work) == before


def test_a_forgotten_output_name_does_not_cost_the_first_file_of_a_glob(work, capsys):
    events = Path("bad.npy").read_bytes()
    assert run(["score", "project", "-o", "bad.npy", "good.npy"]) == 2
    assert "replace it with --force" in capsys.readouterr().err
    assert Path("bad.npy").read_bytes() == events


@pytest.mark.parametrize("depth", [2, 3])
@pytest.mark.parametrize("output", ["good.npy", "list1.txt"])
def test_nothing_that_a_list_inside_a_list_names_is_replaced(work, depth, output):
    Path("list1.txt").write_text("good.npy\n")
    for level in range(2, depth + 1):
        Path(f"list{level}.txt").write_text(f"list{level - 1}.txt\nlist{level}.txt\n")
    with pytest.raises(dae.InputError, match="also an input"):
        dae.score("project", f"list{depth}.txt", output)
    assert dae.score("project", f"list{depth}.txt", "s.h5")["events"] == 12_000


def accepted_events_from_readout(path):
    scores = read_h5("run.h5")
    with h5py.File(path, "w") as file:
        file.update({name: values[scores["accept"] > 0] for name, values in scores.items() if name[0] != "@"})
        file.attrs.update({name[1:]: value for name, value in scores.items() if name[0] == "@"})


def a_workspace_of_the_users(path):
    path.write_text(json.dumps({"measurements": [{"name": "mine", "config": {"poi": "mu"}}]}))


def a_boards_capture(path):
    dae.replay("project", "links/input_apx.txt", path)
    path.write_text(path.read_text().replace("ID: doubleae_core", "ID: x0"))


def a_model_of_the_users(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("config.json", json.dumps({"config": {"layers": [{"name": "dense"}]}}))


@pytest.mark.parametrize(
    ("case", "make"),
    [
        ("score output", accepted_events_from_readout),
        ("score output", lambda path: dae.generate("zero-bias", 10, path)),
        ("generate output", lambda path: shutil.copy("run.h5", path)),
        ("estimate workspace", a_workspace_of_the_users),
        ("estimate workspace", lambda path: shutil.copy("project/registers.json", path)),
        ("estimate plot", lambda path: Figure().savefig(path)),
        ("monitor plot", lambda path: Figure().savefig(path)),
        ("replay output", a_boards_capture),
        ("replay output", lambda path: shutil.copy("links/expected_apx.txt", path)),
        ("patterns output", lambda path: dae.replay("project", "links/input_apx.txt", path, link_format="apx")),
        ("export_keras path", a_model_of_the_users),
    ],
)
def test_a_file_of_the_same_format_that_the_command_did_not_write_is_kept(work, case, make):
    path = work / "out" / OUTPUTS[case].name
    make(path)
    before = snapshot(work / "out")
    with pytest.raises(dae.InputError, match="exists and is not"):
        OUTPUTS[case].write(path)
    assert snapshot(work / "out") == before


@pytest.mark.parametrize("link_format", ["emp_v1", "emp_v2", "apx"])
def test_a_capture_of_any_link_format_is_replaced_by_the_next(work, link_format):
    dae.replay("project", "links/input_apx.txt", "capture.txt", link_format=link_format)
    dae.replay("project", "links/input_apx.txt", "capture.txt", link_format="emp_v1")
    assert Path("capture.txt").read_text().startswith("Board doubleae_core")


def test_an_empty_file_and_the_scores_of_a_release_are_replaced(work):
    Path("empty.h5").touch()
    shutil.copy(ROOT / "tests/released/format1/scores.h5", "old.h5")
    for name in ("empty.h5", "old.h5"):
        dae.score("project", "few.npy", name)
        assert len(read_h5(name)["accept"]) == 20


def test_a_file_in_the_place_of_an_output_folder_goes_only_by_force(work):
    Path("notes").write_text("mine")
    with pytest.raises(dae.InputError, match="notes exists and is not a folder"):
        dae.patterns("project", "few.npy", "notes")
    dae.patterns("project", "few.npy", "notes", force=True)
    assert snapshot(Path("notes")).keys() == {Path("notes", path.name) for path in Path("links").iterdir()}


def fail_once(monkeypatch, method, at_call):
    """Let the disk be full at one call of a method of Path."""
    original = getattr(Path, method)
    state = SimpleNamespace(calls=0)

    def failing(*arguments, **options):
        state.calls += 1
        if state.calls == at_call:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(*arguments, **options)

    monkeypatch.setattr(Path, method, failing)


@pytest.mark.parametrize(("method", "at_call"), [("write_text", 4), ("replace", 5), ("replace", 10), ("replace", 18)])
def test_a_full_disk_leaves_the_old_patterns_whole(work, monkeypatch, method, at_call):
    np.save("others.npy", np.load("bad.npy")[:30])
    before = snapshot(work / "links")
    fail_once(monkeypatch, method, at_call)
    assert run(["patterns", "project", "others.npy", "-o", "links"]) == 2
    assert snapshot(work / "links") == before


def test_a_plot_that_cannot_be_written_leaves_the_old_workspace(work):
    dae.estimate("project", "run.h5", workspace="w.json")
    before = Path("w.json").read_bytes()
    with pytest.raises(OSError, match=r"good\.npy"):
        dae.estimate("project", "run.h5", selection="met > 30", workspace="w.json", plot="good.npy/p.png")
    assert Path("w.json").read_bytes() == before


def test_scores_to_which_a_column_was_added_are_kept_and_those_with_identifiers_are_replaced(separable):
    write_h5("e.h5", np.load("good.npy"))
    write_h5("e.h5", np.arange(12_000), "event")
    for _ in range(2):
        dae.score(separable, "e.h5", "s.h5")
    write_h5("s.h5", np.ones(12_000, bool), "my_cut")
    with pytest.raises(dae.InputError, match="left as it is"):
        dae.score(separable, "e.h5", "s.h5")
    assert {"event", "my_cut"} <= set(read_h5("s.h5"))


def test_a_hand_off_among_the_earlier_models_is_refused_before_its_folder_is_made(separable):
    with pytest.raises(dae.InputError, match="a file of the project"):
        dae.handoff(separable, separable / "previous/out")
    assert not (separable / "previous").exists()
