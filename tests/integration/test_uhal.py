import json
import re
import shutil
import subprocess
import sys

import pytest
import uhal

from tests.integration import ipbus_mock
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("firmware")
LATCHED = {"section": 4, "commits": 2, "events_low": 5, "events_high": 1, "count3_c5_low": 9}


@pytest.fixture
def mock(gt_package, words, tmp_path):
    """A uHAL device with the archive's table, and the process that serves it."""
    table = shutil.copy(gt_package / "registers/tiny_address_table.xml", tmp_path)
    memory = [f"{words[name]['address']}={value}" for name, value in LATCHED.items()]
    uhal.disableLogging()
    with subprocess.Popen([sys.executable, ipbus_mock.__file__, *memory], stdout=subprocess.PIPE, text=True) as server:
        try:
            device = uhal.getDevice(
                "mock", f"ipbusudp-2.0://127.0.0.1:{int(server.stdout.readline())}", f"file://{table}"
            )
            device.setTimeoutPeriod(30_000)
            yield device, server
        finally:
            server.kill()


@pytest.fixture
def words(gt_package):
    return {
        word["name"]: word for word in json.loads((gt_package / "registers/register_map.json").read_text())["words"]
    }


def test_uhal_reads_the_table_as_the_json_gives_it(mock, words):
    device, _ = mock
    assert sorted(device.getNodes()) == sorted(words)
    for name, word in words.items():
        node, permission = (
            device.getNode(name),
            uhal.NodePermission.READWRITE if word["writable"] else uhal.NodePermission.READ,
        )
        assert (node.getAddress(), node.getMask()) == (word["address"], 2 ** word["bits"] - 1)
        assert (node.getPermission(), node.getTags(), node.getDescription()) == (
            permission,
            word["kind"],
            word["meaning"],
        )
    assert "2+ jets > 20 GeV" in device.getNode("count3_c5_high").getDescription()


def test_the_manuals_example_commits_and_reads_a_section(mock, words):
    device, server = mock
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/integration.md").read_text(), re.DOTALL)
    exec(example, scope := {"device": device})
    counts = [f"count{region}{category}" for region in range(4) for category in ("", *(f"_c{c}" for c in range(6)))]
    row = dict.fromkeys(["accepted", *counts], 0) | {"section": 4, "commits": 2, "events": 2**32 + 5, "count3_c5": 9}
    assert scope["last_section"](device) == row
    server.kill()
    assert server.stdout.read().split() == [f"{words['prescale3']['address']}=250", f"{words['commit']['address']}=1"]
