import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

import doubleae_trigger as dae
from doubleae_trigger.base import keep_freed_memory
from tests.separable import BY_FLAVOUR, make_separable, write_events
from tests.support import copy_reference, make_project, replace_open_tools, smaller_split

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
keep_freed_memory()
# The suite's own processes fill the cores, and an unoptimised build is ready sooner.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1", CXXFLAGS="-O0")


def pytest_collection_modifyitems(items):
    """The longest tests start first, or one process would end up waiting for them."""
    items.sort(key=lambda item: item.path.name != "test_installed.py")


@pytest.fixture
def smaller_test_split():
    """Let commands read a smaller split in place of the test split. Each project fixture below asks for this."""
    with smaller_split():
        yield


@pytest.fixture
def whole_test_split(request):
    """Make sure that none of the test's other fixtures has asked for the smaller split."""
    assert "smaller_test_split" not in request.fixturenames


@pytest.fixture(scope="session")
def _small(tmp_path_factory):
    return make_project(tmp_path_factory.mktemp("small") / "project")


@pytest.fixture(scope="session")
@smaller_split()
def _built(_small, tmp_path_factory):
    folder = shutil.copytree(_small, tmp_path_factory.mktemp("built") / "project")
    assert dae.hls(folder)["verdict"] == "pass"
    return folder


@pytest.fixture
def small(_small, tmp_path, smaller_test_split):
    """A small project with random weights."""
    return shutil.copytree(_small, tmp_path / "project")


@pytest.fixture
def built(_built, tmp_path, smaller_test_split):
    """The same after a passing C simulation."""
    return shutil.copytree(_built, tmp_path / "project")


@pytest.fixture(scope="session")
@smaller_split()
def _separable(tmp_path_factory):
    folder = tmp_path_factory.mktemp("separable")
    assert dae.hls(make_separable(folder / "project"))["verdict"] == "pass"
    write_events(folder / "good.npy", seed=1, scale=1.3)
    write_events(folder / "bad.npy", seed=2, correlation=0.5)
    return folder


@pytest.fixture
def without_plots(monkeypatch):
    """For tests of verdicts, where plots and pseudo-experiments would take most of the time."""
    monkeypatch.setattr("doubleae_trigger.review.reporting._agreement_plots.agreement_plots", lambda *_: {})
    monkeypatch.setattr("doubleae_trigger.commands._report._training_curves", lambda _: [])
    monkeypatch.setattr("doubleae_trigger.commands._evaluate.write_study_plots", lambda *_: [])
    monkeypatch.setattr("doubleae_trigger.review.measuring._evaluation.pseudo_experiments", lambda *_: {})
    monkeypatch.setattr("doubleae_trigger.studies._yardsticks.YardstickCounter.result", lambda *_: {})


@pytest.fixture
def stand_in_tools(monkeypatch):
    """For tests of verdicts and archives. Verilator and Yosys have their own, and would take half a minute in each."""
    replace_open_tools(monkeypatch)


@pytest.fixture
def separable(_separable, tmp_path, monkeypatch, without_plots, stand_in_tools, smaller_test_split):
    """A project that passes with the default tolerances. The working folder has train.npy, good.npy and bad.npy."""
    monkeypatch.chdir(shutil.copytree(_separable, tmp_path / "work"))
    return tmp_path / "work" / "project"


@pytest.fixture(scope="session")
@smaller_split()
def _by_flavour(tmp_path_factory):
    return make_separable(tmp_path_factory.mktemp("by_flavour") / "project", design=BY_FLAVOUR).parent


@pytest.fixture
def by_flavour(_by_flavour, tmp_path, monkeypatch, without_plots, smaller_test_split):
    """The same with two categories, and not built. The working folder has train.npy."""
    monkeypatch.chdir(shutil.copytree(_by_flavour, tmp_path / "work"))
    return tmp_path / "work" / "project"


@pytest.fixture
def reference(tmp_path, smaller_test_split):
    return copy_reference(tmp_path / "reference")
