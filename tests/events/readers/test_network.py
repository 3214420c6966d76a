"""Servers that are slow, that fail for a while or that stand behind a proxy. All are our own, on loopback."""

import asyncio
import pickle
import time
from functools import partial
from urllib.parse import urlsplit

import awkward as ak
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events.readers import ReadOptions, _network, load_words, open_events
from tests.events.readers.tables import records, write_root
from tests.servers import InParts, Whole, serving
from tests.support import read_h5, read_words, sample_words, write_h5

WORDS = sample_words(300)
QUICK_CLIENT = partial(_network._http_client)
NAMES = ("e.h5", "e.root", "e.parquet")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(_network, "_FIRST_WAIT_SECONDS", 0.01)
    # Another function gives another of fsspec's cached sessions, which then waits as briefly as this.
    monkeypatch.setattr(_network, "_http_client", QUICK_CLIENT)
    write_h5(tmp_path / "e.h5", WordFormat().kinematics(WORDS))
    write_root(tmp_path / "e.root", WordFormat().kinematics(WORDS))
    ak.to_parquet(records(WORDS), tmp_path / "e.parquet")
    return tmp_path


def failing(how, times=2):
    """Make a server that fails so many times before each answer."""
    asked = []

    class Failing(InParts):
        def send_head(self):
            asked.append(None)
            if len(asked) % (times + 1) == 0:
                return super().send_head()
            return self.send_error(how) if how else None

    return Failing


@pytest.mark.parametrize("how", [503, None], ids=["503", "empty reply"])
@pytest.mark.parametrize("name", NAMES)
def test_a_server_that_fails_twice_gives_the_scores_of_the_local_file(files, small, name, how):
    dae.score(small, files / name, files / "local.h5")
    with serving(files, failing(how)) as url:
        dae.score(small, f"{url}/{name}", files / "remote.h5")
    local, remote = read_h5(files / "local.h5"), read_h5(files / "remote.h5")
    assert all(np.array_equal(local[key], remote[key]) for key in ("loss1", "loss2", "accept"))


@pytest.mark.parametrize("server", [InParts, Whole])
@pytest.mark.parametrize("name", NAMES)
def test_a_connection_that_breaks_in_the_body_is_made_again(files, server, name):
    breaks = [True]

    class Breaking(server):
        def copyfile(self, source, output):
            body = source.read()
            is_the_events = len(body) > 100 and (server is InParts or self.headers["Accept-Encoding"] != "identity")
            output.write(body[:50] if is_the_events and breaks and breaks.pop() else body)

    with serving(files, Breaking) as url:
        assert np.array_equal(read_words(f"{url}/{name}"), WORDS)
    assert not breaks


def test_a_server_that_stays_down_is_blamed_and_not_the_file(files):
    with serving(files, failing(503, 1000)) as url, pytest.raises(dae.InputError, match=r"network.*503") as refusal:
        read_words(f"{url}/e.h5")
    assert "damaged" not in str(refusal.value)


def test_a_download_may_take_any_time_while_the_server_sends(files, monkeypatch):
    class Slow(Whole):
        def copyfile(self, source, output):
            for piece in np.array_split(np.frombuffer(source.read(), np.uint8), 8):
                output.write(piece.tobytes())
                time.sleep(0.1)

    async def total_limit():
        async with await _network._http_client() as client:
            return client._client.timeout.total

    assert asyncio.run(total_limit()) is None
    with serving(files, Slow) as url:
        assert np.array_equal(read_words(f"{url}/e.h5"), WORDS)


def test_the_proxy_of_the_environment_is_used(files, monkeypatch):
    asked = []

    class Proxy(InParts):
        def translate_path(self, path):
            asked.append(path)
            return super().translate_path(urlsplit(path).path)

    (files / "nothing").mkdir()
    with serving(files, Proxy) as proxy, serving(files / "nothing", Whole) as url:
        monkeypatch.setenv("http_proxy", proxy)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert np.array_equal(read_words(f"{url}/e.h5"), WORDS)
    assert set(asked) == {f"{url}/e.h5"}


def sent_to_a_worker(url):
    """Pickle an opened URL as Dask does, and take away the download, which a worker elsewhere would not have."""
    (file,) = open_events(url, ReadOptions(), WordFormat())
    file.source.path.unlink()
    return pickle.loads(pickle.dumps(file))


def test_a_worker_without_the_clients_folder_fetches_the_file_that_the_client_saw(files):
    with serving(files, Whole) as url:
        for words in (WORDS, WORDS[::-1]):
            (files / "e.h5").unlink()
            write_h5(files / "e.h5", WordFormat().kinematics(words))
            assert np.array_equal(load_words([sent_to_a_worker(f"{url}/e.h5")]), words)
        (files / "e.h5").unlink()
        write_h5(files / "e.h5", WordFormat().kinematics(WORDS[:9]))
        file = sent_to_a_worker(f"{url}/e.h5")
        (files / "e.h5").unlink()
        write_h5(files / "e.h5", WordFormat().kinematics(WORDS[9:18]))
        with pytest.raises(dae.InputError, match="has changed on its server"):
            load_words([file])
