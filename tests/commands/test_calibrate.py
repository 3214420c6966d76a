"""`calibrate` meets a request or refuses it, and changes nothing until all is measured."""

import json
import re
import signal

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.cli._main import run
from doubleae_trigger.model import Core
from tests.separable import stored_registers, write_events
from tests.support import archived, check, edit_design, snapshot

pytestmark = pytest.mark.xdist_group("gates")


@pytest.fixture
def unlike(separable):
    """Events whose two losses move together, so that regions 1 and 2 are nearly empty."""
    return write_events("unlike.npy", seed=3, n=100_000, correlation=0.97)


@pytest.mark.parametrize("request_", [["--rate", "500"], ["--efficiency", "0.001"], ["--ladder", "500"]])
def test_registers_that_would_flood_the_readout_are_refused(separable, unlike, capsys, request_):
    before = snapshot(separable)
    assert run(["calibrate", str(separable), "--background", unlike, *request_]) == 2
    assert re.search(r"on unlike\.npy, the registers would accept 100,000 Hz.*train on", capsys.readouterr().err)
    assert snapshot(separable) == before


def test_a_rate_is_met_where_the_losses_are_not_independent(separable):
    events = write_events("related.npy", seed=3, n=100_000, correlation=0.55)
    assert dae.calibrate(separable, background=events, rate_hz=20_000)["rate_hz"] == pytest.approx(20_000, rel=0.1)


def test_a_rate_that_no_efficiency_reaches_is_refused(separable):
    edit_design(separable, "trigger", precision_ratio=20.0)
    with pytest.raises(dae.InputError, match=r"no registers accept 90000 Hz: the nearest accept 2\.5"):
        dae.calibrate(separable, rate_hz=90_000)


def test_the_archive_offers_no_rate_that_floods(separable, unlike):
    dae.calibrate(separable, background=unlike, efficiency=0.25)
    result = dae.handoff(separable, "out", override="closure", reason="to see its rates")
    assert json.loads(archived(result, "registers/register_map.json"))["rates"] == []


@pytest.mark.slow
def test_the_archive_offers_falling_rates_where_the_losses_are_independent(separable):
    dae.calibrate(separable, background=write_events("many.npy", seed=3, n=100_000))
    result = dae.handoff(separable, "out", override="float-agreement", reason="its weights are set by hand")
    rates = [row["rate_hz"] for row in json.loads(archived(result, "registers/register_map.json"))["rates"]]
    assert len(rates) >= 4
    assert rates == sorted(rates, reverse=True)


def interrupt_scoring(monkeypatch, at_call):
    """Returns the list of calls so far."""
    losses = Core.losses
    calls = []

    def interrupted(core, words):
        calls.append(len(words))
        if len(calls) == at_call:
            raise KeyboardInterrupt
        return losses(core, words)

    monkeypatch.setattr(Core, "losses", interrupted)
    return calls


def test_an_interruption_at_the_last_measurement_leaves_the_project_as_it_was(separable, monkeypatch, capsys):
    arguments = ["calibrate", str(separable), "--background", "bad.npy", "--ladder", "20000"]
    with monkeypatch.context() as patch:
        calls = interrupt_scoring(patch, at_call=0)
        assert run(arguments) == 0
    dae.calibrate(separable, background="train.npy")
    before = snapshot(separable)
    interrupt_scoring(monkeypatch, at_call=len(calls))
    assert run(arguments) == 130
    assert "no stored file or output was replaced" in capsys.readouterr().err
    assert snapshot(separable) == before


def test_a_signal_during_the_commit_waits_for_it_and_the_message_says_what_changed(separable, monkeypatch, capsys):
    replace = type(separable).replace

    def interrupted(path, target):
        if target.name == "evidence.json":
            signal.raise_signal(signal.SIGINT)
        return replace(path, target)

    before = stored_registers(separable)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    with monkeypatch.context() as patch:
        patch.setattr(type(separable), "replace", interrupted)
        status = run(["calibrate", str(separable), "--background", "bad.npy"])
    signal.signal(signal.SIGINT, handler)
    message = capsys.readouterr().err
    assert status == 130
    assert re.search(r"evidence\.json, .*registers\.json had been written", message), message
    assert stored_registers(separable) != before
    np.save("bad.npy", [])
    assert check(dae.report(separable), "closure")["status"] == "fail"
