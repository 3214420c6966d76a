"""No token is stored or printed, and an archive names no folder of the user's."""

import json
import shutil
from pathlib import Path

import pytest
import uproot

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.integration import anonymous_checks
from doubleae_trigger.project import load_trained, open_project
from tests.events.readers.tables import records
from tests.separable import edit_registers, stored_registers
from tests.servers import InParts, serving
from tests.support import archive_files, check, read_words, snapshot

pytestmark = pytest.mark.xdist_group("gates")
SECRET = "s3cr3t"
QUERY = f"?authz=Bearer%20a/{SECRET}+b@c&x=1"


class Guarded(InParts):
    """Serves only those who have the token, and breaks down on one name."""

    def send_head(self):
        if SECRET not in self.path or "broken" in self.path:
            self.send_error(500 if "broken" in self.path else 403)
            return None
        return super().send_head()


def holding(word, files):
    return [name for name, content in files.items() if word.encode() in content]


@pytest.mark.parametrize("name", ["good.npy", "good.root:Mine"])
def test_a_token_opens_its_file_and_reaches_neither_the_project_nor_the_archive(separable, capsys, caplog, name):
    caplog.set_level("INFO", "doubleae_trigger")
    with uproot.recreate("good.root") as file:
        file["Mine"] = records(read_words("good.npy"))
    with serving(Path.cwd(), Guarded) as server:
        url = f"{server.replace('//', f'//me:{SECRET}@')}/{name}{QUERY}"
        assert run(["inspect", url, url, "--project", "project", "--json"]) == 0
        assert run(["calibrate", "project", "--background", url]) == 0
        result = dae.handoff(separable, "out")
    assert [check(result, gate)["status"] for gate in ("closure", "float-agreement", "rate")] == ["pass"] * 3
    assert f"{server}/{name}" in (separable / "registers.json").read_text()
    assert "No token or password is stored" in caplog.text
    assert SECRET not in "".join([*capsys.readouterr(), caplog.text])
    assert holding(SECRET, snapshot(separable) | archive_files(result)) == []


@pytest.mark.parametrize(
    "arguments",
    [
        ["inspect", "{}/absent.h5"],
        ["inspect", "{}/broken.h5"],
        ["inspect", "{}/project/design.toml"],
        ["inspect", "simplecache::{}/good.npy"],
        ["estimate", "project", "{}/scores.h5"],
        ["hls", "{}/project"],
        ["score", "project", "good.npy", "-o", "{}/scores.h5"],
    ],
)
def test_no_error_repeats_a_token(separable, capsys, arguments):
    with serving(Path.cwd(), Guarded) as server:
        assert run([*arguments[:-1], arguments[-1].format(server) + QUERY]) == 2
    printed = capsys.readouterr().err
    assert "127.0.0.1" in printed or "design.toml" in printed
    assert SECRET not in printed


def test_a_token_that_a_release_stored_is_not_shipped(separable):
    with serving(Path.cwd(), Guarded) as server:
        dae.calibrate(separable, background="good.npy")
        path = separable / "registers.json"
        path.write_text(path.read_text().replace("../good.npy", f"{server}/good.npy?authz={SECRET}"))
        result = dae.handoff(separable, "out")
    assert holding(SECRET, archive_files(result)) == []


def test_an_archive_has_each_files_name_and_hash_and_no_folder(separable):
    Path("my private study").mkdir()
    events = shutil.move("good.npy", "my private study")
    dae.calibrate(separable, background=events)
    (stored,) = json.loads((separable / "registers.json").read_text())["calibrated_on"]["files"]
    files = archive_files(dae.handoff(separable, "out"))
    assert json.loads(files["project/registers.json"])["calibrated_on"]["files"] == [stored | {"path": "good.npy"}]
    assert json.loads(files["project/core.json"])["trained_with"]["background"][0]["path"] == "train.npy"
    assert holding("private study", files) == []

    # A message of a gate names the file's place once it is gone.
    Path(events).unlink()
    edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] + 1)
    gates = ["closure", "float-agreement", "wild-events", "rate"]
    files = archive_files(dae.handoff("project", "out", override=gates, reason="for a link test"))
    assert b"good.npy, which the registers were calibrated on, is gone" in files["README.md"]
    assert holding("private study", files) + holding(separable.parent.parent.name, files) == []


def test_a_misplaced_url_is_repeated_without_its_token(capsys):
    with pytest.raises(SystemExit):
        run(["hls", "project", f"https://example.org/events.h5{QUERY}"])
    assert "unrecognized arguments: https://example.org/events.h5\n" in capsys.readouterr().err


def test_a_reference_simulation_is_named_without_its_token(separable):
    dae.score(separable, "good.npy", "s.h5")
    with serving(Path.cwd(), Guarded) as server:
        result = json.dumps(dae.estimate(separable, "s.h5", reference=f"{server}/train.npy{QUERY}"))
    assert '"train.npy"' in result
    assert SECRET not in result


def test_edited_registers_are_handed_off_once_evaluate_has_had_the_token(separable):
    with serving(Path.cwd(), Guarded) as server:
        url = f"{server}/good.npy{QUERY}"
        dae.calibrate(separable, background=url)
        edit_registers(separable, threshold1=stored_registers(separable)["threshold1"] + 1)
        with pytest.raises(dae.CheckFailed, match="rate has not run"):
            dae.handoff(separable, "out")
        dae.evaluate(separable, background=url)
        assert check(dae.handoff(separable, "out"), "rate")["status"] == "pass"


def test_the_folder_of_a_log_is_left_out_even_if_it_has_spaces(separable):
    failure = {"detail": "no output (status 1; the log is my private study/p/build/logs/a.log)"}
    shipped = anonymous_checks(failure, load_trained(open_project(separable)))
    assert shipped == {"detail": "no output (status 1; the log is build/logs/a.log)"}
