import os
import sys
import zipfile

import pytest

from tests.support import ROOT, edit_design, run


@pytest.mark.slow
def test_the_wheel_alone_builds_a_core_outside_the_checkout(tmp_path):
    built = run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert not [name for name in wheel.namelist() if "/build/" in name or name.startswith("tests")]
        wheel.extractall(tmp_path / "site")
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}}
    where = run(
        sys.executable,
        "-c",
        "from doubleae_trigger.base._files import shipped; print(shipped('vivado_scripts'))",
        **options,
    )
    assert where.stdout.startswith(str(tmp_path / "site"))
    assert run(sys.executable, "-m", "doubleae_trigger", "init", "p", **options).returncode == 0
    for arguments in (
        "init c --preset cms-l1",
        "generate --process zero-bias --events 9 -o z.h5",
        "score c z.h5 -o s.h5",
    ):
        assert run(sys.executable, "-m", "doubleae_trigger", *arguments.split(), **options).returncode == 0
    edit_design(tmp_path / "p", "simulation", events=100)
    result = run(sys.executable, "-m", "doubleae_trigger", "hls", "p", **options)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "0 mismatches" in result.stdout
    assert (tmp_path / "p/build/hls/scripts/csynth.tcl").exists()
