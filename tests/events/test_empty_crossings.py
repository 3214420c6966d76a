import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import GLOBAL_TRIGGER, Menu
from doubleae_trigger.model import Scorer, load_core
from tests.latched import latched_rows, write_counts
from tests.support import OTHER_LAYOUT, SMALL, changed, edit_design, make_project, random_model


@pytest.mark.parametrize(
    ("objects", "code", "empty"),
    [
        ("jet", 3, True),
        ("jet", 4, False),
        ("muon", 4, True),
        ("muon", 5, False),
        ("met", 4, False),
        ("towers", 900, True),
    ],
)
def test_a_crossing_is_empty_unless_an_object_or_a_sum_reaches_the_least_pt(objects, code, empty):
    words = GLOBAL_TRIGGER.empty(1)
    words[0, GLOBAL_TRIGGER.slots_of(objects)[-1], 0] = code
    assert Menu(least_pt_gev=2.0).is_empty(words, GLOBAL_TRIGGER).tolist() == [empty]
    assert Menu().is_empty(words, GLOBAL_TRIGGER).tolist() == [False]


@pytest.mark.parametrize("veto", [False, True])
def test_the_compiled_loops_leave_out_the_same_crossings(veto):
    core = random_model(changed(OTHER_LAYOUT, "menu", veto=veto), 0)[1]
    rng = np.random.default_rng(0)
    words = core.form.empty(2000)
    words[..., 0] = rng.integers(14, size=words.shape[:2]) * (rng.random(words.shape[:2]) < 0.15)
    words = np.minimum(words, core.form.limits[1]).astype(words.dtype)
    plain, compiled = (Scorer(core, expected).traits(words, 0, kinematics=False)[1] for expected in (0, 10**9))
    assert np.array_equal(plain, compiled)
    assert 0.1 < plain.mean() < 0.9


def test_the_setting_is_part_of_the_stored_core_even_without_a_veto(tmp_path, smaller_test_split):
    project = make_project(tmp_path / "p", changed(SMALL, "menu", least_pt_gev=2.0))
    assert load_core(project / "core.json")[0].menu == Menu(least_pt_gev=2.0)
    edit_design(project, "menu", least_pt_gev=0.0)
    with pytest.raises(dae.InputError, match=r"older than its design: menu\.least_pt_gev"):
        dae.calibrate(project)


@pytest.mark.parametrize(("counted", "named"), [(3564, True), (2564, False)])
def test_monitor_names_empty_crossings_that_the_regions_count(small, tmp_path, caplog, counted, named):
    orbits = 2**18
    rows = latched_rows([[(counted * orbits - 2_001_000, 10**6, 10**6, 1000)]] * 4)
    dae.monitor(small, write_counts(tmp_path / "c.csv", [row | {"events": 3564 * orbits} for row in rows]))
    assert ("count empty crossings" in caplog.text) == named
