import inspect
import json
import re
import resource
import sys

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import PACKAGE
from doubleae_trigger.cli._check_lines import WIDTH
from doubleae_trigger.cli._main import run as run_here
from doubleae_trigger.cli._parser import build_parser
from doubleae_trigger.cli._printing import MOST_LINES, with_flags
from doubleae_trigger.project.datasets._sample import SAMPLE
from doubleae_trigger.review.gates import advice
from doubleae_trigger.review.gates._table import gate_names
from tests.support import REFERENCE, ROOT, doubleae, edit_design, run, sample_particles, write_h5

# Released names stay. A change may only add functions, or keywords that have defaults.
API = {
    "adopt": "(project, models, *, background=(), simulation=False)",
    "calibrate": "(project, *, background=(), efficiency=None, rate_hz=None, ladder=(), simulation=False, "
    "prescales=(), name=None)",
    "compare": "(project, expected, capture, *, ignore=())",
    "cosim": "(project, *, waveform=False, vendor=True)",
    "estimate": (
        "(project, scores, *, thresholds=None, selection=None, workspace=None, signal=(), registers=None, "
        "background=(), variable=None, edges=(), plot=None, counts=(), reference=(), force=False)"
    ),
    "evaluate": "(project, *, background=(), signal=(), seeds=1, contaminate=False, peer=())",
    "generate": "(process, events, output, *, seed=1, scheduler=None, pileup=None, signal=None, pool=None, "
    "detector=None, force=False)",
    "handoff": "(project, output, *, events=(), override=(), reason=None, force=False)",
    "hls": "(project, *, events=())",
    "init": "(folder, *, preset='reference', source=None, all_settings=False)",
    "inspect": "(files, *, project=None)",
    "monitor": "(project, counts, *, section_seconds=23.31, tolerance=0.1, rate_tolerance=0.5, plot=None, force=False, "
    "registers=None)",
    "patterns": "(project, events, output, *, force=False)",
    "replay": "(project, pattern, output, *, link_format='emp_v2', force=False)",
    "report": "(project=None, *, vendor=None, withdraw=(), reason=None)",
    "scan": (
        "(project, *, hidden=(), latent=(), weight_bits=(), sparsity=(), background=(), yosys=False, scheduler=None)"
    ),
    "score": "(project, files, output, *, scheduler=None, kinematics=False, force=False)",
    "synth": "(project, *, vendor=True, wrapper=None)",
    "train": "(project, *, background=(), simulation=False)",
}
LIBRARY = {
    "disco_loss": "(first, second)",
    "load": "(project)",
    "plot_comparison": "(result, *, label='')",
    "plot_estimate": "(result, *, label='')",
    "plot_evaluation": "(result)",
    "plot_history": "(history, *, label='')",
    "plot_monitor": "(result, *, label='')",
    "plot_regions": "(decisions, *, signal=None, label='')",
}
MEMBERS = {
    "Decisions": {"copy": "(self)", "counts": "property", "registers": "property"},
    "Trigger": {
        **dict.fromkeys(("categories", "history", "input_names", "mse_per_count"), "property"),
        **dict.fromkeys(("registers", "slots", "thresholds"), "property"),
        **dict.fromkeys(("errors", "inputs", "losses"), "(self, events)"),
        "decisions": "(self, events, *, variables=None)",
        "estimate": (
            "(self, runs, *, selection=None, variable=None, edges=(), thresholds=None, background=(), registers=None, "
            "reference=None, signal=None)"
        ),
        "export_keras": "(self, path, *, force=False)",
        "float_model": "(self)",
        "hls4ml_model": "(self, folder=None, *, force=False)",
        "qkeras_model": "(self)",
        "read_events": "(self, files, *, limit=None)",
        "sample": "(self, process='background', *, limit=1000000)",
        "workspace": "(self, runs, *, signal=None, selection=None, thresholds=None, background=(), registers=None, "
        "reference=None, variable=None, edges=())",
    },
}


def signature(member):
    if isinstance(member, property):
        return "property"
    found = inspect.signature(member)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def test_the_public_api_is_pinned():
    assert sorted(dae.__all__) == sorted(["CheckFailed", "InputError", *API, *LIBRARY, *MEMBERS])
    assert {name: signature(getattr(dae, name)) for name in API | LIBRARY} == API | LIBRARY
    for name, members in MEMBERS.items():
        public = {key: member for key, member in vars(getattr(dae, name)).items() if not key.startswith("_")}
        assert {key: signature(member) for key, member in public.items()} == members


def test_the_manual_names_all_of_the_api():
    page = (ROOT / "docs/api.md").read_text()
    for name in (*dae.__all__, *(member for members in MEMBERS.values() for member in members)):
        assert re.search(rf"`(\w+\.)?{name}[`(]", page), name


def test_every_command_has_exactly_its_functions_options():
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        options = {action.dest for action in parser._actions} - {"help", "json", "details"}
        assert options == set(inspect.signature(getattr(dae, name)).parameters), name


def imported_by(*commands):
    script = (
        "import contextlib, json, sys\nfrom doubleae_trigger.cli._main import run\n"
        "for command in json.loads(sys.argv[1]):\n"
        "    with contextlib.suppress(SystemExit):\n        assert run(command) == 0\n"
        "print(*sys.modules)"
    )
    result = run(sys.executable, "-c", script, json.dumps([list(map(str, command)) for command in commands]))
    assert result.returncode == 0, result.stderr
    return set(result.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_help_imports_no_numpy_and_the_offline_commands_no_tensorflow(reference, tmp_path):
    assert "numpy" not in imported_by(["--help"])
    modules = imported_by(
        ["calibrate", reference, "--rate", 2000],
        ["inspect", SAMPLE / "a4l_test.h5"],
        ["score", reference, SAMPLE / "background_validation.h5", "-o", tmp_path / "s.h5"],
        ["estimate", reference, tmp_path / "s.h5"],
    )
    assert "numpy" in modules
    assert not modules & {"tensorflow", "keras", "hls4ml"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hls", "nowhere"], "not a project"),
        (["score", REFERENCE, "missing.h5", "-o", "s.h5"], "missing.h5 does not exist"),
        (["score", REFERENCE, SAMPLE / "a4l_test.h5", "-o", "."], "not a regular file"),
        (["estimate", REFERENCE, SAMPLE / "a4l_test.h5"], "has no dataset 'loss1'"),
        (["generate", "--process", "w", "--events", "0", "-o", "e.h5"], "--events must be"),
        (["report"], "give a project"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert run_here(list(map(str, arguments))) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_failed_check_exits_1_and_the_summary_says_what_did_not_run(small, capsys, without_plots):
    edit_design(small, "tolerances", min_loss_correlation=1.0)
    assert run_here(["report", str(small)]) == 1
    lines = [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
    assert ["float-agreement", "fail", "the"] in lines
    assert ["vendor-cosim", "not", "run"] in lines


def test_a_disk_that_takes_no_more_exits_2_and_keeps_the_old_file(tmp_path):
    (output := tmp_path / "s.h5").write_bytes(b"earlier")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    result = doubleae(
        "score", REFERENCE, SAMPLE / "background_validation.h5", "-o", output, "--force", preexec_fn=limit
    )
    assert (result.returncode, "Traceback" in result.stderr) == (2, False), result.stderr
    assert (output.read_bytes(), list(tmp_path.iterdir())) == (b"earlier", [output])


def test_a_failed_gate_ends_the_output_with_its_remedy(small, capsys, without_plots):
    edit_design(small, "tolerances", min_loss_correlation=1.0)
    run_here(["report", str(small)])
    ending = capsys.readouterr().out.rpartition("\n\n")[2].splitlines()
    assert ending[:2] == ["Passed: rate.", "FAILED: float-agreement."]
    assert "Raise network.weight_bits" in ending[-2]
    assert max(map(len, ending[:-1])) <= WIDTH
    assert "Raise network.weight_bits" in (small / "build/report.html").read_text()


def test_every_gate_has_a_remedy():
    assert [name for name in gate_names() if not advice(name)] == []


def test_a_long_result_is_shortened_unless_details_are_asked_for(tmp_path, capsys):
    parts = np.array_split(sample_particles(2000, "a4l_validation"), 20)
    files = [write_h5(tmp_path / f"{index}.h5", part) for index, part in enumerate(parts)]
    result = doubleae("inspect", *files)
    assert result.stderr.count("in the signal region") == 2
    lines = result.stdout.splitlines()
    assert len(lines) <= MOST_LINES
    assert lines[-1].startswith("Next, for a trial: doubleae train")
    assert "too few to train a trigger" in lines[-2]
    run_here(["inspect", *map(str, files), "--details"])
    assert len(capsys.readouterr().out.splitlines()) > 150


def test_python_errors_name_arguments_and_the_command_line_flags(capsys):
    with pytest.raises(dae.InputError, match=r"^`rate_tolerance=` must be"):
        dae.monitor(REFERENCE, "c.csv", rate_tolerance=-1)
    assert run_here(["monitor", str(REFERENCE), "c.csv", "--rate-tolerance", "-1"]) == 2
    assert "doubleae: --rate-tolerance must be" in capsys.readouterr().err


def test_messages_name_only_arguments_that_are_flags_too():
    flags = {
        flag
        for parser in build_parser()._subparsers._group_actions[0].choices.values()
        for flag in parser._option_string_actions
    }
    sources = [path for path in PACKAGE.rglob("*.py") if path.parent.name not in ("cli", "toolchain")]
    named = {with_flags(each) for path in sources for each in re.findall(r"`\w+=`", path.read_text())}
    assert len(named) > 20
    assert named - flags == set()


def test_a_pipe_that_breaks_inside_a_command_is_an_error(small, monkeypatch, capsys):
    def broken(**_):
        raise BrokenPipeError("Broken pipe")

    monkeypatch.setattr("doubleae_trigger.commands._report.report", broken)
    assert run_here(["report", str(small)]) == 2
    assert "Broken pipe" in capsys.readouterr().err
