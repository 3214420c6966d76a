import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware.tools import check_read_order, read_reports
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.review.gates import judge_project
from doubleae_trigger.review.measuring import import_reports
from tests.firmware.tools import reports
from tests.support import check


@pytest.mark.parametrize(
    ("text", "status", "detail"),
    [
        (reports.schedule(), "pass", "the same clock"),
        (reports.schedule(2, 2).replace("\n", "\r\n"), "pass", "the same clock"),
        (reports.schedule(1, 11), "fail", "event_in on clock 1 and registers_in on clock 11"),
        (reports.schedule(2, 1), "fail", "event_in on clock 2 and registers_in on clock 1"),
        (reports.schedule(1, 3).partition("State 5")[0], "fail", "registers_in on clock 3"),
        (reports.schedule().partition("State 5")[0], "not-run", "cut off"),
        (reports.schedule(registers=None), "not-run", "does not show"),
        (reports.schedule().replace("%registers_in", "%registers_in_V"), "not-run", "does not show"),
        ("", "not-run", "cut off"),
    ],
    ids=["together", "windows", "late", "early", "late and cut", "cut", "no read", "another name", "empty"],
)
def test_the_ports_must_be_read_on_one_clock(tmp_path, text, status, detail):
    (path := tmp_path / "doubleae_core.verbose.sched.rpt").write_bytes(text.encode())
    found = check_read_order(path)
    assert (found.status, detail in found.detail) == (status, True)


def test_a_late_read_in_a_folder_of_reports_fails_until_a_sound_schedule_replaces_it(small, tmp_path):
    def imported():
        import_reports(trained := load_trained(open_project(small)), read_reports(tmp_path / "solution"))
        return check(judge_project(trained).findings.document(), "vendor-synth")["status"]

    (db := tmp_path / "solution/.autopilot/db").mkdir(parents=True)
    (tmp_path / "solution/csynth.xml").write_text(reports.csynth_xml())
    (db / "doubleae_core.verbose.sched.rpt").write_text(reports.schedule(registers=4))
    assert dae.report(vendor=tmp_path / "solution")["verdict"] == "fail"
    assert imported() == "fail"
    (db / "doubleae_core.verbose.sched.rpt").write_text(reports.schedule())
    assert imported() == "not-run"
