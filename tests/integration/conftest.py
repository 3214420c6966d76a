import pytest

from tests.integration.boards import GLOBAL_TRIGGER, Board, make_simulate, unpack
from tests.support import make_project, smaller_split


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Building an archive or the simulated board takes most of a minute, so every test that needs one is slow."""
    for item in items:
        if {"package", "gt_package"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
@smaller_split()
def gt_package(tmp_path_factory):
    """The archive of a small core with categories and a veto, in the Global Trigger's words."""
    folder = tmp_path_factory.mktemp("global_trigger")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("doubleae_trigger.review.reporting._agreement_plots.agreement_plots", lambda *_: {})
        return unpack(make_project(folder / "project", GLOBAL_TRIGGER), folder)


@pytest.fixture(scope="session")
def board(gt_package):
    for core in ("hls", "rtl"):
        assert make_simulate(gt_package, core) == ["ipbus", "axi", "gt", "condition", "emp"]
    return Board(gt_package)
